"""A model's terms as a reader knows them, with the scale that makes their sizes comparable."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ssnfit.app.pages.coefficients import Integers, feature_names
from ssnfit.solver.model.matrices.polynomial import factors_of
from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult


class Terms:
    """A term is a column of the problem as solved, but an indicator's powers are one term."""

    def __init__(self, result: FitResult) -> None:
        self._result, self._labels = result, result.labels
        self._degree = result.spec.polynomial_degree
        # Coefficients with a fixed sum are shares, which compare as they are.
        moments = self._labels.moments if result.spec.sum_to is None else None
        self.moments = moments() if moments else None

    @cached_property
    def indicators(self) -> dict[str, Integers]:
        """The features of each text column."""
        coding = self._labels.coding
        if not coding.categories:
            return {}
        place = {name: feature for feature, name in enumerate(self._labels.feature_names or ())}
        return {
            column: np.array([place[name] for name in coding.indicators(column)], np.int64)
            for column in coding.categories
        }

    @cached_property
    def coefficients(self) -> sparse.csr_array:
        """Rows × columns. Of equal columns, the one of least degree holds their sum."""
        solved = self._result.coefficients()
        if self._degree == 1 or not self.indicators:
            return solved
        used, places = np.unique(solved.indices, return_inverse=True)
        factors = self._factors(used)
        repeats = (factors[:, 1:] == factors[:, :-1]) & (factors[:, 1:] >= 0)
        repeats &= self._is_indicator[factors[:, 1:]]
        factors[:, 1:][repeats] = -1
        columns = used.copy()
        for place in np.flatnonzero(repeats.any(axis=1)):
            columns[place] = self._column(factors[place].tolist())
        parts = (solved.data, columns[places], solved.indptr)
        merged = sparse.csr_array(parts, shape=solved.shape, copy=True)
        merged.sum_duplicates()
        merged.eliminate_zeros()
        return merged

    def names(self, columns: Sequence[int]) -> list[str]:
        return feature_names(self._result, columns)

    def spreads(self, columns: Integers) -> Floats:
        """Standard deviations over the fitted rows, or ones if they are not known.

        A product's is estimated as if its factors were independent, and numbers normal.
        """
        if self.moments is None:
            return np.ones(len(columns))
        if self._degree == 1:
            return self.moments[1][columns]
        factors = self._factors(columns)
        mean, mean_square = np.ones(len(columns)), np.ones(len(columns))
        with np.errstate(all="ignore"):
            for place, features in enumerate(factors.T):
                is_first = (features >= 0) & (features != factors[:, :place].T).all(axis=0)
                powers = is_first * (features == factors.T).sum(axis=0)
                mean *= self._moment(features, powers)
                mean_square *= self._moment(features, 2 * powers)
            return np.nan_to_num(np.sqrt(mean_square - mean**2), posinf=0)

    def _moment(self, features: Integers, powers: Integers) -> Floats:
        assert self.moments is not None
        mean, deviation = (each[features] for each in self.moments)
        found, lower, moment = np.ones(len(features)), np.ones(len(features)), mean
        for power in range(1, powers.max(initial=0) + 1):
            found = np.where(powers == power, moment, found)
            lower, moment = moment, mean * moment + power * deviation**2 * lower
        return np.where(self._is_indicator[features] & (powers > 0), mean, found)

    def _column(self, factors: list[int]) -> int:
        """The place of a product: after those of lower degree, and before those that sort later."""
        count, features = self._labels.n_features, [each for each in factors if each >= 0]
        later = sum(
            math.comb(count - feature - 2 + left, left)
            for left, feature in enumerate(reversed(features), 1)
        )
        return math.comb(count + len(features), count) - self._result.spec.fit_intercept - later - 1

    def _factors(self, columns: Integers) -> Integers:
        has_intercept = self._result.spec.fit_intercept
        wanted = columns.astype(np.int64)
        return factors_of(self._labels.n_features, self._degree, has_intercept, wanted)

    @cached_property
    def _is_indicator(self) -> np.ndarray:
        flags = np.zeros(self._labels.n_features, bool)
        for features in self.indicators.values():
            flags[features] = True
        return flags
