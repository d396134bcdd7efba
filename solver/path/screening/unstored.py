"""A screened path on monomials that are not stored. Only the pool's columns are built."""

from collections.abc import Sequence

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.limits import built_columns
from ssnfit.solver.certificate.points import Start
from ssnfit.solver.methods.semismooth.engine import KernelEngine
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.screening.follower import ScreenedFollower
from ssnfit.solver.path.screening.monomials import Halves, read_monomials


class BuildingEngine(KernelEngine):
    def load(self, columns: Integers) -> None:
        """Out of room, it starts afresh. So do the factors, which read earlier columns."""
        storage = self._problem.loss.operator.storage
        assert isinstance(storage, Monomials)
        missing = columns[self._slot[columns] < 0] if self._slot.size else columns
        if not self._slot.size or self._n_loaded + missing.size > len(self._dense):
            room = max(built_columns(*storage.shape), columns.size + columns.size // 2)
            self._dense = np.empty((room, storage.shape[0]))
            self._slot, self._n_loaded, missing = np.full(storage.shape[1], -1), 0, columns
            self._make_records(0.0)
        storage.write(missing, self._dense[self._n_loaded :])
        self._slot[missing] = self._n_loaded + np.arange(missing.size)
        self._n_loaded += missing.size


class UnstoredFollower(ScreenedFollower):
    engine_class = BuildingEngine

    def __init__(
        self, problem: Problem, l1: Floats, l2: Floats, starts: Sequence[Start | None], threads: int
    ) -> None:
        super().__init__(problem, l1, l2, starts, threads)
        storage = problem.loss.operator.storage
        assert isinstance(storage, Monomials)
        heads, head_peaks = _over_peaks(storage.heads * problem.loss.operator.root_weights)
        tails, tail_peaks = _over_peaks(storage.tails)
        factors = storage.head_factors.ravel()
        self._halves = Halves(
            storage.features,
            factors,
            storage.ends,
            storage.tails,
            heads,
            tails,
            head_peaks,
            tail_peaks,
        )

    def read(self, unproved: Integers) -> int:
        return read_monomials(self._halves, self.engine.columns, self._bounds, unproved)


def _over_peaks(table: Floats) -> tuple[np.ndarray, Floats]:
    peaks = np.maximum(table.max(axis=1), -table.min(axis=1))
    singles = np.empty(table.shape, np.float32)
    np.divide(table, np.where(peaks, peaks, 1.0)[:, None], out=singles)
    return singles, peaks
