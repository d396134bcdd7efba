"""A Dask array. Each pass runs where the chunks are, on whichever scheduler is current."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, require_finite
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.in_step import shared
from ssnfit.solver.model.matrices.compact import Compact
from ssnfit.solver.model.matrices.scanned import MOST_TAKEN, RunningSummary, Scanned
from ssnfit.solver.model.matrices.storage import (
    EVERY_ROW,
    Storage,
    Summary,
    Sums,
    add_sums,
    offset_columns,
)


class Chunked(Scanned):
    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InputError("A", "A has chunks of unknown size; call A.compute_chunk_sizes()")
        if array.ndim != 2 or 0 in array.shape:
            raise InputError("A", f"A must have rows and columns, but its shape is {array.shape}")
        if array.dtype.kind not in "biuf" or type(array._meta) not in (np.ndarray, np.memmap):
            kind = f"{type(array._meta).__name__} of {array.dtype}"
            raise InputError("A", f"A's chunks must be plain arrays of real numbers, not {kind}")
        super().__init__(array.shape)
        self._array = array

    def read(self, rows: slice, columns: slice | Integers) -> Floats:
        return np.asarray(self._array[:, columns][rows].compute(), float)

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        out = np.empty((len(range(self.shape[0])[rows]), chosen.size), order="F")
        parts = [
            (places, band, dask.delayed(_gather)(chunk, chosen[places] - strip.start))
            for band, strip, chunk in _chunks(self._array[rows])
            if (places := np.flatnonzero((strip.start <= chosen) & (chosen < strip.stop))).size
        ]
        for (places, band, _), part in zip(parts, _computed(parts), strict=True):
            out[band, places] = part
        return out

    def take(self, chosen: Integers) -> Storage:
        is_large = self.shape[0] * chosen.size > MOST_TAKEN
        return Chunked(self._array[:, chosen]) if is_large else super().take(chosen)

    def times(self, x: Floats) -> Floats:
        product = np.zeros((self.shape[0], *x.shape[1:]))
        for band, _, part in self._each(Compact.times, lambda _, strip: (x[strip],)):
            product[band] += part
        return product

    def transposed_times(self, z: Floats) -> Floats:
        product = np.zeros((self.shape[1], *z.shape[1:]))
        for _, strip, part in self._each(Compact.transposed_times, lambda band, _: (z[band],)):
            product[strip] += part
        return product

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        running = RunningSummary(self.shape[1])
        for band, strip, part in self._each(
            Compact.summarize, lambda band, _: (weights[band], weighted_target[band], centred, 1)
        ):
            running.add(strip, part, weights[band].sum(), weighted_target[band].sum())
        return running.summary

    def sum_over_rows(
        self, work: Callable[..., Sums], per_row: Sequence[Floats], stride: int, threads: int
    ) -> Sums:
        sample = Chunked(self._array[::stride].rechunk({1: -1}))
        parts = sample._each(
            Compact.sum_over_rows,
            lambda band, _: (work, [each[::stride][band] for each in per_row], 1, 1),
        )
        return reduce(add_sums, (part for _, _, part in parts))

    def without_offsets(self, summary: Summary, weights: Floats) -> tuple[Storage, Floats]:
        offset, shift = offset_columns(summary, weights), np.zeros(self.shape[1])
        shift[offset] = summary.mean[offset]
        return Chunked(self._array - shift) if offset.size else self, summary.mean - shift

    def require_finite(self) -> None:
        for band, strip, is_finite in self._each(_is_finite, lambda *_: ()):
            if not is_finite:
                require_finite(self.read(band, strip), corner=(band.start, strip.start))

    def _each(
        self, work: Callable[..., Any], arguments: Callable[[slice, slice], tuple[Any, ...]]
    ) -> list[tuple[slice, slice, Any]]:
        """Each chunk's rows and columns, and what the work gives for it."""
        parts = [
            # Bound beforehand, so that Dask takes no argument apart in search of tasks.
            (band, strip, dask.delayed(_Task(work, arguments(band, strip)))(chunk))
            for band, strip, chunk in _chunks(self._array)
        ]
        results = shared(_computed_at_once, [task for _, _, task in parts])
        return [(*part[:2], done) for part, done in zip(parts, results, strict=True)]


class _Task:
    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._work, self._arguments = work, arguments

    def __call__(self, chunk: np.ndarray) -> Any:
        return self._work(Compact(chunk), *self._arguments)


def _chunks(array: Any) -> Iterator[tuple[slice, slice, Any]]:
    bands, strips = (list(pairwise(np.cumsum([0, *sizes]).tolist())) for sizes in array.chunks)
    for (top, bottom), chunks in zip(bands, array.to_delayed(), strict=True):
        for (first, stop), chunk in zip(strips, chunks, strict=True):
            if top < bottom and first < stop:
                yield slice(top, bottom), slice(first, stop), chunk


def _computed(parts: Sequence[tuple[Any, Any, Any]]) -> tuple[Any, ...]:
    return tuple(dask.compute(*(task for _, _, task in parts)))


def _computed_at_once(passes: list[list[Any]]) -> Sequence[list[Any]]:
    """In one graph, so that each chunk is made once for all of them."""
    return tuple(dask.compute(*passes))


def _gather(chunk: np.ndarray, columns: Integers) -> np.ndarray:
    """Still in the chunk's own type, which is less to send."""
    return chunk[:, columns]


def _is_finite(chunk: Compact) -> bool:
    return bool(np.isfinite(chunk.array).all())
