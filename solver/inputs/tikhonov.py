"""A matrix that multiplies the coefficients, such as the Γ of a Tikhonov term, (l2/2)‖Γx‖²."""

import math
from typing import Any

from scipy import sparse

from ssnfit.option_kinds import LARGEST
from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import AnyMatrix, as_matrix, is_stored, require_finite
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.matrices.gradient import Gradient
from ssnfit.solver.model.spec import Spec

_STENCILS = {"difference1": (-1.0, 1.0), "difference2": (1.0, -2.0, 1.0)}


def read_matrix(
    value: Any, field: str, n_features: int, image_shape: tuple[int, ...] | None
) -> AnyMatrix | None:
    """In CSC form, or None for the identity."""
    if isinstance(value, str):
        if checks.choice(value, field, ["identity", *_STENCILS, "gradient"]) == "identity":
            return None
        if value == "gradient":
            return _gradient(field, n_features, image_shape)
        return _differences(value, field, n_features, image_shape or (n_features,))

    matrix = as_matrix(value, field)
    if not is_stored(matrix):
        raise InputError(field, f"{field} must be an array or a sparse matrix, not an operator")
    if matrix.shape[1] != n_features:
        message = f"{field} has {matrix.shape[1]} columns, but the model has {n_features} features"
        raise InputError(field, message)
    require_finite(matrix, field)
    if abs(matrix).max() > LARGEST:
        raise InputError(field, f"{field} has an entry beyond ±{LARGEST}; rescale it")
    return sparse.csc_array(matrix)


def require_fitting_shape(spec: Spec) -> None:
    assert spec.image_shape is not None
    _require_pixel_for_each(spec.n_features, spec.image_shape)


def _require_pixel_for_each(n_features: int, shape: tuple[int, ...]) -> None:
    if math.prod(shape) != n_features:
        message = f"image_shape {shape} has {math.prod(shape)} pixels"
        raise InputError("image_shape", f"{message}, but the model has {n_features} features")


def _gradient(field: str, n_features: int, shape: tuple[int, ...] | None) -> Gradient:
    if shape is None:
        message = f"{field} gradient needs image_shape, unless the matrix is a convolution"
        raise InputError("image_shape", message)
    _require_pixel_for_each(n_features, shape)
    if n_features < 2:
        raise InputError(field, f"{field} gradient needs at least 2 features, not 1")
    return Gradient(shape)


def _differences(name: str, field: str, n_features: int, shape: tuple[int, ...]) -> AnyMatrix:
    """Along each axis that is long enough, and none across an edge."""
    _require_pixel_for_each(n_features, shape)
    stencil, blocks = _STENCILS[name], []
    if max(shape) < len(stencil):
        wanted = f"at least {len(stencil)} features" + " along an axis" * (len(shape) > 1)
        raise InputError(field, f"{field} {name} needs {wanted}, not {max(shape)}")
    for axis, length in enumerate(shape):
        if length >= len(stencil):
            size = (length - len(stencil) + 1, length)
            along = sparse.diags_array(stencil, offsets=range(len(stencil)), shape=size)
            if length == n_features:
                return along.tocsc()
            before, after = (
                sparse.eye_array(math.prod(s)) for s in (shape[:axis], shape[axis + 1 :])
            )
            blocks.append(sparse.kron(sparse.kron(before, along, "csr"), after, "csr"))
    return sparse.vstack(blocks, format="csc")
