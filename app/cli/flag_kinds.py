"""The kinds of flag that `ssnfit fit` has, and how their values are parsed."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any, TypeAlias

from ssnfit.app.cli.errors import SettingError

Flags: TypeAlias = dict[str, dict[str, Any]]


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def count(text: str) -> int:
    if (value := int(text)) < 0:
        raise ValueError(text)
    return value


def numbers(text: str) -> float | list[float]:
    return [number(part) for part in text.split(",")] if "," in text else number(text)


def json_value(text: str) -> Any:
    """JSON, written out or in the file named after an @."""
    try:
        return json.loads(Path(text[1:]).read_bytes() if text.startswith("@") else text)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {text[1:]}: {error.strerror}") from error
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"not valid JSON: {error}") from error


def _is_json(text: str) -> bool:
    return text.startswith(("{", "[", "@"))


def per_feature(text: str) -> Any:
    """0, or 0,none,1 with an entry for each feature, or age=0,dose=1."""
    if _is_json(text):
        return json_value(text)
    parts = [part.rpartition("=") for part in text.split(",")]
    values = [None if v.strip() in ("", "none", "null") else number(v) for _, _, v in parts]
    if "=" not in text:
        return values if len(values) > 1 else values[0]
    if not all(name for name, _, _ in parts):
        raise argparse.ArgumentTypeError("give every value a name, as in age=0,dose=1")
    return {name.strip(): value for (name, _, _), value in zip(parts, values, strict=True)}


def per_class(text: str, words: tuple[str, ...]) -> Any:
    """One of the words, or yes=5,no=1."""
    return text if text in words else per_feature(text)


def labels(text: str, words: tuple[str, ...]) -> Any:
    """One of the words, or a,a,b with an entry for each feature, or age=a,dose=a."""
    if _is_json(text) or text in words:
        return name_or_json(text)
    parts = [part.rpartition("=") for part in text.split(",")]
    if "=" not in text:
        return [label.strip() or None for _, _, label in parts]
    if not all(name for name, _, _ in parts):
        raise argparse.ArgumentTypeError("give every label a feature, as in age=a,dose=a")
    return {name.strip(): label.strip() for name, _, label in parts}


def integers(text: str) -> Any:
    return json_value(text) if _is_json(text) else [int(part) for part in text.split(",")]


def name_or_json(text: str) -> Any:
    return json_value(text) if _is_json(text) else text


def flag(metavar: str, kind: Any, text: str) -> dict[str, Any]:
    return {"metavar": metavar, "type": kind, "help": text}


def choice(choices: str, text: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": text}


def switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


def given(args: argparse.Namespace, fields: Flags) -> dict[str, Any]:
    return {field: value for field in fields if (value := getattr(args, field)) is not None}


def open_input(name: str) -> Path | bytes:
    if name == "-":
        return sys.stdin.buffer.read()
    path = Path(name)
    try:
        with path.open("rb") as file:
            return path if path.is_file() else file.read()  # a pipe can be read only once
    except OSError as error:
        raise SettingError(f"Cannot read {name}: {error.strerror}.") from error
