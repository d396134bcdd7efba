"""What changes in the input when the matrix is an operator on images."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, as_floats, is_stored
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.spec import Spec

_MOST_AXES = 4
_PER_ROW, _PER_PIXEL = ("weights", "offset"), ("lower", "upper", "penalty_factors")


def flatten_images(
    matrix: AnyMatrix, b: Any, options: Mapping[str, Any], many: bool
) -> tuple[Any, Mapping[str, Any]]:
    """Whatever has the shape of the operator's input or output is read by rows.

    Several targets have one more axis, the last. PyLops calls the shapes `dims` and `dimsd`.
    """
    if is_stored(matrix):
        return b, options
    own = getattr(matrix, "image_shape", None)
    seen, shape = own or getattr(matrix, "dimsd", None), own or getattr(matrix, "dims", None)
    options = dict(options)
    if shape is not None:
        if options.get("image_shape") is None and len(shape) <= _MOST_AXES:
            options["image_shape"] = shape
        options |= {name: _flat(options[name], shape, name) for name in _PER_PIXEL & options.keys()}
    if seen is not None:
        b = _flat(b, seen, "b", many)
        options |= {name: _flat(options[name], seen, name) for name in _PER_ROW & options.keys()}
    return b, options


def _flat(value: Any, shape: tuple[int, ...], field: str, many: bool = False) -> Any:
    is_nested = isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple)
    array = as_floats(value, field) if is_nested else value
    given = tuple(getattr(array, "shape", ()))
    image = given[:-1] if many else given
    if len(image) < 2 or image == (math.prod(shape), 1):
        return value
    if image != tuple(shape):
        wanted = f"the image's shape {tuple(shape)}{' and an axis of targets' * many}, or be flat"
        raise InputError(field, f"{field} has shape {given}; it must have {wanted}")
    return np.asanyarray(array).reshape(-1, *given[len(image) :])


def require_known_norms(matrix: AnyMatrix, spec: Spec) -> None:
    """An estimate serves as a unit for the certificate, but must not define the problem."""
    if spec.standardize and not is_stored(matrix):
        storage = storage_of(matrix)
        if isinstance(storage, Implicit) and not storage.has_exact_norms:
            message = "standardize needs each column's norm, which at this size would take too long"
            raise InputError("standardize", f"{message}; scale the penalty by penalty_factors")
