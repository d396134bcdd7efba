"""Chooses how a path is solved."""

from collections.abc import Callable, Sequence

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate.points import Points, Start
from ssnfit.solver.methods import ridge
from ssnfit.solver.methods.engine import are_kernels_ready, has_kernels
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path import cold_start, large_support
from ssnfit.solver.path.engines import engine_for
from ssnfit.solver.path.follow import Follower

_LEAST_SCREENED_WORK = 2**22  # entries × points; with less, each is checked on the whole matrix
_FEWEST_SCREENED_COLUMNS = 1000


def follow_path(
    problem: Problem,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
    report: Callable[[int], None],
) -> Points:
    """A point without a start goes on from the one before. `report` hears how many are done."""
    is_ridge = not any(starts) and ridge.suits(problem, l1, l2)
    solved = ridge.solve(problem, l2, threads, report) if is_ridge else None
    if solved is None:
        return _follow(problem, l1, l2, starts, threads, report)
    points, left = solved
    if not left.size:
        return points
    count = len(points) - left.size
    again = _follow(
        problem, l1[left], l2[left], [None] * left.size, threads, lambda done: report(count + done)
    )
    return points.replacing({at: again.part(k, k + 1) for k, at in enumerate(left.tolist())})


def _follow(
    problem: Problem,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
    report: Callable[[int], None],
) -> Points:
    if not large_support.may_be_large(problem, l1, starts):
        return _follower(problem, l1, l2, starts, threads).run(report)
    lead, guess = (np.empty(0), None) if starts[0] else cold_start.approach(problem, l1[0], l2[0])
    starts = [guess or starts[0], *starts[1:]]
    l1, l2 = np.append(lead, l1), np.append(np.full(lead.size, l2[0]), l2)
    follower = _follower(problem, l1, l2, [None] * lead.size + list(starts), threads)
    points = large_support.follow(
        follower, guess, threads, lambda done: report(max(done - lead.size, 0))
    )
    if not lead.size:
        return points
    return points.part(lead.size, len(points)).after(points.part(0, lead.size))


def _follower(
    problem: Problem, l1: Floats, l2: Floats, starts: Sequence[Start | None], threads: int
) -> Follower:
    storage = problem.loss.operator.storage
    if isinstance(storage, Monomials) and are_kernels_ready(storage.size, len(l1)):
        from ssnfit.solver.path.screening.unstored import (
            UnstoredFollower,  # imports numba, which is slow
        )

        return UnstoredFollower(problem, l1, l2, starts, threads)
    if _is_worth_screening(problem, l1) and has_kernels(problem, len(l1)):
        from ssnfit.solver.path.screening.follower import (
            ScreenedFollower,  # imports numba, which is slow
        )

        return ScreenedFollower(problem, l1, l2, starts, threads)
    return Follower(problem, engine_for(problem, len(l1)), l1, l2, starts)


def _is_worth_screening(problem: Problem, l1: Floats) -> bool:
    spec = problem.spec
    if problem.tikhonov is not None or not spec.working_sets:
        return False
    if not l1.any() and spec.lower.max() < 0 < spec.upper.min():
        return False  # ridge leaves no column at rest
    large = problem.loss.operator.storage.size * len(l1) > _LEAST_SCREENED_WORK
    return large and problem.n_features > _FEWEST_SCREENED_COLUMNS
