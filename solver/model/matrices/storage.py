"""What a matrix must offer, however it is held. A new kind is a subclass in a file of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import in_parallel, ranges, stop_if_interrupted, worth_using

BLOCK_ENTRIES = 2**20  # 8 MB of dense temporaries at a time
CACHED_ENTRIES = 2**17  # 1 MB, which stays in the processor's cache while a pass works on it
EVERY_ROW = slice(None)
_MOST_WRITTEN_OUT = 2**26  # entries, or 512 MB

Sums: TypeAlias = tuple[Any, ...]  # of numbers and arrays


def add_sums(first: Sums, second: Sums) -> Sums:
    return tuple(a + b for a, b in zip(first, second, strict=True))


class Summary(NamedTuple):
    """Of each column, weighted, and about its mean if there is an intercept."""

    mean: Floats
    squared_norms: Floats
    correlation: Floats  # with the target
    spread: Floats  # Σ w|aᵢ − mean|, which survives where the squares vanish


def offset_columns(summary: Summary, weights: Floats) -> Integers:
    """Those whose mean dwarfs their spread, so that centring a sum would cancel."""
    with np.errstate(all="ignore"):
        return np.flatnonzero(summary.mean**2 * weights.sum() > 100 * summary.squared_norms)


class Storage(ABC):
    """The entries as the user gave them. `Operator` adds weights and Tikhonov rows."""

    shape: tuple[int, int]
    size: int  # the entries that one product reads

    @abstractmethod
    def times(self, x: Floats) -> Floats:
        """A @ x, for a vector or a matrix."""

    @abstractmethod
    def transposed_times(self, z: Floats) -> Floats:
        """Aᵀ @ z, for a vector or a matrix."""

    @abstractmethod
    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        """Those entries, dense."""

    def take(self, chosen: Integers) -> "Storage":
        """A matrix of those columns, in whichever form multiplies fastest."""
        from ssnfit.solver.model.matrices.dense import Dense  # it is a Storage itself

        return Dense(self.columns(chosen))

    @property
    def may_write_out(self) -> bool:
        """Whether it may be copied whole, for a fit that can neither pool nor scan it."""
        return self.size <= _MOST_WRITTEN_OUT

    def __getitem__(self, where: slice | Integers | tuple[slice, Any]) -> Floats:
        """`A[rows]` and `A[rows, columns]`, dense. With columns, the rows are a slice."""
        if isinstance(where, np.ndarray):
            return np.vstack([self.rows(slice(row, row + 1)) for row in where.tolist()])
        if isinstance(where, slice):
            return self.rows(where)
        return self.columns(np.asarray(where[1], np.int64), where[0])

    def rows(self, rows: slice) -> Floats:
        """Those rows, dense. The caller does not modify them."""
        return self.columns(np.arange(self.shape[1]), rows)

    def sum_over_rows(
        self, work: Callable[..., Sums], per_row: Sequence[Floats], stride: int, threads: int
    ) -> Sums:
        """Of `work(block, *entries)` over blocks of a row in every `stride`.

        `entries` are the block's parts of the vectors `per_row`.
        """
        height = stride * max(CACHED_ENTRIES // self.shape[1], self.shape[1])
        tops = range(0, self.shape[0], height)

        def of_block(top: int) -> Sums:
            stop_if_interrupted()
            rows = slice(top, top + height, stride)
            return work(self.rows(rows), *(each[rows] for each in per_row))

        def of_part(part: tuple[int, int]) -> Sums:
            return reduce(add_sums, map(of_block, tops[slice(*part)]))

        threads = worth_using(threads, self.size / stride)
        return reduce(add_sums, in_parallel(of_part, ranges(len(tops), threads), threads))

    def centred_times(self, x: Floats, centre: Floats) -> Floats:
        return self.times(x) - centre @ x if centre.any() else self.times(x)

    def centred_transposed_times(self, z: Floats, centre: Floats) -> Floats:
        product = self.transposed_times(z)
        return product - np.multiply.outer(centre, z.sum(axis=0)) if centre.any() else product

    def gram(self, centre: Floats, root_weights: Floats) -> Floats:
        """The inner products of the centred and weighted columns."""
        every, gram = np.arange(self.shape[1]), np.zeros((self.shape[1],) * 2)
        for top, bottom in ranges(
            self.shape[0], 1 + self.shape[0] * self.shape[1] // BLOCK_ENTRIES // 4
        ):
            rows = slice(top, bottom)
            block = (self.columns(every, rows) - centre) * root_weights[rows, None]
            gram += block.T @ block
        return gram

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        """One pass. Means are of the distance from one row, so a constant column's is exact."""
        table, reference = np.zeros((4, self.shape[1])), int(np.argmax(weights))
        with np.errstate(all="ignore"):
            for first, stop in self.column_blocks():
                block, mean = self.columns(np.arange(first, stop)), table[0, first:stop]
                if centred:
                    mean[:] = (
                        block[reference] + weights @ (block - block[reference]) / weights.sum()
                    )
                    block = block - mean
                sums = weights @ block**2, weighted_target @ block, weights @ np.abs(block)
                table[1:, first:stop] = sums
        return Summary(*table)

    def without_offsets(self, summary: Summary, weights: Floats) -> tuple["Storage", Floats]:
        """A matrix that differs by a constant in each column, and the centre left to subtract."""
        return self, summary.mean

    def require_finite(self) -> None:  # noqa: B027 (only stored entries can be looked for)
        """Raise InputError, naming an entry that is NaN or infinite."""

    def column_blocks(self) -> list[tuple[int, int]]:
        return ranges(self.shape[1], 1 + self.shape[0] * self.shape[1] // BLOCK_ENTRIES)
