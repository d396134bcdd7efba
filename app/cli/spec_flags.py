"""The flags that say what to fit, made from `ssnfit.options`."""

import argparse
import re
from dataclasses import replace
from functools import partial
from typing import Any, assert_never, get_args

from ssnfit import option_kinds as kinds
from ssnfit.app.cli.errors import SettingError
from ssnfit.app.cli.flag_kinds import (
    Flags,
    choice,
    flag,
    given,
    integers,
    json_value,
    labels,
    name_or_json,
    number,
    numbers,
    per_class,
    per_feature,
    switch,
)
from ssnfit.options import REQUEST_OPTIONS, STRENGTHS, Loss

_SHELL_DEFAULTS = {
    "standardize": "if no strength is given, unless the features share a unit",
    "fit_intercept": "yes, except for an image",
    "cv": "if no strength or --select is given",
}
_NESTED = {
    name: option.kind
    for name, option in REQUEST_OPTIONS.items()
    if isinstance(option.kind, kinds.Nested)
}


def _dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parts(name: str) -> dict[str, tuple[str, kinds.Option]]:
    """A nested option's fields, by the names of their flags."""
    kind, parts = _NESTED[name], {}
    for field, option in kinds.in_requests(kinds.options_of(kind.record)).items():
        takes_the_name = field == kind.shorthand and not kind.switch  # as in --select gcv
        part = name if takes_the_name else kind.flag_prefix + field
        parts[part] = field, replace(option, default=None) if takes_the_name else option
    return parts


_PARTS = {name: _parts(name) for name in _NESTED}
NESTED_FLAGS = {  # cv.folds has the flag --folds
    f"{name}.{field}": part for name, parts in _PARTS.items() for part, (field, _) in parts.items()
}
_FLAG_NAMES = {*REQUEST_OPTIONS, *(part for parts in _PARTS.values() for part in parts)}


def _help(name: str, option: kinds.Option, syntax: str = "") -> str:
    def spell(word: re.Match[str]) -> str:
        return _dashed(word[1]) if word[1] in _FLAG_NAMES else word[1]

    text = re.sub(r"`(\w+)`", spell, option.help[0].lower() + option.help[1:]).removesuffix(".")
    default = _SHELL_DEFAULTS.get(name, option.default_in_request)
    if default is not None and default is not False:
        text += f" (default: {'yes' if default is True else default})"
    return f"{text} ({syntax})" if syntax else text


def _loss(name: str) -> str:
    if name not in get_args(Loss):
        from ssnfit.solver.model.losses.registry import advice_on_alias  # SciPy is slow to import

        if advice := advice_on_alias(name):
            raise argparse.ArgumentTypeError(advice)
    return name


def _flag(name: str, option: kinds.Option) -> dict[str, Any]:
    match kind := option.kind:
        case kinds.Switch() | kinds.Nested():
            return switch(_help(name, option))
        case kinds.Whole():
            return flag("N", int, _help(name, option))
        case kinds.Real():
            return flag("X", number, _help(name, option))
        case kinds.Choice() if name == "loss":
            return choice(" ".join(kind.words), _help(name, option)) | {"type": _loss}
        case kinds.Choice():
            return choice(" ".join(kind.words), _help(name, option))
        case kinds.Numbers():
            return flag("X[,X...]", numbers, _help(name, option))
        case kinds.PerFeature():
            syntax = "one number, one for each feature, or by name as in age=0"
            return flag("VALUES", per_feature, _help(name, option, syntax))
        case kinds.Label():
            return flag("VALUE", str, _help(name, option))
        case kinds.PerClass():
            parse = partial(per_class, words=kind.words)
            return flag("WEIGHTS", parse, _help(name, option, "or by class as in yes=5,no=1"))
        case kinds.RowLabels():
            return flag("I,I...", integers, _help(name, option, "or @FILE"))
        case kinds.ColumnLabels():
            syntax = "a label for each feature, or by name as in age=a,dose=a"
            return flag("LABELS", partial(labels, words=kind.words), _help(name, option, syntax))
        case kinds.Shape():
            return flag("N[,N...]", integers, _help(name, option))
        case kinds.Matrix():
            syntax = f"{', '.join(kind.names)}, or @FILE with CSR JSON"
            return flag("MATRIX", name_or_json, _help(name, option, syntax))
        case kinds.LinearConstraints():
            syntax = 'or @FILE; as in [{"matrix": "difference1", "lower": 0}]'
            return flag("JSON", json_value, _help(name, option, syntax))
        case kinds.Object():
            raise TypeError("A Python object has no flag, so its option is library_only.")
    assert_never(kind)


_PART_FLAGS = {
    name: {part: _flag(part, option) for part, (_, option) in parts.items()}
    for name, parts in _PARTS.items()
}


def _section(section: str) -> Flags:
    flags: Flags = {}
    for name, option in REQUEST_OPTIONS.items():
        if option.section == section:
            if name not in _NESTED or _NESTED[name].switch:
                flags[name] = _flag(name, option)
            flags |= _PART_FLAGS.get(name, {})
    return flags


MODEL_FLAGS, SOLVER_FLAGS = _section("model"), _section("solving")
PATH_FLAGS, CV_FLAGS = _PART_FLAGS["path"], _PART_FLAGS["cv"]
GROUPS: dict[str, Flags] = {
    "strengths (several make a path)": _section("strengths"),
    "the model": MODEL_FLAGS,
    "choosing the model": _section("selection"),
    "solving": SOLVER_FLAGS
    | {"spec": flag("JSON", json_value, "a fit request, or @FILE; flags override it")},
}
_FLAGS = {name: settings for flags in GROUPS.values() for name, settings in flags.items()}
STRENGTH_FLAGS = {name: _FLAGS[name] for name in STRENGTHS}


def spec_fields(args: argparse.Namespace) -> dict[str, Any]:
    fields = {} if args.spec is None else args.spec
    if not isinstance(fields, dict):
        raise SettingError('--spec must be a JSON object, like {"alpha": 0.1}.')
    stated = given(args, _FLAGS)
    fields = fields | {
        name: stated[name] for name in REQUEST_OPTIONS if name in stated and name not in _NESTED
    }
    # In --spec, null is the same as leaving it out. Below, it comes to mean a flag like --no-cv.
    fields = {
        name: value for name, value in fields.items() if value is not None or name not in _NESTED
    }
    for name in _NESTED:
        parts = [part for part in _PART_FLAGS[name] if part in stated]
        if stated.get(name) is False:
            if parts:
                raise SettingError(f"{_dashed('no_' + name)} excludes {_dashed(parts[0])}.")
            fields[name] = None
        elif parts or name in stated:
            inner = {_PARTS[name][part][0]: stated[part] for part in parts}
            fields[name] = _overlay(fields.get(name), inner)
    return fields


def _overlay(base: Any, fields: dict[str, Any]) -> Any:
    """A base of the wrong type is kept, for validation to refuse."""
    return (base or {}) | fields if isinstance(base, dict | None) else base
