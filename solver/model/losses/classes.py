"""A target whose values are classes, be they numbers or words."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, as_targets, as_weights, refuse_masked
from ssnfit.solver.base.errors import InputError


def read_labels(
    b: Any, n_samples: int, ndim: int, field: str = "b"
) -> tuple[np.ndarray, list[Any]]:
    """A value for each row as an array, and the different values in order."""
    refuse_masked(b, field)
    try:
        labels = np.asarray(b)
    except (TypeError, ValueError) as error:
        raise InputError(field, f"{field} must be a rectangular array: {error}") from None
    if labels.dtype.kind in "US" and not isinstance(b, np.ndarray):
        labels = np.asarray(b, object)  # or a NaN among words would become a word
    is_number = labels.dtype.kind in "biuf"
    shape = as_targets(
        labels if is_number else np.zeros(labels.shape), n_samples, ndim, field
    ).shape
    return labels.reshape(shape), np.unique(labels).tolist() if is_number else _distinct(
        labels, field
    )


def place_of(label: Any, values: Sequence[Any], field: str) -> int:
    """Among the values. A request or a flag may spell 1 as "1"."""
    for spell in (lambda each: each, spelling):
        if len(found := [at for at, each in enumerate(values) if spell(each) == spell(label)]) == 1:
            return found[0]
    message = (
        f"{field} names {reprlib.repr(label)}, but the values are {reprlib.repr(list(values))}"
    )
    raise InputError(field, message)


def spelling(label: object) -> str | float:
    """What is the same for 1, "1.0" and "True", or for "Yes" and "yes"."""
    text = str(label).strip().removesuffix(".").casefold()
    try:
        return float({"false": "0", "true": "1"}.get(text, text))
    except ValueError:
        return text


def class_weighted(weights: Floats, b: Floats, classes: Sequence[Any] | None, given: Any) -> Floats:
    """Each row's weight times its class's. Balanced classes share the total weight equally."""
    field = "class_weight"
    if classes is None or b.ndim > 1:
        raise InputError(field, f"{field} needs one target whose values are classes")
    places, factors = b.astype(np.int64), np.ones(len(classes))
    if isinstance(given, Mapping):
        for label, factor in given.items():
            factors[place_of(label, classes, field)] = factor
    else:
        totals = np.bincount(places, weights, len(classes))
        factors = weights.sum() / np.count_nonzero(totals) / np.where(totals, totals, 1.0)
    return as_weights(weights * factors[places], b.size)


def _distinct(labels: np.ndarray, field: str) -> list[Any]:
    cells = labels.ravel().tolist()
    try:
        values = {each.item() if isinstance(each, np.generic) else each for each in set(cells)}
        if not any(map(_is_missing, values)):
            return sorted(values)
    except TypeError:
        raise InputError(
            field, f"{field} mixes kinds of value; give all words or all numbers"
        ) from None
    row = next(at for at, each in enumerate(cells) if _is_missing(each)) // labels[:1].size
    raise InputError(
        field, f"{field} is missing in row {row} (counting from 0); every row needs a class"
    )


def _is_missing(value: Any) -> bool:
    """None, NaN, or pandas' NA, whose comparisons give NA."""
    is_same = value == value
    return value is None or not (isinstance(is_same, bool | np.bool_) and is_same)
