"""A `Convolution` as the solver's matrix. Its columns and their norms come from the kernel."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.filters import sources, wrapped
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.storage import EVERY_ROW, Summary, offset_columns

_MOST_OPERATIONS = 2e9  # that exact norms may take
_OPERATIONS_FOR_A_CALL = 2e4


class _Reach(NamedTuple):
    """Along one axis, how a run of pixels shows in the result. Each is the first, moved on."""

    pixels: slice
    rows: Integers  # that any of them reaches
    taps: Integers  # those that carry the first pixel
    places: Integers  # where each of those lands, among the rows

    def fold(self, kernel: Floats, axis: int) -> Floats:
        """The first pixel's entries. Near an edge, several taps may land on one row."""
        width = self.rows.size - (self.pixels.stop - self.pixels.start - 1)
        lines = kernel.swapaxes(0, axis)
        folded = np.zeros((width, *lines.shape[1:]))
        np.add.at(folded, self.places, lines[self.taps])
        return folded.swapaxes(0, axis)


class Blur(Implicit):
    operator: Convolution

    @property
    def has_exact_norms(self) -> bool:
        return self._can_sum(are_even=False) or super().has_exact_norms

    def times(self, x: Floats) -> Floats:
        is_image = x.ndim == 1 and self.chosen is None
        return np.asarray(self.operator.matvec(x)) if is_image else super().times(x)

    def transposed_times(self, z: Floats) -> Floats:
        return self.narrowed(self.operator.rmatvec(z) if z.ndim == 1 else self.operator.rmatmat(z))

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        blur = self.operator
        pixels = chosen if self.chosen is None else self.chosen[chosen]
        out = np.empty((len(range(self.shape[0])[rows]), chosen.size), order="F")
        for at, place in enumerate(zip(*np.unravel_index(pixels, blur.image_shape), strict=True)):
            entries, reached, column = blur.kernel, [], np.zeros(blur.image_shape)
            for axis, pixel in enumerate(place):
                reach = self._reach(axis, int(pixel), int(pixel) + 1)
                entries = reach.fold(entries, axis)
                reached.append(reach.rows)
            column[np.ix_(*reached)] = entries
            out[:, at] = column.ravel()[rows]
        return out

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        blur, are_even = self.operator, bool(weights.min() == weights.max())
        if not self._can_sum(are_even):
            return super().summarize(weights, weighted_target, centred, threads)
        sums = np.zeros(blur.image_shape)
        if are_even and blur.boundary == "wrap":  # every pixel is like the first
            sums += np.sum(wrapped(blur.kernel, blur.image_shape) ** 2)
        else:
            self._sum_squares(blur.kernel, None if are_even else weights.reshape(sums.shape), sums)
        squares = self.narrowed(sums.ravel()) * (weights[0] if are_even else 1.0)
        mean, correlation = self.means_and_correlations(weights, weighted_target, centred)
        # An FFT leaves rounding on pixels that no row sees.
        mean[squares == 0] = correlation[squares == 0] = 0.0
        # A blur's far tails may vanish. It is too small only if all of it does.
        spread = np.full(squares.size, float(squares.max() < 1e-190) * squares.any())
        summary = Summary(mean, squares - mean**2 * weights.sum(), correlation, spread)
        offset = offset_columns(summary, weights) if centred else np.empty(0, np.int64)
        for first, stop in ranges(offset.size, 1 + offset.size * self.shape[0] // 2**20):
            part = offset[first:stop]
            exact = Dense(self.columns(part)).summarize(weights, weighted_target, True, threads)
            for figures, better in zip(summary, exact, strict=True):
                figures[part] = better
        return summary

    def _can_sum(self, are_even: bool) -> bool:
        blur = self.operator
        if are_even and blur.boundary == "wrap":
            return True
        cases = math.prod(map(min, blur.image_shape, (taps + 2 for taps in blur.kernel.shape)))
        operations = cases * (_OPERATIONS_FOR_A_CALL + 10 * blur.kernel.size)
        return bool(
            operations + (not are_even) * blur.shape[1] * blur.kernel.size <= _MOST_OPERATIONS
        )

    def _sum_squares(
        self, kernel: Floats, weights: Floats | None, out: Floats, axis: int = 0
    ) -> None:
        """For each kind of pixel, an axis at a time. Those clear of the edges are one kind."""
        if axis < out.ndim:
            for reach in self._kinds[axis]:
                seen = None if weights is None else weights.take(reach.rows, axis)
                part = out[(*[slice(None)] * axis, reach.pixels)]
                self._sum_squares(reach.fold(kernel, axis), seen, part, axis + 1)
        elif weights is None:
            out[...] = np.vdot(kernel, kernel)
        else:
            taps, windows = "ijkl"[:axis], sliding_window_view(weights, kernel.shape)
            out[...] = np.einsum(f"...{taps},{taps}", windows, kernel**2)

    @cached_property
    def _kinds(self) -> list[list[_Reach]]:
        return [list(self._kinds_along(axis)) for axis in range(self.operator.kernel.ndim)]

    def _kinds_along(self, axis: int) -> Iterator[_Reach]:
        length, margin = self.operator.image_shape[axis], self.operator.kernel.shape[axis] // 2
        if length > 2 * margin:
            yield self._reach(axis, margin, length - margin)
        for pixel in {*range(min(margin, length)), *range(max(length - margin, 0), length)}:
            yield self._reach(axis, pixel, pixel + 1)

    def _reach(self, axis: int, first: int, stop: int) -> _Reach:
        blur = self.operator
        length, taps = blur.image_shape[axis], blur.kernel.shape[axis]
        outside = np.r_[-taps:0, length : length + taps]
        showing = np.append(first, outside[sources(outside, length, blur.boundary) == first])
        landing = showing[:, None] + np.arange(taps) - taps // 2
        lands = (landing >= 0) & (landing < length)
        rows, places = np.unique(landing[lands], return_inverse=True)
        rows = np.append(rows, rows[-1] + np.arange(1, stop - first))
        return _Reach(slice(first, stop), rows, np.nonzero(lands)[1], places)
