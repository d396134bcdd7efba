"""One point in NumPy: a method on the columns nearest to active, then a check of the rest."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.certificate.rules import BROKE_DOWN, OUT_OF_STEPS, SOLVED
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.dssn import dssn
from ssnfit.solver.methods.pssn import pssn
from ssnfit.solver.methods.refinement import refine
from ssnfit.solver.methods.ssnal import ssnal
from ssnfit.solver.model.instance import Instance, Run

METHODS = {"dssn": dssn, "pssn": pssn, "ssnal": ssnal}
_ENOUGH_CURVATURE = 1e-4  # of ‖aⱼ‖²; with less, `auto` takes SSNAL
_FEWEST_CANDIDATES = 30
_MOST_ROUNDS = 200


def solve(problem: Instance, x: Floats, run: Run, good_start: float) -> tuple[Floats, int]:
    """A feasible point, and how its method ended. A start as good as `good_start` stands."""
    good_enough, chosen = good_start, np.empty(0, np.int64)
    for _ in range(_MOST_ROUNDS):
        scores = problem.penalty.excess(x, problem.slope(x)) / problem.norms / problem.target_norm
        if np.delete(scores, chosen).max(initial=-np.inf) <= good_enough:
            return x, SOLVED
        chosen = _choose(problem, x, scores) if run.working_sets else np.arange(x.size)
        found, left, status = _solve_on(problem.restrict(chosen), x[chosen], run)
        x = np.zeros(x.size)
        x[chosen] = found
        if status != SOLVED:
            return x, status
        good_enough = max(run.aim, left)  # go on only if a column outside is worse than these
    return x, OUT_OF_STEPS


def _choose(problem: Instance, x: Floats, scores: Floats) -> Integers:
    """The support, and about as many again of its strongest challengers."""
    support = np.union1d(x.nonzero()[0], problem.penalty.jacobian(x, problem.norms).active)
    scores[support] = np.inf
    wanted = min(2 * support.size, 2 * int(np.count_nonzero(scores > 0)) - support.size)
    cutoff = np.partition(scores, place := max(x.size - wanted - _FEWEST_CANDIDATES, 0))[place]
    return problem.penalty.complete(np.flatnonzero(scores >= cutoff))


def _solve_on(problem: Instance, start: Floats, run: Run) -> tuple[Floats, float, int]:
    names = [run.method]
    if run.method == "auto":
        is_curved = (problem.curvature >= _ENOUGH_CURVATURE * problem.squared_norms).all()
        names = ["dssn", "ssnal"] if is_curved else ["ssnal"]
    for name in names:
        try:
            x, status = METHODS[name](problem, start, run)
        except Unsolvable:
            x, status = start, BROKE_DOWN
        if status == SOLVED:
            return *_without_dust(problem, *refine(problem, x, run), run), SOLVED
    return (x if problem.objective(x) < problem.objective(start) else start), np.inf, status


def _without_dust(problem: Instance, x: Floats, left: float, run: Run) -> tuple[Floats, float]:
    """A column that ties with the threshold can be left a coefficient that is only rounding."""
    is_dust = (x != 0) & (np.abs(x) * problem.norms <= 100 * run.aim * problem.target_norm)
    if is_dust.any():
        cleaned, after = refine(problem, problem.penalty.project(np.where(is_dust, 0.0, x)), run)
        if after <= max(left, 0.01 * run.aim):
            return cleaned, after
    return x, left
