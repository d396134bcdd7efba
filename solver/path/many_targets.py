"""Many targets on one matrix, which share its summary and the inner products of its columns."""

import contextlib
import threading
from collections.abc import Callable

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import in_parallel, ranges, worth_using
from ssnfit.solver.certificate.points import COLD, Points, Starts, Targets, join
from ssnfit.solver.methods import ridge
from ssnfit.solver.methods.dictionary.engine import Dictionary
from ssnfit.solver.methods.dictionary.simplex import SimplexFaces
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.methods.numpy_engine import Engine, NumpyEngine
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path import chooser
from ssnfit.solver.path.solve import engine_of
from ssnfit.solver.path.stacked import Stacked

_ENTRIES_PER_CHUNK = 2**23  # targets × matrix entries: tens of milliseconds between reports


def strengths_for_each(problem: Problem) -> tuple[Floats, Floats]:
    loss, strengths = problem.loss, problem.spec.strengths
    count = len(loss.targets)
    unit = loss.total_weight if strengths.unit == "weight" else 1.0
    l1, l2 = np.full(count, strengths.l1[0] * unit), np.full(count, strengths.l2[0] * unit)
    if strengths.unit == "fraction":
        for first, stop in ranges(count, 1 + count * problem.n_features // 2**22):
            correlations = loss.operator.transposed_times(loss.targets[first:stop].T).T
            l1[first:stop] *= np.max(np.abs(correlations) / problem.scale, axis=1)
    return l1, l2


def solve_each(problem: Problem, l1: Floats, l2: Floats, threads: int) -> Points:
    """No target starts from another, so its answer does not depend on which are in the call."""
    count, solved = len(l1), None
    if chooser.takes_ridge(problem, l1, l2):
        solved = ridge.solve(problem, l2, threads, lambda done: problem.spec.progress(done, count))
    if solved is None:
        return _solve_from(0, problem, l1, l2, threads)
    points, left = solved
    if not left.size:
        return points
    first = int(left[0])  # they have one matrix and one l2, so most of the rest fail as well
    return join([points.part(0, first), _solve_from(first, problem, l1, l2, threads)])


def _solve_from(first: int, problem: Problem, l1: Floats, l2: Floats, threads: int) -> Points:
    count, solve_rows = len(l1) - first, _solver_of_rows(problem, l1[first:], l2[first:])

    def solve(part: tuple[int, int]) -> Points:
        rows = slice(*part)
        return prove(problem, solve_rows(l1[rows], l2[rows], rows), l1[rows], l2[rows], rows.start)

    work = count * problem.loss.operator.storage.size
    threads = worth_using(threads, 20 * work)
    chunks = ranges(count, max(threads, min(work // _ENTRIES_PER_CHUNK, count // 16)))
    chunks, parts = [(first + start, first + stop) for start, stop in chunks], []
    for (_, done), part in zip(chunks, in_parallel(solve, chunks, threads), strict=True):
        parts.append(part)
        problem.spec.progress(done, len(l1))
    return join(parts)


def _solver_of_rows(
    problem: Problem, l1: Floats, l2: Floats
) -> Callable[[Floats, Floats, slice], Points]:
    """It takes some targets' strengths and rows. Threads may share it."""
    route, by_newton = chooser.route_for_targets(problem, l1, l2), _Newton(problem, l1)
    if route == Route.SIMPLEX:
        with contextlib.suppress(np.linalg.LinAlgError):
            faces = SimplexFaces(problem, l2[0])
            return lambda l1, l2, rows: by_newton.finish(faces.solve(l1, rows), l1, l2, rows)
    if route == Route.DICTIONARY and problem.tikhonov is not None:
        return Stacked(problem, float(l2[0])).solve
    if route == Route.DICTIONARY:
        dictionary, least = Dictionary(problem), float(l2.min())
        if chooser.may_guess(problem, least, len(l1)) and dictionary.has_low_rank(least):
            return lambda l1, l2, rows: dictionary.solve(
                l1, l2, rows, dictionary.guess(l1, l2, rows)
            )
        if chooser.needs_no_guess(problem, least) or problem.spec.route == route:
            return dictionary.solve
    return by_newton.solve


class _Newton:
    """Each target from a cold start, on an engine for each thread."""

    def __init__(self, problem: Problem, l1: Floats) -> None:
        self._problem, self._route = problem, chooser.unscreened_route(problem, l1)
        self._own, self._numbers = threading.local(), np.arange(len(problem.target_norms))

    def solve(self, l1: Floats, l2: Floats, targets: Targets) -> Points:
        if self._route == Route.ACTIVE_SET:
            return self._by_active_set(l1, l2, self._numbers[targets])
        if not hasattr(self._own, "engine"):
            self._own.engine = engine_of(self._problem, self._route)
        return self._cold(self._own.engine, l1, l2, targets)

    def finish(self, points: Points, l1: Floats, l2: Floats, targets: Targets) -> Points:
        """Solve anew those that are not proved."""
        if not (left := np.flatnonzero(~points.converged(self._problem.spec.tol))).size:
            return points
        return points.replacing_at(
            left, self.solve(l1[left], l2[left], self._numbers[targets][left])
        )

    def _by_active_set(self, l1: Floats, l2: Floats, targets: Integers) -> Points:
        from ssnfit.solver.methods.active_set.engine import ActiveSet  # numba is slow to import

        problem, parts, done = self._problem, [], 0
        if not hasattr(self._own, "engine"):
            self._own.engine = ActiveSet(problem)
        phi, start = problem.penalty(1.0), np.array(problem.resting)
        if isinstance(phi, FixedSum):  # even shares, where the rows can tell all the columns apart
            is_tall = problem.n_features <= problem.n_rows
            start = phi.project(start) if is_tall else phi.corner(-problem.norm)
        while done < len(l1):
            parts.append(self._own.engine.follow(l1[done:], l2[done:], start, None, targets[done:]))
            done += len(parts[-1])
        points = join(parts)
        if not (left := np.flatnonzero(~points.converged(problem.spec.tol))).size:
            return points
        return points.replacing_at(
            left, self._cold(NumpyEngine(problem), l1[left], l2[left], targets[left])
        )

    def _cold(self, engine: Engine, l1: Floats, l2: Floats, targets: Targets) -> Points:
        zeros, pool = np.zeros(len(l1) + 1, np.int64), np.arange(self._problem.n_features)
        return engine.sweep(pool, l1, l2, Starts(zeros[1:], zeros, *COLD), targets)
