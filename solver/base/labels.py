"""The labels of data frames and series. They are known by their attributes: pandas is not needed.

Columns are matched by name. Rows are always paired by position.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ssnfit.solver.base.errors import InputError

Names: TypeAlias = tuple[Hashable, ...]


def column_names(table: Any) -> Names | None:
    if _is_arrow(table):
        return tuple(table.column_names)
    is_frame = hasattr(table, "dtypes") and len(getattr(table, "shape", ())) == 2
    return tuple(table.columns) if is_frame else None


def _is_arrow(table: Any) -> bool:
    """Asked of the type, since pandas gives a frame's columns as its attributes."""
    return hasattr(type(table), "column_names")


def read_names(value: Any, n_features: int) -> Names | None:
    if value is None:
        return None
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if len(names) != n_features or not all(isinstance(name, Hashable) for name in names):
        message = f"feature_names must be a list of {n_features} names, one for each column"
        raise InputError("feature_names", message)
    return names


def row_index(value: Any) -> Any:
    """The index of a pandas object, or None. Lists have a method of that name."""
    index = getattr(value, "index", None)
    return index if hasattr(index, "equals") else None


def is_numbering(labels: Sequence[Hashable]) -> bool:
    """Whether these are 0, 1, 2 and so on, which pandas gives to what has no names."""
    return all(label == place for place, label in enumerate(labels))


def in_order(table: Any, names: Names | None, field: str = "A") -> Any:
    """A frame's columns in the order of `names`, without any others. The rest is left as it is."""
    found = None if names is None else column_names(table)
    if names is None or found is None or found == names:
        return table
    present = set(found)
    if missing := [name for name in names if name not in present]:
        if is_numbering(found) or is_numbering(names):
            return table
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        message = f"{field} lacks the model's column {missing[0]!r}{more}"
        raise InputError(field, f"{message}; pass an array to match columns by position")
    wanted = set(names)
    if not len(wanted) == len(names) == sum(name in wanted for name in found):
        message = "columns share a name, so they cannot be matched; keep the fitted order"
        raise InputError(field, f"{field}: {message}")
    return table.select(list(names)) if _is_arrow(table) else table[list(names)]


def warn_of_row_order(A: Any, per_row: Mapping[str, Any], stacklevel: int) -> None:
    """Warn where a series has A's row labels in another order. `stacklevel` is the caller's."""
    rows = row_index(A)
    for field, value in per_row.items() if rows is not None else ():
        index = row_index(value)
        if index is not None and not index.equals(rows) and set(index) == set(rows):
            warnings.warn(
                f"{field} has the matrix's row labels in another order. Rows are paired by "
                "position; to pair them by label, reindex it first.",
                stacklevel=stacklevel + 1,
            )
