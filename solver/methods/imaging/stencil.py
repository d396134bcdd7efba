"""A symmetric matrix that treats every pixel alike, held as its response to one pixel."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.matrices.filters import wrapped

_ALIKE = 0.1  # how far two pixels' responses may differ, relative


class Stencil:
    """`taps` has odd lengths, and the pixel itself in the middle."""

    def __init__(self, taps: Floats, image_shape: tuple[int, ...]) -> None:
        self.taps, self.image_shape = taps, image_shape
        self._spectra: dict[tuple[int, ...], Floats] = {}

    @classmethod
    def of_kernel(cls, kernel: Floats, image_shape: tuple[int, ...]) -> Self:
        """AᵀA of a convolution, away from the edges."""
        lengths = [2 * taps - 1 for taps in kernel.shape]
        quick = [fft.next_fast_len(length, real=True) for length in lengths]
        circle = fft.irfftn(np.abs(fft.rfftn(kernel, quick)) ** 2, quick)
        return cls(circle[np.ix_(*(np.arange(1 - n, n) for n in kernel.shape))], image_shape)

    @classmethod
    def of_gradient(cls, image_shape: tuple[int, ...]) -> Self:
        is_long = np.array(image_shape) > 1
        taps = -1.0 * (np.abs(np.indices(tuple(1 + 2 * is_long)).T - is_long).sum(axis=-1).T == 1)
        taps.flat[taps.size // 2] = -taps.sum()
        return cls(taps, image_shape)

    @classmethod
    def probed(cls, times: Callable[[Floats], Floats], image_shape: tuple[int, ...]) -> Self | None:
        """None if two pixels respond differently."""
        lengths, responses = np.array(image_shape), []
        reach = np.maximum(3 * lengths // 8 - 1, 0)
        for pixel in lengths // 2, lengths // 2 - (lengths // 8 - 1 | 1) * (lengths >= 16):
            unit = np.zeros(image_shape)
            unit[tuple(pixel)] = 1.0
            around = tuple(map(slice, pixel - reach, pixel + reach + 1))
            responses.append(times(unit.ravel()).reshape(image_shape)[around])
        taps, other = responses
        if not np.linalg.norm(taps - other) < _ALIKE * np.linalg.norm(taps):
            return None
        used = np.abs(np.argwhere(np.abs(taps) > 1e-12 * np.abs(taps).max()) - reach).max(axis=0)
        taps = taps[tuple(map(slice, reach - used, reach + used + 1))]
        return cls(0.5 * (taps + np.flip(taps)), image_shape)

    def at(self, offsets: Integers) -> Floats:
        """The entries between pixels that far apart. The last axis of `offsets` is the image's."""
        middle = np.array(self.taps.shape) // 2
        places = np.moveaxis(np.clip(offsets, -middle, middle) + middle, -1, 0)
        return np.where((np.abs(offsets) <= middle).all(axis=-1), self.taps[tuple(places)], 0.0)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether it is nearly even along each axis, so that cosines are near its eigenvectors."""
        uneven = (np.abs(self.taps - np.flip(self.taps, axis)) for axis in range(self.taps.ndim))
        return bool(max(map(np.sum, uneven)) <= 1e-3 * np.abs(self.taps).sum())

    @cached_property
    def cosine_spectrum(self) -> Floats:
        """In the order of `scipy.fft.dctn`."""
        values = self.taps
        for axis, length in enumerate(self.image_shape):
            circle = wrapped(values.swapaxes(0, axis), [2 * length]).swapaxes(0, axis)
            waves = fft.rfft(circle, axis=axis)
            values = waves.real.take(np.arange(length), axis)
        return values

    def fourier_spectrum(self, periods: tuple[int, ...]) -> Floats:
        """In the order of `scipy.fft.rfftn`."""
        if periods not in self._spectra:
            self._spectra[periods] = fft.rfftn(wrapped(self.taps, periods)).real.copy()
        return self._spectra[periods]
