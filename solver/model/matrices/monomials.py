"""A polynomial expansion that is never written out.

With the constant 1 as feature 0, every column is a product of exactly `degree` features in rising
order: a *head* of the first half of them times a *tail* of the rest. Only the heads and the tails
are stored. A head's columns lie side by side, and their tails are the last of all the tails.
"""

import copy

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.polynomial import expanded_size, factors_of, tail_counts
from ssnfit.solver.model.matrices.storage import (
    BLOCK_ENTRIES,
    EVERY_ROW,
    Storage,
    Summary,
    offset_columns,
)

_TAME = 1e60  # within this factor of 1, no product of squares overflows or vanishes
_CLEAR_OF_UNDERFLOW = 1e-140  # a sum of squares, some of which may have vanished


class Monomials(Storage):
    """The columns that it builds are those of `expand`, to the last bit."""

    def __init__(self, matrix: Floats, degree: int, fit_intercept: bool) -> None:
        n_samples, n_features = matrix.shape
        self.shape = n_samples, expanded_size(n_features, degree, fit_intercept)
        self.size, self._degree = n_samples * self.shape[1], degree
        # These three tables have a row for each monomial.
        self.features = np.ones((n_features + 1, n_samples))
        self.features[1:] = matrix.T
        self.head_factors = _all_factors(n_features, degree // 2)
        tail_factors = _all_factors(n_features, degree - degree // 2)
        self.heads, self.tails = (
            self._multiply_in(self.features[factors[:, -1]], factors[:, :-1])
            for factors in (self.head_factors, tail_factors)
        )
        counts = tail_counts(n_features + 1, tail_factors.shape[1])[self.head_factors[:, -1]]
        self.ends = np.cumsum(counts) - fit_intercept  # of each head's columns
        self._counts = counts
        self._delicate = np.empty(0, np.int64)  # columns whose products the halves cannot give

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        heads = np.searchsorted(self.ends, chosen, side="right")
        tails = self.tails[chosen - self.ends[heads], rows]
        return self._multiply_in(tails, self.head_factors[heads], rows).T

    def take(self, chosen: Integers) -> Dense:
        built = np.empty((chosen.size, self.shape[0]))
        self.write(chosen, built)
        return Dense(built.T)

    def write(self, chosen: Integers, out: Floats) -> None:
        """Those columns, as the first rows of `out`."""
        for part in self._blocks(chosen.size, BLOCK_ENTRIES // 32):
            out[part] = self.columns(chosen[part]).T

    def times(self, x: Floats) -> Floats:
        return self.centred_times(x, np.zeros(self.shape[1]))

    def centred_times(self, x: Floats, centre: Floats) -> Floats:
        used = np.flatnonzero(x.reshape(len(x), -1).any(axis=1))
        product = np.zeros((self.shape[0], *x.shape[1:]))
        for part in self._blocks(used.size):
            product += self.take(used[part]).centred_times(x[used[part]], centre[used[part]])
        return product

    def transposed_times(self, z: Floats) -> Floats:
        return self.centred_transposed_times(z, np.zeros(self.shape[1]))

    def centred_transposed_times(self, z: Floats, centre: Floats) -> Floats:
        vectors = z.reshape(len(z), -1).T
        product = self._sums(self.heads, self.tails, vectors).T.reshape(-1, *z.shape[1:])
        if centre.any():
            product -= np.multiply.outer(centre, z.sum(axis=0))
        for part in self._blocks(self._delicate.size):
            chosen = self._delicate[part]
            product[chosen] = self.take(chosen).centred_transposed_times(z, centre[chosen])
        return product

    @np.errstate(all="ignore")
    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        """By subtraction, except for the columns where that would cancel."""
        (squares,) = self._sums(self.heads**2, self.tails**2, weights[None])
        if centred:
            vectors = np.array([weighted_target, weights / weights.sum()])
            correlation, mean = self._sums(self.heads, self.tails, vectors)
            squares -= mean**2 * weights.sum()
            correlation -= mean * weighted_target.sum()
        else:
            (correlation,) = self._sums(self.heads, self.tails, weighted_target[None])
            mean = np.zeros(self.shape[1])
        # The spread only tells a column of zeros from one that vanished, and those are built.
        summary = Summary(mean, squares, correlation, np.zeros(self.shape[1]))
        delicate = self._find_delicate(summary, weights)
        for part in self._blocks(delicate.size):
            exact = self.take(delicate[part]).summarize(weights, weighted_target, centred, 1)
            for figures, better in zip(summary, exact, strict=True):
                figures[delicate[part]] = better
        return summary

    def without_offsets(self, summary: Summary, weights: Floats) -> tuple[Storage, Floats]:
        """The same matrix, which now knows what columns to build for a product."""
        informed = copy.copy(self)
        informed._delicate = self._find_delicate(summary, weights)
        return informed, summary.mean

    def _find_delicate(self, summary: Summary, weights: Floats) -> Integers:
        sizes, most = np.abs(self.features[self.features != 0]), _TAME ** (1 / self._degree)
        if sizes.max() > most or weights.max() > _TAME:
            return np.arange(self.shape[1])
        offset = offset_columns(summary, weights)
        if sizes.min() * most >= 1 and weights[weights > 0].min() * _TAME >= 1:
            return offset
        return np.union1d(offset, np.flatnonzero(summary.squared_norms < _CLEAR_OF_UNDERFLOW))

    @np.errstate(all="ignore")
    def _sums(self, heads: Floats, tails: Floats, vectors: Floats) -> Floats:
        """Σᵢ headᵢ·tailᵢ·vᵢ for every column, in a row for each vector v."""
        skipped = self._counts[0] - self.ends[0]  # the constant, with an intercept
        out = np.empty((len(vectors), skipped + self.shape[1]))
        order = np.argsort(self._counts, kind="stable")
        # The heads that end in the same feature have the same tails, so one product serves them.
        for group in np.split(order, np.flatnonzero(np.diff(self._counts[order])) + 1):
            count = self._counts[group[0]]
            starts = skipped + self.ends[group] - count
            for vector, row in zip(vectors, out, strict=True):
                runs = np.ndarray((row.size - count + 1, count), float, row, strides=(8, 8))
                runs[starts] = (heads[group] * vector) @ tails[-count:].T
        return out[:, skipped:]

    @np.errstate(all="ignore")  # overflow is reported from the summary
    def _multiply_in(self, products: Floats, factors: Integers, rows: slice = EVERY_ROW) -> Floats:
        for feature in factors.T[::-1]:
            products *= self.features[feature, rows]
        return products

    def _blocks(self, count: int, entries: int = BLOCK_ENTRIES) -> list[slice]:
        return [slice(*ends) for ends in ranges(count, 1 + count * self.shape[0] // entries)]


def _all_factors(n_features: int, degree: int) -> Integers:
    count = expanded_size(n_features, degree, False) + (degree == 1)
    return factors_of(n_features, degree, False, np.arange(count)) + 1
