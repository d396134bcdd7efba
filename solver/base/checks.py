"""Checks of single options by their kind, each raising an error that names the option."""

import difflib
import functools
import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ssnfit.option_kinds import (
    Choice,
    Label,
    Nested,
    Numbers,
    Option,
    PerClass,
    Real,
    Shape,
    Switch,
    Whole,
    options_of,
)
from ssnfit.solver.base.arrays import Floats, as_floats
from ssnfit.solver.base.errors import InputError

_PAPER_NAMES = {"lambda": "l2", "lambda_": "l2", "lam": "l2", "mu": "l1"}
_MOST_AXES = 4
_options_of = functools.cache(options_of)


def read_given(
    given: Mapping[str, Any], known: Mapping[str, Option], prefix: str = ""
) -> dict[str, Any]:
    """The options that are stated, each checked as far as is possible without the data."""
    checked = {}
    for name, value in given.items():
        if name not in known:
            raise _unknown(str(name), known, prefix)
        if value is not None and (read := read_one(value, prefix + name, known[name])) is not None:
            checked[name] = read
    return checked


def read_one(value: Any, field: str, option: Option) -> Any:
    match kind := option.kind:
        case Switch():
            return _flag(value, field)
        case Numbers():
            return nonnegative_numbers(value, field, kind.most)
        case Real():
            return _real(value, field, kind)
        case Whole():
            return whole(value, field, kind.least, kind.most)
        case Choice():
            return choice(value, field, kind.words)
        case Label() if not isinstance(value, str | numbers.Real | np.bool_):
            raise InputError(field, f"{field} must be a word or a number, not {value!r}")
        case PerClass():
            return _per_class(value, field, kind)
        case Shape():
            return shape(value, field)
        case Nested():
            return _nested(value, field, kind)
    return value  # its check needs the data's shape


def whole(value: Any, field: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):
        raise InputError(field, f"{field} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(field, f"{field} must be from {least} to {most}, not {value}")
    return int(value)


def shape(value: Any, field: str) -> tuple[int, ...]:
    lengths = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not 1 <= len(lengths) <= _MOST_AXES:
        raise InputError(field, f"{field} must have 1 to {_MOST_AXES} lengths, not {len(lengths)}")
    return tuple(whole(length, field, 1, 2**31 - 1) for length in lengths)


def choice(value: Any, field: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(field, f"{field} must be one of {', '.join(choices)}, not {value!r}")
    return value


def nonnegative_numbers(value: Any, field: str, most: float) -> Floats:
    """A number, as an array of no dimensions, or a list of numbers."""
    array = as_floats(value, field)
    if not array.ndim and 0 <= float(array) <= most:
        return array
    if array.ndim > 1 or not array.size:
        raise InputError(field, f"{field} must be a number or a list of one or more numbers")
    valid = (array >= 0) & (array <= most)
    if not valid.all():
        at = int(np.argmin(valid))
        name = f"{field}[{at}]" if array.ndim else field
        raise InputError(field, f"{name} is {array.flat[at]}; it must be from 0 to {most}")
    return array


def _unknown(name: str, known: Collection[str], prefix: str) -> InputError:
    near = _PAPER_NAMES.get(name) or "".join(difflib.get_close_matches(name, known, 1))
    hint = f"; did you mean {prefix}{near}?" if near else ""
    return InputError(prefix + name, f"there is no option {prefix}{name}{hint}")


def _flag(value: Any, field: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, f"{field} must be true or false, not {value!r}")
    return bool(value)


def _real(value: Any, field: str, kind: Real) -> float:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise InputError(field, f"{field} must be a number, not {value!r}")
    number = float(value)
    if (
        math.isfinite(number)
        and kind.least <= number <= kind.most
        and (number or not kind.positive)
    ):
        return number
    limits = ["above 0" if kind.positive else f"at least {kind.least}", f"at most {kind.most}"]
    stated = [limit for limit in limits if not limit.endswith("inf")]
    raise InputError(field, f"{field} must be {' and '.join(stated) or 'finite'}, not {value}")


def _per_class(value: Any, field: str, kind: PerClass) -> Any:
    if isinstance(value, Mapping):
        return {key: _real(each, f"{field}[{key!r}]", Real(0, 1e50)) for key, each in value.items()}
    if not (isinstance(value, str) and value in kind.words):
        forms = f"{', '.join(kind.words)} or a mapping from class to number"
        raise InputError(field, f"{field} must be {forms}, not {value!r}")
    return value


def _nested(value: Any, field: str, kind: Nested) -> Any:
    """A dataclass, given as itself, as a mapping of its fields, or in short."""
    if isinstance(value, kind.record):
        value = vars(value)
    elif isinstance(value, bool | np.bool_):
        if kind.switch:
            return kind.record() if value else None
    elif kind.shorthand and isinstance(value, numbers.Real if kind.switch else str):
        value = {kind.shorthand: value}
    fields = _options_of(kind.record)
    if not isinstance(value, Mapping):
        forms = f"a {kind.record.__name__} or a mapping with any of {', '.join(fields)}"
        short = f"the {'number of ' * kind.switch}{kind.shorthand}, " if kind.shorthand else ""
        raise InputError(field, f"{field} must be {short}{forms}, not {value!r}")
    return kind.record(**read_given(value, fields, f"{field}."))
