"""A blur of a signal, image or volume, which is never written out as a matrix."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import Floats, as_floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.matrices.filters import Filter, filter_for

BOUNDARIES = ("reflect", "wrap", "constant")
_MOST_PIXELS = 2**31 - 1
_LEAST_PEAK, _MOST_PEAK = 1e-90, 1e90  # beyond these, a column's squares vanish or overflow


class Convolution(LinearOperator):  # type: ignore[misc]
    """`scipy.ndimage.convolve(image, kernel, mode=boundary)`, on the image flattened by rows.

    `boundary` says what lies beyond the edges: the image's mirror ("reflect"), its other side
    ("wrap") or zeros ("constant"). Pass it as `A`. It is a SciPy `LinearOperator`.
    """

    def __init__(
        self, kernel: ArrayLike, shape: int | Sequence[int], boundary: str = "reflect"
    ) -> None:
        self.image_shape = checks.shape(shape, "shape")
        self.boundary = str(checks.choice(boundary, "boundary", BOUNDARIES))
        self.kernel = _read_kernel(kernel, self.image_shape)
        pixels = math.prod(self.image_shape)
        if pixels > _MOST_PIXELS:
            raise InputError("shape", f"shape {self.image_shape} has over 2³¹ pixels")
        super().__init__(np.float64, (pixels, pixels))

    def __repr__(self) -> str:
        kernel = "×".join(map(str, self.kernel.shape))
        return f"Convolution(<{kernel} kernel>, {self.image_shape}, {self.boundary!r})"

    @cached_property
    def filter(self) -> Filter:
        """Built at the first product, so that checking the input costs nothing."""
        return filter_for(self.kernel, self.image_shape, self.boundary)

    def _matvec(self, x: ArrayLike) -> Floats:
        return self.filter.apply(self._as_image(x)).ravel()

    def _rmatvec(self, z: ArrayLike) -> Floats:
        return self.filter.apply_adjoint(self._as_image(z)).ravel()

    def _as_image(self, flat: ArrayLike) -> Floats:
        return as_floats(flat, "x").reshape(self.image_shape)


def _read_kernel(value: ArrayLike, image_shape: tuple[int, ...]) -> Floats:
    kernel = np.array(as_floats(value, "kernel"), order="C")
    if kernel.ndim != len(image_shape) or not kernel.size:
        message = f"kernel has shape {kernel.shape}, but the image has shape {image_shape}"
        raise InputError("kernel", f"{message}; it needs as many axes, none of them empty")
    if not np.isfinite(kernel).all():
        where = np.argwhere(~np.isfinite(kernel))[0].tolist()
        message = f"kernel{where} is {kernel[tuple(where)]}; every value must be finite"
        raise InputError("kernel", message)
    peak = np.abs(kernel).max()
    if not peak:
        raise InputError("kernel", "kernel is all zeros, so it leaves nothing of the image")
    if not _LEAST_PEAK <= peak <= _MOST_PEAK:
        limits = f"between {_LEAST_PEAK} and {_MOST_PEAK}"
        raise InputError("kernel", f"kernel's largest entry is {peak:g}; rescale it to {limits}")
    kernel.flags.writeable = False
    return kernel
