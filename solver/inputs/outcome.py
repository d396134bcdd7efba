"""The target and the offset, as each loss needs them."""

import reprlib
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, as_targets, refuse_masked
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.spec import Classes, Spec

_LARGEST_COUNT = 1e50
_LARGEST_LOG = 150.0  # of an offset that is exponentiated


def read_outcome(b: Any, n_samples: int, many: bool, loss: Any) -> tuple[Floats, Classes | None]:
    """The target as numbers, and the two values that stand for 0 and 1 if it has such."""
    name, ndim = loss if isinstance(loss, str) else None, 2 if many else 1
    if name == "logistic":
        return _read_classes(b, n_samples, ndim)
    targets = as_targets(b, n_samples, ndim)
    if name == "poisson":
        _require_counts(targets)
    return targets, None


def _require_counts(targets: Floats) -> None:
    if targets.min() < 0 or targets.max() > _LARGEST_COUNT:
        where = tuple(np.argwhere((targets < 0) | (targets > _LARGEST_COUNT))[0])
        message = f"b is {targets[where]:g} in row {where[0]} (counting from 0)"
        raise InputError("b", f"{message}; the poisson loss needs counts from 0 to 1e50")
    if not targets.any():
        raise InputError("b", "every count in b is 0, so the poisson loss has no rate to fit")


def _read_classes(b: Any, n_samples: int, ndim: int) -> tuple[Floats, Classes | None]:
    refuse_masked(b, "b")
    try:
        labels = np.asarray(b)
    except (TypeError, ValueError) as error:
        raise InputError("b", f"b must be a rectangular array: {error}") from None
    if labels.dtype.kind in "US" and not isinstance(b, np.ndarray):
        labels = np.asarray(b, object)  # or a NaN among words would become a word
    if labels.dtype.kind in "biuf":
        numbers, values = as_targets(labels, n_samples, ndim), np.unique(labels).tolist()
    else:
        as_targets(np.zeros(labels.shape), n_samples, ndim)
        numbers, values = None, _distinct(labels)
    if all(isinstance(each, int | float) for each in (values[0], values[-1])):
        is_fraction = len(values) > 2 or any(0 < each < 1 for each in values)
        if is_fraction and values[0] >= 0 and values[-1] <= 1:
            return as_targets(labels, n_samples, ndim) if numbers is None else numbers, None
    if len(values) == 1:
        message = f"b has one class alone, {reprlib.repr(values[0])}"
        raise InputError("b", f"{message}; the logistic loss needs rows of two classes")
    if len(values) > 2:
        message = f"b has {len(values)} different values, {reprlib.repr(values)}"
        raise InputError("b", f"{message}; the logistic loss needs two, or proportions from 0 to 1")
    return as_targets(labels == values[1], n_samples, ndim), (values[0], values[1])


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


def require_suitable_loss(spec: Spec) -> None:
    if spec.offset is not None and np.abs(spec.offset).max() > _LARGEST_LOG:
        row = int(np.argmax(np.abs(spec.offset)))
        scale = "log of an exposure" if spec.loss == "poisson" else "log of odds"
        message = f"offset[{row}] is {spec.offset[row]:g}, but with loss {spec.loss} an offset is"
        raise InputError("offset", f"{message} the {scale}, from -150 to 150")
