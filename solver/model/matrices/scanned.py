"""A matrix that is read a tile at a time, so that it is never in memory in double precision."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, require_finite
from ssnfit.solver.base.in_step import shared
from ssnfit.solver.base.room import IN_MEMORY, Room
from ssnfit.solver.base.threads import in_parallel, ranges, stop_if_interrupted, worth_using
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.storage import (
    BLOCK_ENTRIES,
    CACHED_ENTRIES,
    EVERY_ROW,
    Storage,
    Summary,
    offset_columns,
)

_LONG_SIDE = 4096  # of a tile, along which the entries lie next to each other
MOST_TAKEN = 4 * BLOCK_ENTRIES  # entries that `take` writes out

Visit = Callable[[slice, slice, Floats], None]  # is shown a tile, after its rows and columns


class Scanned(Storage):
    """A subclass gives `shape` and `read`. Every product and pass follows from them."""

    by_rows = False  # whether a row's entries are quicker to read together than a column's
    room: Room | None = None  # for copies of its columns, if that is known

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.size = shape, shape[0] * shape[1]

    @abstractmethod
    def read(self, rows: slice, columns: slice | Integers) -> Floats:
        """Those entries, in double precision. The caller does not modify them."""

    @property
    def may_write_out(self) -> bool:
        return 8 * self.size <= self.room.most_bytes if self.room else super().may_write_out

    def rows(self, rows: slice) -> Floats:
        return self.read(rows, slice(None))

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        wanted = range(self.shape[0])[rows]
        out = (self.room or IN_MEMORY).empty((len(wanted), chosen.size))
        for band, strip in self._tiles(out.shape):
            part = wanted[band]
            out[band, strip] = self.read(slice(part.start, part.stop, part.step), chosen[strip])
        return out

    def take(self, chosen: Integers) -> Storage:
        if self.shape[0] * chosen.size <= MOST_TAKEN:
            return Dense(self.columns(chosen))
        is_all = np.array_equal(chosen, np.arange(self.shape[1]))
        return self if is_all else _View(self, chosen, np.zeros(chosen.size))

    def times(self, x: Floats) -> Floats:
        product = np.zeros((self.shape[0], *x.shape[1:]))
        used = np.flatnonzero(x.reshape(len(x), -1).any(axis=1))
        is_few = 4 * used.size < len(x)
        for band, strip in self._tiles((self.shape[0], used.size if is_few else len(x))):
            columns = used[strip] if is_few else strip
            product[band] += self.read(band, columns) @ x[columns]
        return product

    def transposed_times(self, z: Floats) -> Floats:
        product = np.zeros((self.shape[1], *z.shape[1:]))

        def multiply(band: slice, strip: slice, tile: Floats) -> None:
            product[strip] += tile.T @ z[band]

        self.scan(multiply, 1)
        return product

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        running = RunningSummary(self.shape[1])

        def add(band: slice, strip: slice, tile: Floats) -> None:
            running.add(strip, *summarize_tile(tile, weights[band], weighted_target[band], centred))

        self.scan(add, threads)
        return running.summary

    def scan(self, visit: Visit, threads: int) -> None:
        """One pass, which fits in step share. Threads visit different columns."""
        shared(self._scan_for_all, (visit, threads))

    def _scan_for_all(self, requests: list[tuple[Visit, int]]) -> list[None]:
        def scan(part: tuple[int, int]) -> None:
            for band, own in self._tiles((self.shape[0], part[1] - part[0])):
                tile = self.read(band, strip := slice(part[0] + own.start, part[0] + own.stop))
                for visit, _ in requests:
                    visit(band, strip, tile)

        threads = worth_using(max(threads for _, threads in requests), self.size)
        list(in_parallel(scan, ranges(self.shape[1], threads), threads))
        return [None] * len(requests)

    def without_offsets(self, summary: Summary, weights: Floats) -> tuple[Storage, Floats]:
        offset, shift = offset_columns(summary, weights), np.zeros(self.shape[1])
        if not offset.size:
            return self, summary.mean
        shift[offset] = summary.mean[offset]
        return _View(self, None, shift), summary.mean - shift

    def require_finite(self) -> None:
        for band, strip in self._tiles(self.shape):
            require_finite(self.read(band, strip), corner=(band.start, strip.start))

    def _tiles(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, slice]]:
        """Their rows and columns, in the order in which they are stored."""
        outer, inner = shape if self.by_rows else shape[::-1]
        length = max(min(inner, _LONG_SIDE), 1)
        for first in range(0, outer, CACHED_ENTRIES // length):
            stop_if_interrupted()
            across = slice(first, min(first + CACHED_ENTRIES // length, outer))
            for start in range(0, inner, length):
                along = slice(start, min(start + length, inner))
                yield (across, along) if self.by_rows else (along, across)


def summarize_tile(
    tile: Floats, weights: Floats, weighted_target: Floats, centred: bool
) -> tuple[Summary, float, float]:
    """With the sums of its weights and of its weighted target."""
    tile = np.require(tile, float, ["A", "W", "F" if tile.flags.f_contiguous else "C"])
    total = float(weights.sum())
    summary = Dense(tile).summarize(weights, weighted_target, centred and total > 0, 1)
    return summary, total, float(weighted_target.sum())


class RunningSummary:
    """Joins the summaries of bands of rows, as Chan, Golub and LeVeque join variances."""

    def __init__(self, n_columns: int) -> None:
        self.summary = Summary(*np.zeros((4, n_columns)))
        self._weight, self._target = np.zeros((2, n_columns))

    @np.errstate(all="ignore")
    def add(self, columns: slice, more: Summary, weight: float, target: float) -> None:
        mean, squares, correlation, spread = (each[columns] for each in self.summary)
        before = self._weight[columns]
        share = weight / (before + (weight or 1.0))
        jump = more.mean - mean
        mean += share * jump
        squares += more.squared_norms + before * share * jump * jump
        spread += more.spread + before * share * np.abs(jump)  # it may be too large, but not 0
        correlation += more.correlation + jump * (target - share * (target + self._target[columns]))
        self._weight[columns] += weight
        self._target[columns] += target


class _View(Scanned):
    """Some columns of another, or all if `chosen` is None, less a constant in each."""

    def __init__(self, whole: Scanned, chosen: Integers | None, shift: Floats) -> None:
        super().__init__((whole.shape[0], shift.size))
        self._whole, self._chosen, self._shift, self.by_rows = whole, chosen, shift, whole.by_rows
        self.room = whole.room

    def read(self, rows: slice, columns: slice | Integers) -> Floats:
        tile = self._whole.read(rows, columns if self._chosen is None else self._chosen[columns])
        return self._shifted(tile, columns)

    def scan(self, visit: Visit, threads: int) -> None:
        """Each fold has constants of its own, and they still share the pass."""
        if self._chosen is not None:
            return super().scan(visit, threads)
        return self._whole.scan(
            lambda band, strip, tile: visit(band, strip, self._shifted(tile, strip)), threads
        )

    def _shifted(self, tile: Floats, columns: slice | Integers) -> Floats:
        return tile - self._shift[columns] if self._shift[columns].any() else tile
