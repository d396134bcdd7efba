"""A target whose values are classes, be they numbers or words."""

from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import as_targets, refuse_masked
from ssnfit.solver.base.errors import InputError


def read_labels(b: Any, n_samples: int, ndim: int) -> tuple[np.ndarray, list[Any]]:
    """The target as an array, and its different values in order."""
    refuse_masked(b, "b")
    try:
        labels = np.asarray(b)
    except (TypeError, ValueError) as error:
        raise InputError("b", f"b must be a rectangular array: {error}") from None
    if labels.dtype.kind in "US" and not isinstance(b, np.ndarray):
        labels = np.asarray(b, object)  # or a NaN among words would become a word
    if labels.dtype.kind in "biuf":
        as_targets(labels, n_samples, ndim)
        return labels, np.unique(labels).tolist()
    as_targets(np.zeros(labels.shape), n_samples, ndim)
    return labels, _distinct(labels)


def _distinct(labels: np.ndarray) -> list[Any]:
    cells = labels.ravel().tolist()
    try:
        values = {each.item() if isinstance(each, np.generic) else each for each in set(cells)}
        if not any(map(_is_missing, values)):
            return sorted(values)
    except TypeError:
        raise InputError("b", "b mixes kinds of value; give two words or two numbers") from None
    row = next(at for at, each in enumerate(cells) if _is_missing(each)) // labels[:1].size
    raise InputError("b", f"b is missing in row {row} (counting from 0); every row needs a class")


def _is_missing(value: Any) -> bool:
    """None, NaN, or pandas' NA, whose comparisons give NA."""
    is_same = value == value
    return value is None or not (isinstance(is_same, bool | np.bool_) and is_same)
