"""A path whose support grows to a large share of the rows, where Newton steps overshoot.

Newton's method follows it until then, and the homotopy from there on, for as long as it can.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import scipy_blas_on
from ssnfit.solver.certificate.points import COLD, Points, Start
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.homotopy.engine import HomotopyPath
from ssnfit.solver.methods.homotopy.pool import PoolIsFull
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.follow import Follower

LEAST_SUPPORT, _LEAST_SHARE = 160, 0.17
_FEWEST_POINTS = 24
_SHORT_STEP = 0.88  # of l1; in such steps Newton's method keeps up four times as far
_STRONG_RIDGE = 0.1  # of ‖aⱼ‖²; with more, conjugate gradients needs few iterations


def follow(
    follower: Follower, guess: Start | None, threads: int, report: Callable[[int], None]
) -> Points:
    """`guess` is near the first point's solution."""
    problem, l1, l2 = follower.problem, follower.l1, follower.l2
    least = least_support(problem, l1)
    while follower.done < len(l1):
        start = follower.recent[-1] if follower.recent else guess or COLD
        size, guess = start[0].size, None
        # On a fine path, the homotopy's first tableau costs as much as many Newton points.
        repays = size >= 2 * least or len(l1) - follower.done >= _FEWEST_POINTS or not _is_fine(l1)
        if size >= least and repays and not has_strong_ridge(problem, start[0], l2[follower.done]):
            with contextlib.suppress(Unsolvable), scipy_blas_on(threads):
                _follow_homotopy(follower, start, report)
            break
        # Batches are short near the change, so that Newton's method does not run far past it.
        fall = 0.1 if 10 * size < least else 0.5
        follower.advance(_stop_after(l1, follower.done, fall))
        report(follower.done)
    return follower.run(report)


def _follow_homotopy(follower: Follower, start: Start, report: Callable[[int], None]) -> None:
    """A full pool is begun again from the support alone, as long as that gains points."""
    while (first := follower.done) < len(follower.l1):
        l1, l2 = follower.l1[first:], follower.l2[first:]
        path = HomotopyPath(follower.problem, l1, l2, start, follower.l1[max(first - 1, 0)])
        try:
            for point in range(len(l1)):
                follower.accept(path.solve(point).by(Route.HOMOTOPY))
                report(follower.done)
        except PoolIsFull:
            if follower.done == first:
                raise
        start = follower.recent[-1]
        del path  # before the next takes as much memory


def _stop_after(l1: Floats, first: int, fall: float) -> int:
    """The end of a batch from this point, in which l1 moves by about this factor at most."""
    distance = np.abs(np.log(l1[first : first + 16] / l1[max(first - 1, 0)]))
    return first + max(1, int(np.argmax(np.append(distance > -np.log(fall), True))))


def least_support(problem: Problem, l1: Floats | None = None) -> float:
    """For a path of these strengths, or a cold start."""
    if problem.spec.route == Route.HOMOTOPY:
        return 1
    is_fine = l1 is not None and _is_fine(l1)
    return max(LEAST_SUPPORT * (4 if is_fine else 1), _LEAST_SHARE * problem.n_rows)


def _is_fine(l1: Floats) -> bool:
    return l1.size > 1 and bool(l1.min() >= l1.max() * _SHORT_STEP ** (l1.size - 1))


def has_strong_ridge(problem: Problem, columns: Integers, l2: float) -> bool:
    shares = l2 * problem.l2_weight[columns] / problem.norm[columns] ** 2
    strong = 10.0 if problem.spec.route == Route.HOMOTOPY else _STRONG_RIDGE
    return not columns.size or bool(np.median(shares) >= strong)
