"""What a fit was given, as far as its model must remember it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import column_names, warn_of_row_order
from ssnfit.solver.fitted import tables
from ssnfit.solver.fitted.coding import TableCoding

_TABLE_OPTIONS = ("missing", "drop", "categorical", "baseline", "na_values")
PER_ROW = ("weights", "offset", "exposure", "status", "strata")
_SCALARS = (str, int, float, np.number, type(None))
_MOST_RECORDED = 1000  # entries of one option


@dataclass(frozen=True, eq=False)
class Origin:
    coding: TableCoding = field(default_factory=TableCoding)
    fill_values: Floats | None = None
    target_names: Sequence[str] | None = None
    vectors: tuple[str, ...] = ()  # the options for each row that were not a frame's columns
    spec: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[str, ...] = ()  # of reading the frame


def prepare(A: Any, b: Any, given: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any], Origin]:
    """A, b and the options as the solver takes them: numbers, with no gaps."""
    options = {name: value for name, value in given.items() if name not in _TABLE_OPTIONS}
    reading = {name: given[name] for name in _TABLE_OPTIONS if given.get(name) is not None}
    is_frame, target_names = column_names(A) is not None, _target_names(b)
    stated = {name: options[name] for name in PER_ROW if options.get(name) is not None}
    named = {name: value for name, value in stated.items() if is_frame and isinstance(value, str)}
    taken = list(named.values())
    if is_frame and isinstance(b, str):
        b, taken = tables.column(A, b, "b"), [*taken, b]
    options |= {name: tables.column(A, column, name) for name, column in named.items()}
    A = tables.without(A, taken) if taken else A
    origin = Origin()
    if reading or (is_frame and not tables.holds_numbers(A)):
        from ssnfit.predicting.frames import code_fitted_rows

        if is_frame and options.get("feature_names") is not None:
            message = "feature_names cannot name a frame that is coded; rename its columns"
            raise InputError("feature_names", message)
        warn_of_row_order(A, {"b": b, **stated}, stacklevel=3)
        A, b, options, origin = code_fitted_rows(A, b, options, reading)
    vectors = tuple(name for name in stated if name not in named)
    roles: dict[str, Any] = {
        name: name for name in vectors if name in ("offset", "exposure")
    } | named
    coding = replace(origin.coding, **roles) if roles else origin.coding
    spec = _recorded(
        {name: value for name, value in given.items() if name not in stated and value is not None}
    )
    origin = Origin(coding, origin.fill_values, target_names, vectors, spec, origin.findings)
    return A, b, options, origin


def _target_names(b: Any) -> list[str] | None:
    names = column_names(b) or [b if isinstance(b, str) else getattr(b, "name", None)]
    return list(map(str, names)) if all(isinstance(n, str) and n for n in names) else None


def _recorded(options: Mapping[Any, Any]) -> dict[str, Any]:
    """Without what is large, or is no data: a model keeps no matrix and no callback."""
    kept: dict[str, Any] = {}
    for name, value in options.items():
        if is_dataclass(value) and name != "warm_start":
            value = vars(value)
        if isinstance(value, _SCALARS):
            kept[name] = value
        elif isinstance(value, Mapping) and len(value) <= _MOST_RECORDED:
            kept[name] = _recorded(value)
        elif isinstance(value, list | tuple) and len(value) <= _MOST_RECORDED:
            is_plain = all(isinstance(each, _SCALARS) for each in value)
            kept |= {name: list(value)} if is_plain else {}
    return kept
