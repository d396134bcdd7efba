"""Which columns of a wide matrix the solver sees, and the proof that the rest are at rest."""

import numpy as np
from scipy import sparse

from solver.arrays import Floats, Integers
from solver.design import NO_SPARSE_PARTS, as_stored, sparse_parts
from solver.kernels.lanes import SINGLES
from solver.kernels.screen import (
    FALLS,
    IN_POOL,
    NEVER_MOVES,
    OUTSIDE,
    RISES,
    Ledger,
    Probes,
    screen,
)
from solver.kernels.single_products import UnitColumns
from solver.problem import Problem
from solver.threads import in_parallel, ranges, worth_using

_LEAST_ENTRIES = 2**16  # a smaller matrix is checked whole at every point, from the cache
_POOL_SHARE = 1 / 120  # of the columns; then checking the pool costs less than screening does
_FEWEST_CANDIDATES = 250


def is_worth_screening(problem: Problem) -> bool:
    if problem.couples_coefficients or not problem.spec.working_sets:
        return False
    large = problem.design.matrix.size > _LEAST_ENTRIES
    return bool(large and problem.n_features > 4 * _FEWEST_CANDIDATES)


class Screen:
    """Follows one path. kernels.screen has the mathematics."""

    def __init__(self, problem: Problem, first_l1: float, threads: int) -> None:
        design, matrix = problem.design, problem.design.matrix
        is_sparse = sparse.issparse(matrix)
        self._problem, self._threads = (
            problem,
            worth_using(threads, matrix.size * (1 + 4 * is_sparse)),
        )
        self._idle = (design.energy == 0) * np.int8(NEVER_MOVES)
        self._status = self._idle.copy()
        self._always = np.flatnonzero((problem.resting != 0) | (problem.l1_weight == 0))
        self._unit_weights = design.root_weights / np.sqrt(design.total_weight)
        self.pool: Integers = np.empty(0, np.int64)

        # The first pass gave Aᵀb, so b is the first probe.
        unit = first_l1 or 1.0
        self._probes = design.targets / unit
        bound = design.pull.copy() if problem.spec.lower.min() >= 0 else np.abs(design.pull)
        bound /= problem.norm
        bound += 1e-9 * problem.target_norms[0]  # far more than its rounding
        bound /= unit
        limit = problem.l1_weight / problem.norm
        self._overshoot = bound - limit if first_l1 else bound.copy()
        ways = (problem.upper > 0) * np.int8(RISES) | (problem.lower < 0) * np.int8(FALLS)
        self._ledger = Ledger(ways, limit, self._status, bound, self._overshoot)
        stored, by_rows = (np.empty((0, 0)), False) if is_sparse else as_stored(matrix)
        indptr, rows, values = sparse_parts(matrix) if is_sparse else NO_SPARSE_PARTS
        self._matrix = UnitColumns(
            stored=stored,
            by_rows=by_rows,
            slot=problem.slot,
            indptr=indptr,
            rows=rows,
            values=values,
            centre=design.centre,
            root_weights=design.root_weights,
            root_total_weight=np.sqrt(design.total_weight),
            norm=problem.norm,
        )

    def choose_pool(self, required: Integers, support_size: int, afresh: bool) -> None:
        """Add the required columns, and those that the last check found nearest to entering."""
        if afresh:
            resting = self.pool[self._overshoot[self.pool] <= 0]
            self._status[resting] = self._idle[resting]
        self._status[required] = self._status[self._always] = IN_POOL
        wanted = max(_FEWEST_CANDIDATES, int(self._status.size * _POOL_SHARE)) + support_size
        # A sample places the cutoff well enough. Its stride is odd, to miss regular patterns.
        stride = wanted // 64 | 1
        sample = self._overshoot[::stride][self._status[::stride] == OUTSIDE]
        rank = sample.size - 1 - wanted // stride
        self._admit(np.partition(sample, rank)[rank] if rank > 0 else -np.inf)

    def admit_all_suspects(self) -> None:
        self._admit(0.0)

    def count_clean(self, residuals: Floats, l1: Floats) -> int:
        """How many leading points are proved optimal outside the pool. All l1 are 0, or none."""
        probes = residuals / l1[:, None] if l1[0] else residuals
        length = _longest(probes)
        directions = np.empty((probes.shape[1] + 1, SINGLES), np.float32)
        scaled = probes / (length or 1.0)
        directions[:-1, : len(l1)], directions[-1, : len(l1)] = (
            scaled.T,
            scaled @ self._unit_weights,
        )
        directions[:, len(l1) :] = directions[:, len(l1) - 1 : len(l1)]
        scales, drift = self._relate(probes)
        batch = Probes(
            directions,
            len(l1),
            length,
            scales.min(),
            scales.max(),
            drift + 1e-12 * length,
            l1[0] > 0,
        )
        self._probes = probes

        def check(part: tuple[int, int]) -> int:
            return screen(self._matrix, self._ledger, batch, *part)

        parts = ranges(self._status.size, 1 if self._threads == 1 else 4 * self._threads)
        return min(in_parallel(check, parts, self._threads))

    def _relate(self, probes: Floats) -> tuple[Floats, float]:
        """Write each new probe as a multiple of the nearest old one, plus a remainder."""
        old = self._probes
        energies = np.maximum(np.vecdot(old, old), np.finfo(float).tiny)
        products = np.maximum(probes @ old.T, 0.0)
        nearest = np.argmax(products / np.sqrt(energies), axis=1)
        scales = products[np.arange(len(probes)), nearest] / energies[nearest]
        return scales, _longest(probes - scales[:, None] * old[nearest])

    def _admit(self, cutoff: float) -> None:
        self._status[np.flatnonzero((self._overshoot >= cutoff) & (self._status == OUTSIDE))] = (
            IN_POOL
        )
        self.pool = np.flatnonzero(self._status == IN_POOL)


def _longest(rows: Floats) -> float:
    return float(np.sqrt(np.vecdot(rows, rows).max())) * (1 + 1e-12)
