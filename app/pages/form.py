"""The form's controls, made from the tables of options, so that a new option needs no work here."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from ssnfit import option_kinds as kinds
from ssnfit.app import vocabulary
from ssnfit.app.readers import SHARED_OPTIONS, ReadOptions
from ssnfit.options import REQUEST_OPTIONS
from ssnfit.solver.model.losses.registry import LOSSES

# home.html gives these a place of their own.
_IN_SIGHT = {"target", "loss", "standardize", "fit_intercept", "nonnegative", "alpha", "cv.rule"}
_OF_SURVIVAL = ("status", "strata")  # they say how to read the file, but stand beside their loss
_FOLDS = {
    "model": "Sums, caps, bounds, groups and other terms",
    "strengths": "Strengths and paths of your own",
    "selection": "Folds, rules and stability",
    "solving": "The solver",
}


@dataclass(frozen=True)
class Control:
    name: str  # of a nested option, as in `cv.folds`
    description: str
    # How static/values.js reads it. A `value` may be a number, a word, a list or a mapping.
    kind: Literal["text", "list", "value", "whole", "real", "switch"] = "text"
    choices: tuple[str, ...] = ()  # a text has no others, while for a value they are hints
    default: Any = None


def reading_controls() -> list[Control]:
    return [each for each in _reading_controls() if each.name not in {*_IN_SIGHT, *_OF_SURVIVAL}]


def survival_controls() -> list[Control]:
    return [control for control in _reading_controls() if control.name in _OF_SURVIVAL]


def new_rows_controls() -> list[Control]:
    """How to read a file to predict or to score."""
    wanted = SHARED_OPTIONS | {"target", "drop", "sheet", "skip_rows"}
    return [control for control in _reading_controls() if control.name in wanted]


@functools.cache
def folded_controls() -> dict[str, list[Control]]:
    """The rarer options of a fit, by the title of their fold."""
    folds: dict[str, list[Control]] = {title: [] for title in _FOLDS.values()}
    in_sight = _IN_SIGHT | {control.name for control in loss_controls()}
    for name, option in REQUEST_OPTIONS.items():
        controls = (each for each in _controls(name, option) if each.name not in in_sight)
        folds.setdefault(_FOLDS.get(option.section, option.section.capitalize()), []).extend(
            controls
        )
    return folds


@functools.cache
def loss_controls() -> dict[Control, list[str]]:
    """The options that only some losses have, each with those losses."""
    return {
        control: losses
        for name, option in REQUEST_OPTIONS.items()
        if (losses := [loss for loss, kind in LOSSES.items() if name in kind.option_names])
        for control in _controls(name, option)
    }


def most_classes() -> dict[str, int]:
    """Every loss, the default first, with the most classes that its target may have."""
    (control,) = _controls("loss", REQUEST_OPTIONS["loss"])
    return {loss: vocabulary.words_of(loss).most_classes for loss in control.choices}


@functools.cache
def _reading_controls() -> list[Control]:
    fields = ReadOptions.model_json_schema()["properties"]
    return [_reading_control(name, schema) for name, schema in fields.items()]


def _reading_control(name: str, schema: dict[str, Any]) -> Control:
    kind = schema.get("anyOf", [schema])[0]
    choices = ("true", "false") if kind.get("type") == "boolean" else tuple(kind.get("enum", ()))
    is_list = kind.get("type") == "array"
    return Control(name, schema["description"], "list" if is_list else "text", choices)


def _controls(name: str, option: kinds.Option) -> Iterator[Control]:
    control = Control(name, option.help, "value", default=option.default_in_request)
    match option.kind:
        case kinds.Nested(record=record, switch=has_switch):
            if has_switch and name != "cv":  # which the choice of strength turns on
                yield replace(control, kind="switch")
            for field, inner in kinds.in_requests(kinds.options_of(record)).items():
                yield from _controls(f"{name}.{field}", inner)
        case kinds.Switch():
            yield replace(control, kind="switch")
        case kinds.Whole():
            yield replace(control, kind="whole")
        case kinds.Real():
            yield replace(control, kind="real")
        case kinds.Choice(words=words):
            yield replace(control, kind="text", choices=words)
        case kinds.Label():
            yield replace(control, kind="text")
        case kinds.Shape() | kinds.RowLabels():
            yield replace(control, kind="list")
        case (
            kinds.ColumnLabels(words=words)
            | kinds.PerClass(words=words)
            | kinds.Matrix(names=words)
        ):
            yield replace(control, choices=words)
        case _:
            yield control
