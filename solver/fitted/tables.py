"""Questions to a frame of pandas, polars or Arrow, asked without importing any of them."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import Names, column_names, in_order

# How the three libraries' names for their types of number begin.
_NUMBERS = ("int", "uint", "float", "double", "halffloat", "bool", "sparse[", "decimal")


def holds_numbers(A: Any) -> bool:
    """Whether every column has a type of number, so that none is text or a category."""
    if column_names(A) is None:
        try:
            return np.asarray(A).dtype.kind in "biuf"
        except (TypeError, ValueError, OverflowError):
            return True  # it is no table at all, as the checks of a matrix will say
    types = list(A.dtypes if hasattr(type(A), "dtypes") else A.schema.types)
    others = {each for each in set(types) if not _is_number_type(str(each).lower())}
    return not others or all(
        str(each) == "object" and hasattr(A, "iloc") and _begins_with_number(A.iloc[:, at])
        for at, each in enumerate(types)
        if each in others
    )


def _is_number_type(name: str) -> bool:
    return name.startswith(_NUMBERS) and not name.startswith("interval")


def _begins_with_number(objects: Any) -> bool:
    return isinstance(next(iter(objects.dropna()), 0), Number)


def by_name(A: Any, names: Names | None) -> Any:
    """A frame's columns in the model's order. A file holds every name as text."""
    if names is None or (found := column_names(A)) is None:
        return A
    own = {str(name): name for name in found}
    return in_order(A, tuple(own.get(str(name), name) for name in names))


def has_column(A: Any, name: str) -> bool:
    return name in (column_names(A) or ())


def column(A: Any, name: str, option: str) -> NDArray[Any]:
    if not has_column(A, name):
        raise InputError(option, f"{option} is {name!r}, but A has no column of that name")
    return np.asarray(A[name])


def resolve(A: Any, value: Any, option: str) -> Any:
    """A value for each row may be given as the name of a frame's column."""
    is_name = isinstance(value, str) and column_names(A) is not None
    return column(A, value, option) if is_name else value


def has_gap(values: NDArray[Any], na_values: Sequence[str] = ()) -> NDArray[np.bool_]:
    """For each row, whether it holds None, NaN, pandas' NA or one of `na_values`."""
    cells = values.reshape(len(values), -1)
    if na_values:
        spellings = [*na_values, *(f"{each}.0" for each in na_values)]
        return np.asarray(has_gap(cells) | np.isin(cells.astype(str), spellings).any(axis=1))
    if cells.dtype.kind == "O":
        is_present = np.vectorize(lambda v: v is not None and str(v == v) == "True", [bool])
        cells = np.where(is_present(cells), 0.0, np.nan)
    return np.isnan(cells).any(axis=1) if cells.dtype.kind == "f" else np.zeros(len(cells), bool)


def without(A: Any, names: list[str]) -> Any:
    return in_order(A, tuple(name for name in column_names(A) or () if name not in names))
