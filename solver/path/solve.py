"""One target's points under squared error, by the route that the chooser gives.

Kernels are imported where they are used, since numba takes a second to load.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate.points import Points, Start, Starts
from ssnfit.solver.methods import ridge
from ssnfit.solver.methods.dictionary.engine import Dictionary
from ssnfit.solver.methods.numpy_engine import Engine, NumpyEngine, new_run
from ssnfit.solver.methods.sum_start import feasible_start
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path import chooser, cold_start, large_support
from ssnfit.solver.path.active_set import follow_active_set
from ssnfit.solver.path.follow import Follower


def solve_path(
    problem: Problem,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
    report: Report,
) -> Points:
    """A point without a start goes on from the one before. The exact method is not tried."""
    match chooser.route_for_path(problem, l1, l2, starts):
        case Route.RIDGE:
            return _by_ridge(problem, l1, l2, threads, report)
        case Route.DICTIONARY:
            points = Dictionary(problem).solve(l1, l2)
            report(len(l1))
            return points
        case Route.HOMOTOPY:
            return _by_homotopy(problem, l1, l2, starts, threads, report)
    return _by_newton(problem, l1, l2, starts, threads, report)


def engine_of(problem: Problem, route: Route) -> Engine:
    """An engine keeps factors from one sweep to the next, so it serves one thread."""
    if route != Route.SEMISMOOTH:
        return NumpyEngine(problem)
    from ssnfit.solver.methods.semismooth.engine import KernelEngine

    return KernelEngine(problem)


def _by_ridge(problem: Problem, l1: Floats, l2: Floats, threads: int, report: Report) -> Points:
    solved = ridge.solve(problem, l2, threads, report)
    if solved is None:
        return _by_newton(problem, l1, l2, [None] * len(l1), threads, report)
    points, left = solved
    if not left.size:
        return points
    count, cold = len(points) - left.size, [None] * left.size
    again = _by_newton(
        problem, l1[left], l2[left], cold, threads, lambda done: report(count + done)
    )
    return points.replacing_at(left, again)


def _by_homotopy(
    problem: Problem,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
    report: Report,
) -> Points:
    """Newton's method leads, until the support is large."""
    engine = partial(engine_of, problem, chooser.unscreened_route(problem, l1[:1]))
    lead, guess = (
        (np.empty(0), None) if starts[0] else cold_start.approach(problem, engine, l1[0], l2[0])
    )
    starts = [*[None] * lead.size, guess or starts[0], *starts[1:]]
    l1, l2 = np.append(lead, l1), np.append(np.full(lead.size, l2[0]), l2)
    follower = _follower(problem, chooser.newton_route(problem, l1), l1, l2, starts, threads)
    points = large_support.follow(
        follower, guess, threads, lambda done: report(max(done - lead.size, 0))
    )
    return (
        points.part(lead.size, len(points)).after(points.part(0, lead.size))
        if lead.size
        else points
    )


def _by_newton(
    problem: Problem,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
    report: Report,
) -> Points:
    route = chooser.newton_route(problem, l1)
    if route != Route.ACTIVE_SET:
        return _follower(problem, route, l1, l2, starts, threads).run(report)
    from ssnfit.solver.methods.active_set.engine import ActiveSet

    @np.errstate(all="ignore")
    def begin(x: Floats, l1: float, l2: float) -> tuple[Floats, None]:
        if problem.spec.sum_to is None:
            return np.clip(x, problem.lower, problem.upper), None
        return feasible_start(
            problem.instance(l1, l2), x, new_run(problem.spec), likes_corner=True
        ), None

    def finish(x: Floats, l1: float, l2: float) -> Points:
        start = Starts.of([(np.flatnonzero(x), x[x != 0])])._replace(are_solutions=False)
        return NumpyEngine(problem).sweep(np.arange(x.size), np.array([l1]), np.array([l2]), start)

    sizes = problem.n_features, problem.spec.tol
    return follow_active_set(ActiveSet(problem), begin, finish, (l1, l2), starts, *sizes, report)


def _follower(
    problem: Problem,
    route: Route,
    l1: Floats,
    l2: Floats,
    starts: Sequence[Start | None],
    threads: int,
) -> Follower:
    if route != Route.SCREENED:
        return Follower(problem, engine_of(problem, route), l1, l2, starts)
    from ssnfit.solver.path.screening.follower import ScreenedFollower
    from ssnfit.solver.path.screening.unstored import UnstoredFollower

    is_unstored = isinstance(problem.loss.operator.storage, Monomials)
    return (UnstoredFollower if is_unstored else ScreenedFollower)(problem, l1, l2, starts, threads)
