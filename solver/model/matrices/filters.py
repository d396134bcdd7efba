"""The products of a convolution with an image, and their exact adjoints.

They work in the kernel's precision, single or double.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import fft, sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers

_BLOCK_ROWS = 16  # of a band: enough for BLAS's speed, and few enough to skip most zeros
_MOST_TAPS, _LONGEST_AXIS = 200, 8192  # past these the FFT is faster than bands


def sources(positions: Integers, length: int, boundary: str) -> Integers:
    """The pixel that each position along an axis shows, or −1 where it shows a zero."""
    if boundary == "wrap":
        return positions % length
    if boundary == "reflect":
        folded = positions % (2 * length)
        return np.minimum(folded, 2 * length - 1 - folded)
    return np.where((positions >= 0) & (positions < length), positions, -1)


class Filter(ABC):
    """Pixel i of the result is Σₖ kernel[k] · image[i + len(kernel) // 2 − k], along each axis."""

    @abstractmethod
    def apply(self, image: Floats) -> Floats: ...

    @abstractmethod
    def apply_adjoint(self, image: Floats) -> Floats: ...

    def apply_normal(self, image: Floats) -> Floats:
        return self.apply_adjoint(self.apply(image))


class Fourier(Filter):
    """Any kernel: extend the image past its edges, convolve by FFT, and cut the middle out."""

    def __init__(self, kernel: Floats, shape: tuple[int, ...], boundary: str) -> None:
        self._inside, self._margins, self._padded = list[slice](), [], list[int]()
        for length, taps in zip(shape, kernel.shape, strict=True):
            before = (taps - 1) // 2
            outside = np.r_[-before:0, length : length + taps // 2]
            shown = sources(outside, length, boundary)
            self._margins.append((before + outside[shown >= 0], before + shown[shown >= 0]))
            self._inside.append(slice(before, before + length))
            self._padded.append(fft.next_fast_len(length + taps - 1, real=True))
        centred = np.zeros(self._padded, kernel.dtype)
        centred[np.ix_(*(np.arange(taps) - taps // 2 for taps in kernel.shape))] = kernel
        self._spectrum = fft.rfftn(centred)

    def apply(self, image: Floats) -> Floats:
        padded = self._embed(image)
        for axis, (margin, shown) in enumerate(self._margins):
            lines = np.moveaxis(padded, axis, 0)
            lines[margin] = lines[shown]
        return multiplied(padded, self._spectrum)[tuple(self._inside)]

    def apply_adjoint(self, image: Floats) -> Floats:
        padded = multiplied(self._embed(image), self._spectrum.conj())
        for axis, (margin, shown) in enumerate(self._margins):
            lines = np.moveaxis(padded, axis, 0)
            np.add.at(lines, shown, lines[margin])
        return padded[tuple(self._inside)]

    def _embed(self, image: Floats) -> Floats:
        padded = np.zeros(self._padded, image.dtype)
        padded[tuple(self._inside)] = image
        return padded


class Circular(Filter):
    """Any kernel on an image that wraps, which the FFT needs no margins for."""

    def __init__(self, kernel: Floats, shape: tuple[int, ...]) -> None:
        self._spectrum = fft.rfftn(wrapped(kernel, shape))
        self.power = np.abs(self._spectrum) ** 2

    def apply(self, image: Floats) -> Floats:
        return multiplied(image, self._spectrum)

    def apply_adjoint(self, image: Floats) -> Floats:
        return multiplied(image, self._spectrum.conj())

    def apply_normal(self, image: Floats) -> Floats:
        return multiplied(image, self.power)


def wrapped(taps: Floats, periods: Sequence[int]) -> Floats:
    """Around a circle along each axis, with the middle tap first."""
    for axis, period in enumerate(periods):
        lines = taps.swapaxes(0, axis)
        circle = np.zeros((period, *lines.shape[1:]), taps.dtype)
        for first in range(0, len(lines), period):
            turn = lines[first : first + period]
            circle[: len(turn)] += turn
        taps = np.roll(circle, -(len(lines) // 2), 0).swapaxes(0, axis)
    return taps


def multiplied(image: Floats, spectrum: np.ndarray) -> Floats:
    transform = fft.rfftn(image)
    transform *= spectrum
    return np.asarray(fft.irfftn(transform, image.shape, overwrite_x=True))


class Banded(Filter):
    """A kernel that is a product of one for each axis, as a Gaussian or a box is."""

    def __init__(self, factors: list[Floats], shape: tuple[int, ...], boundary: str) -> None:
        self._matrices = [_along_axis(*each, boundary) for each in zip(factors, shape, strict=True)]

    def apply(self, image: Floats) -> Floats:
        return _along_each_axis(self._forward, image)

    def apply_adjoint(self, image: Floats) -> Floats:
        return _along_each_axis(self._adjoint, image)

    def apply_normal(self, image: Floats) -> Floats:
        return _along_each_axis(self._normal, image)

    @cached_property
    def _forward(self) -> list["_Band"]:
        return [_Band(matrix) for matrix in self._matrices]

    @cached_property
    def _adjoint(self) -> list["_Band"]:
        return [_Band(matrix.T) for matrix in self._matrices]

    @cached_property
    def _normal(self) -> list["_Band"]:
        return [_Band(matrix.T @ matrix) for matrix in self._matrices]


class _Band:
    """A banded matrix as dense blocks of rows, each with just the columns that it reaches."""

    def __init__(self, matrix: AnyMatrix) -> None:
        matrix, self._blocks = sparse.csr_array(matrix), []
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        for top in range(0, matrix.shape[0], _BLOCK_ROWS):
            bottom = min(top + _BLOCK_ROWS, matrix.shape[0])
            entries = slice(matrix.indptr[top], matrix.indptr[bottom])
            used, places = np.unique(matrix.indices[entries], return_inverse=True)
            block = np.zeros((bottom - top, used.size), matrix.dtype)
            block[rows[entries] - top, places] = matrix.data[entries]
            is_run = used.size and used[-1] - used[0] < used.size
            columns = slice(used[0], used[-1] + 1) if is_run else used
            self._blocks.append((slice(top, bottom), columns, block, block.T.copy()))

    def times(self, lines: Floats) -> Floats:
        """Along the middle one of three axes."""
        out = np.empty(lines.shape, lines.dtype)
        for rows, columns, block, transposed in self._blocks:
            if lines.shape[2] == 1:
                np.matmul(lines[:, columns, 0], transposed, out=out[:, rows, 0])
            else:
                np.matmul(block, lines[:, columns], out=out[:, rows])
        return out


def _along_each_axis(bands: list[_Band], image: Floats) -> Floats:
    shape = image.shape
    for axis, band in enumerate(bands):
        image = band.times(image.reshape(math.prod(shape[:axis]), shape[axis], -1))
    return image.reshape(shape)


def _along_axis(taps: Floats, length: int, boundary: str) -> AnyMatrix:
    rows, at = np.indices((length, taps.size))
    columns = sources(rows + taps.size // 2 - at, length, boundary)
    shown = columns >= 0
    return sparse.csr_array((taps[at[shown]], (rows[shown], columns[shown])), (length, length))


def _factors(kernel: Floats) -> list[Floats] | None:
    """The lines through the peak, if their product is the kernel but for rounding."""
    peak: tuple[Any, ...] = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    lines = [kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(kernel.ndim)]
    factors = [lines[0], *(line / kernel[peak] for line in lines[1:])]
    error = np.abs(reduce(np.multiply.outer, factors) - kernel).sum()
    return factors if error <= 4 * np.finfo(kernel.dtype).eps * np.abs(kernel).sum() else None


def filter_for(kernel: Floats, shape: tuple[int, ...], boundary: str) -> Filter:
    suits_bands = max(kernel.shape) <= _MOST_TAPS and max(shape) <= _LONGEST_AXIS
    if suits_bands and (factors := _factors(kernel)):
        return Banded(factors, shape, boundary)
    if boundary == "wrap" and all(fft.next_fast_len(length) == length for length in shape):
        return Circular(kernel, shape)
    return Fourier(kernel, shape, boundary)
