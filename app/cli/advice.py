"""Errors, warnings and notices in the shell's words: its flags in place of the options' names."""

import argparse
import re
import shlex
import sys
from collections.abc import Iterable
from urllib.parse import parse_qsl

from ssnfit.app.cli import spec_flags
from ssnfit.app.cli.fit_flags import READING_FLAGS

_FLAGS = READING_FLAGS | {
    name: settings for flags in spec_flags.GROUPS.values() for name, settings in flags.items()
}
_QUERY = re.compile(rf"`((?:{'|'.join([*_FLAGS, 'id_column'])})(?:=[^`\s]*)?)`")
# The solver names its options bare. Those that are also plain words, like `loss`, stay as words.
_BARE = {name: name for name in _FLAGS if "_" in name and name not in READING_FLAGS}
_BARE |= spec_flags.NESTED_FLAGS | {name: name for name in ("standardize", "tol", "cv")}
_FOR_CURL = re.compile(r" With curl, send it with .*?(?:-d|line ends)\.")
_NEEDED_LOSS = re.compile(r"will need `(loss=\w+)`")
_QUOTED = r"""(?<!\w)'[^']*'|"[^"]*"|`[^`]*`"""
_OPTION = re.compile(rf"{_QUOTED}|(?<![\w.=/-])({'|'.join(map(re.escape, _BARE))})(?![\w=]|\.\w)")


def printable(text: str) -> str:
    """Names come from the file, and must not be able to control the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def with_flags(message: str, adds_loss: bool = False) -> str:
    """`adds_loss` puts a loss that the message calls for among the options that it ends with."""
    if adds_loss and (loss := _NEEDED_LOSS.search(message)) and "These options settle" in message:
        message = f"{message.removesuffix('`')}&{loss[1]}`"
    message = re.sub(r"\b(\w+) to false\b", _as_switch, _FOR_CURL.sub("", message))
    message = _OPTION.sub(lambda m: _dashed(_BARE[m[1]]) if m[1] else m[0], message)
    return printable(_QUERY.sub(lambda query: _as_flags(query[1]), message))


def print_advice(warnings: Iterable[str], notices: Iterable[str] = ()) -> None:
    """The reading and the fit may find the same fault, which is said once."""
    for kind, messages in (("warning", warnings), ("note", notices)):
        for message in dict.fromkeys(messages):
            print(f"ssnfit: {kind}: {with_flags(message)}", file=sys.stderr)


def _dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_switch(match: re.Match[str]) -> str:
    return f"`{match[1]}=false`" if match[1] in _FLAGS else match[0]


def _as_flags(query: str) -> str:
    flags = []
    for name, value in parse_qsl(query, keep_blank_values=True):
        if not value or _FLAGS.get(name, {}).get("action") is argparse.BooleanOptionalAction:
            flags.append(_dashed(f"no_{name}" if value == "false" else name))
        else:
            flags.append(f"{_dashed(name)}{'=' if value[0] == '-' else ' '}{shlex.quote(value)}")
    return " ".join(flags)
