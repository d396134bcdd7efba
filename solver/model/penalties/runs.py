"""Sums and norms over groups whose members lie side by side."""

from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Runs:
    """Each method gives every member its own group's figure, so that results broadcast."""

    firsts: Integers  # where each group begins
    owner: Integers  # each member's group

    @classmethod
    def of(cls, labels: Integers) -> "Runs":
        is_first = np.ones(labels.size, bool)
        is_first[1:] = labels[1:] != labels[:-1]
        return cls(np.flatnonzero(is_first), np.cumsum(is_first) - 1)

    def sum(self, values: Floats) -> Floats:
        return self._reduce(np.add, values)

    def norm(self, values: Floats) -> Floats:
        """By hypot, since squares in raw units may overflow or vanish."""
        return self._reduce(np.hypot, np.abs(values))

    def any(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce(np.logical_or, flags)

    def place_of_largest(self, values: Floats) -> Integers:
        """One place for each group."""
        return np.lexsort((-values, self.owner))[self.firsts]

    def _reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.asarray(operation.reduceat(values, self.firsts)[self.owner])
