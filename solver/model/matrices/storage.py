"""What a matrix must offer, however it is held. A new kind is a subclass in a file of its own."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import ranges

BLOCK_ENTRIES = 2**20  # 8 MB of dense temporaries at a time
EVERY_ROW = slice(None)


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

    @abstractmethod
    def take(self, chosen: Integers) -> "Storage":
        """A matrix of those columns, in whichever form multiplies fastest."""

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
