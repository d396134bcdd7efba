"""The rows of a survival study, in the order in which they join the risk set.

That is backwards in time, stratum after stratum. Rows form blocks: events at the same time, or
censored rows with no event between them. An event's risk set is its own block and those before it.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ssnfit.solver.base.arrays import Floats, Integers


class RiskSets:
    """Values are on the last axis, with an entry for each row of `order` or for each block."""

    def __init__(
        self, time: Floats, is_event: np.ndarray, strata: Integers, rows: Integers
    ) -> None:
        """Of `rows`, those that are censored before every event are left out."""
        first_event = np.full(strata.max() + 1, np.inf)
        np.minimum.at(first_event, strata[rows[is_event[rows]]], time[rows[is_event[rows]]])
        is_at_risk = time[rows] >= first_event[strata[rows]]
        rows = rows[is_at_risk] if is_at_risk.any() else rows[:1]
        self.order = order = rows[np.lexsort((is_event[rows], -time[rows], strata[rows]))]
        time, is_event, strata = time[order], is_event[order], strata[order]
        is_alike = (strata[1:] == strata[:-1]) & (is_event[1:] == is_event[:-1])
        is_tied = is_alike & is_event[1:] & (time[1:] == time[:-1])
        self.has_ties = bool(is_tied.any())  # without them each row is a block, which saves work
        begins = np.append(True, ~(is_tied | (is_alike & ~is_event[1:] & self.has_ties)))
        self.firsts, self.block = np.flatnonzero(begins), np.cumsum(begins) - 1
        self.lasts = np.append(self.firsts[1:], order.size) - 1
        self.time, self.is_event = time[self.firsts], is_event[self.firsts]
        self.stratum = strata[self.firsts]
        self.goes_on = np.append(False, self.stratum[1:] == self.stratum[:-1])

    def sums(self, of_rows: Floats) -> Floats:
        return np.add.reduceat(of_rows, self.firsts, axis=-1) if self.has_ties else of_rows

    def spread(self, of_blocks: Floats) -> Floats:
        return of_blocks.take(self.block, axis=-1) if self.has_ties else of_blocks

    def largest(self, of_rows: Floats) -> Floats:
        """In each block's risk set, to rounding."""
        if not self.stratum[-1]:
            tops = np.maximum.accumulate(of_rows, axis=-1)
            return tops.take(self.lasts, axis=-1) if self.has_ties else tops
        lift = self.stratum * (np.ptp(of_rows, axis=-1, keepdims=True) + 1.0)
        tops = np.maximum.accumulate(of_rows + self.spread(lift), axis=-1)
        return np.asarray(tops.take(self.lasts, axis=-1) - lift)


class Carry:
    """Running sums, in which block b takes over `kept[b]` of the sum before it.

    Unlike a cumulative sum, this loses no digits between strata or over any range of risks.
    """

    def __init__(self, kept: Floats) -> None:
        self._band = np.empty((2, kept.size), order="F")
        np.negative(kept[1:], out=self._band[1, :-1])

    def forward(self, values: Floats) -> Floats:
        return self._solve(values, "N")

    def backward(self, values: Floats) -> Floats:
        """The transpose of `forward`."""
        return self._solve(values, "T")

    def _solve(self, values: Floats, transposed: str) -> Floats:
        if not values.size:
            return values.copy()
        sums: Floats = dtbtrs(self._band, values.T, "L", transposed, "U")[0].T
        return sums
