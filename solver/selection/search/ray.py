"""The strengths that a search ranges over: each target's strongest pair, and its multiples."""

from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.problem import Problem

DECADE = float(np.log(10))


@dataclass(frozen=True)
class Ray:
    """A *level* is the logarithm of a multiple. The automatic path starts at level 0."""

    l1: Floats
    l2: Floats
    total: Floats  # each target's sum of squares
    natural: Floats  # the level at which the penalty leaves about half of the target unexplained
    usual_end: float  # the automatic path's last level
    faintest_end: float  # the same for the column in the smallest unit
    early_end: float | None = None  # a level past which a criterion is known to gain nothing

    def at(self, targets: Integers, levels: Floats) -> tuple[Floats, Floats]:
        """`levels` has a row for each target. At −∞ there is no penalty."""
        multiples = np.exp(levels)
        return self.l1[targets, None] * multiples, self.l2[targets, None] * multiples


def ray_of(problem: Problem, l1: Floats, l2: Floats, correlations: Floats) -> Ray:
    """Each has a row for each target: its automatic path, and Aᵀb."""
    squares, total = problem.loss.operator.squared_norms, problem.total_squares
    counts = (problem.l2_weight > 0) & (squares > 0) & (problem.lower < problem.upper)
    sizes = squares[counts] / problem.l2_weight[counts]
    spread = float(np.log(sizes.min() / sizes.max())) if sizes.size else 0.0
    natural = np.zeros(len(l1))
    if sizes.size and not l1.any():
        # Ridge halves a direction whose eigenvalue is l2. This is the mean one that b lies along.
        weights = np.divide(1.0, problem.l2_weight, out=np.zeros(counts.size), where=counts)
        along = correlations**2 @ weights / np.where(total, total, 1.0)
        natural = np.log(np.maximum(along, sizes.min()) / (100 * sizes.sum()))
    usual_end = float(np.log(last_over_first(l1[0], l2[0])))
    faintest_end = usual_end + spread * (1 if l2.any() else 0.5)
    return Ray(l1[:, 0], l2[:, 0], total, natural, usual_end, faintest_end)


def last_over_first(l1: Floats, l2: Floats) -> float:
    return float((l1[-1] + l2[-1]) / (l1[0] + l2[0]))
