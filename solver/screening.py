"""Which columns of a wide dense matrix the solver sees, and the proof that the rest are at rest."""

import numpy as np
from scipy import sparse

from solver.arrays import Floats, Integers
from solver.design import as_stored
from solver.kernels.screen import IN_POOL, NEVER_MOVES, OUTSIDE, Ledger, Probes, screen
from solver.problem import Problem
from solver.threads import in_parallel, ranges, worth_using

_LEAST_ENTRIES = 2**17  # a smaller matrix is checked whole at every point, from the cache
_POOL_SHARE = 1 / 40  # of the columns; then checking the pool costs about what screening does
_FEWEST_CANDIDATES = 300
STATS = {}


def is_worth_screening(problem: Problem) -> bool:
    matrix = problem.design.matrix
    if sparse.issparse(matrix) or problem.couples_coefficients or not problem.spec.working_sets:
        return False
    return bool(matrix.size > _LEAST_ENTRIES and problem.n_features > 4 * _FEWEST_CANDIDATES)


class Screen:
    """Follows one path. kernels.screen has the mathematics."""

    def __init__(self, problem: Problem, first_l1: float, threads: int) -> None:
        design, size = problem.design, problem.n_features
        self._problem, self._threads = problem, worth_using(threads, design.matrix.size)
        self._idle = np.where(design.energy == 0, np.int8(NEVER_MOVES), np.int8(OUTSIDE))
        self._status = self._idle.copy()
        self._always = np.flatnonzero((problem.resting != 0) | (problem.l1_weight == 0))
        self.pool: Integers = np.empty(0, np.int64)

        # The first pass gave Aᵀb, so b is the first probe.
        unit = first_l1 or 1.0
        self._probes = design.targets / unit
        if problem.spec.lower.min() >= 0:
            bound = design.pull / problem.norm
        else:
            bound = np.abs(design.pull) / problem.norm
        bound += 1e-9 * problem.target_norms[0]
        bound /= unit
        self._overshoot = bound - (first_l1 > 0) * problem.l1_weight / problem.norm
        self._forecast = np.full(size, -np.inf)
        self._ledger = Ledger(
            *as_stored(design.matrix),
            design.centre,
            design.root_weights,
            self._status,
            bound,
            self._overshoot,
            self._forecast,
        )
        self._priority = self._overshoot

    def renew_pool(self, required: Integers, support_size: int) -> None:
        """The required columns, and those that look likeliest to enter."""
        self._status[self.pool] = self._idle[self.pool]
        self._status[required] = self._status[self._always] = IN_POOL
        self._admit_best(self._priority, support_size)

    def grow_pool(self, support_size: int) -> None:
        """Add the columns that the last check found worst."""
        self._admit_best(self._overshoot, support_size)

    def admit_all_suspects(self) -> None:
        self._admit(self._overshoot > 0)

    def count_clean(self, residuals: Floats, l1: Floats, later_l1: float) -> int:
        """How many of the leading points are proved optimal outside the pool.

        Either every l1 is 0 or none is. `later_l1` is where the next batch will end.
        """
        probes = residuals / np.where(l1 > 0, l1, 1.0)[:, None]
        length = float(np.sqrt(np.einsum("ij,ij->i", probes, probes).max())) * (1 + 1e-12)
        guess = probes[-1]
        if len(l1) > 1 and later_l1 > 0 and l1[-1] != l1[-2]:
            reach = np.clip(np.log(later_l1 / l1[-1]) / np.log(l1[-1] / l1[-2]), 0, 64)
            guess = guess + reach * FORECAST * (probes[-1] - probes[-2])
        directions = (np.vstack([probes, guess]) / (length or 1.0)).astype(np.float32)
        scales, drift = self._relate(probes)
        batch = Probes(
            directions, length, scales.min(), scales.max(), drift + 1e-12 * length, float(l1[0] > 0)
        )
        self._probes = probes

        def check(part: tuple[int, int]) -> int:
            return screen(self._ledger, self._problem.penalty, batch, *part)

        parts = ranges(self._problem.n_features, 1 if self._threads == 1 else 4 * self._threads)
        clean = min(in_parallel(check, parts, self._threads))
        self._priority = self._forecast
        STATS.setdefault("log", []).append(
            (len(l1), clean, self.pool.size, round(float(np.isfinite(self._forecast).mean()), 2))
        )
        return clean

    def _relate(self, probes: Floats) -> tuple[Floats, float]:
        """Write each new probe as a multiple of the nearest old one, plus a remainder."""
        old = self._probes
        energies = np.maximum(np.einsum("ij,ij->i", old, old), np.finfo(float).tiny)
        products = np.maximum(probes @ old.T, 0.0)
        nearest = np.argmax(products / np.sqrt(energies), axis=1)
        scales = products[np.arange(len(probes)), nearest] / energies[nearest]
        remainders = probes - scales[:, None] * old[nearest]
        return scales, float(np.sqrt(np.einsum("ij,ij->i", remainders, remainders).max()))

    def _admit_best(self, priority: Floats, support_size: int) -> None:
        size = self._problem.n_features
        wanted = max(_FEWEST_CANDIDATES, int(size * _POOL_SHARE)) + support_size
        # A sample places the cutoff well enough. Its stride is odd, to miss regular patterns.
        stride = wanted // 128 | 1
        sample = priority[::stride][self._status[::stride] == OUTSIDE]
        rank = sample.size - 1 - wanted // stride
        cutoff = np.partition(sample, rank)[rank] if rank > 0 else -np.inf
        self._admit(priority >= cutoff if cutoff > -np.inf else priority > cutoff)

    def _admit(self, wanted: np.ndarray) -> None:
        self._status[np.flatnonzero(wanted & (self._status == OUTSIDE))] = IN_POOL
        self.pool = np.flatnonzero(self._status == IN_POOL)


FORECAST = 0.5
