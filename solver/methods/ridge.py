"""Ridge without bounds is linear, so one factorization serves every strength and target."""

import time
from collections.abc import Callable

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.limits import LARGEST_EXACT_TRACE, LARGEST_FACTOR
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import in_parallel, interruptibly, ranges, worth_using
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import FIRST_TARGET, Points
from ssnfit.solver.certificate.ridge_measurement import RidgeMeasurement
from ssnfit.solver.linear.ridge.factors import (
    Cholesky,
    GramFactor,
    RidgeSolver,
    Spectrum,
    Tridiagonal,
)
from ssnfit.solver.linear.ridge.lanczos import Lanczos
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.numpy_engine import new_run
from ssnfit.solver.model.matrices.ridge import RidgeMatrix
from ssnfit.solver.model.problem import Problem

_SMALL_SIDE = 32  # up to here, eigenvectors cost less than the calls that avoid them
_CHUNK_ENTRIES = 2**20, 2**22  # of coefficients or residuals at a time; more for a large matrix
# Costs, in the time that a product with a vector takes for a dense entry.
_SPARSE_ENTRY, _LANCZOS_STEP, _BLOCKED_OPERATION, _TRIDIAGONAL_CUBE = 3, 2e5, 1 / 24, 1 / 4
_LONG_WAIT = 1e8


@np.errstate(all="ignore")
def solve(
    problem: Problem, l2: Floats, threads: int, report: Callable[[int], None]
) -> tuple[Points, Integers] | None:
    """The points, and which of them are not proved. They have one target or one each.

    `report` hears how many points are done, for as long as all are proved.
    """
    began, matrix = time.perf_counter(), problem.ridge_matrix
    assert matrix is not None
    is_long = _factoring_cost(matrix, l2) > _LONG_WAIT
    try:
        solver, traces = (
            interruptibly(lambda: _prepare(problem, matrix, l2))
            if is_long
            else _prepare(problem, matrix, l2)
        )
        x, figures, proved = _solve_and_prove(problem, solver, l2, threads, report)
    except Unsolvable:
        return None
    figures[:, c.HAT_TRACE], figures[:, c.HAT_TRACE_ERROR] = traces
    points = _as_points(x, figures, time.perf_counter() - began).by(Route.RIDGE)
    return points, np.flatnonzero(~proved)


@np.errstate(all="ignore")
def _prepare(problem: Problem, matrix: RidgeMatrix, l2: Floats) -> tuple[RidgeSolver, Floats]:
    """The solver, and the hat matrices' traces with their errors, if they are wanted."""
    solver = _choose_solver(problem, matrix, l2)
    if not problem.spec.criteria:
        return solver, np.array([np.nan, 0.0])
    strengths, places = np.unique(l2, return_inverse=True)
    return solver, solver.hat_traces(strengths)[:, places]


def _choose_solver(problem: Problem, matrix: RidgeMatrix, l2: Floats) -> RidgeSolver:
    """Lanczos's method gets as many steps as a factor would cost, if it is likely to need fewer."""
    spec, targets, side = problem.spec, problem.loss.targets, matrix.side
    can_factor, weakest = side <= LARGEST_FACTOR, float(l2[l2 > 0].min())
    if can_factor and spec.leave_one_out:
        return Spectrum.of(matrix)
    if not (spec.criteria and side <= LARGEST_EXACT_TRACE):
        budget = _factoring_cost(matrix, l2) / len(targets) if can_factor else np.inf
        likely = 14 * np.sqrt(1 + 4 * matrix.trace / side / weakest)  # for a random matrix
        if likely * _step_cost(matrix) < budget:
            room = min(side, LARGEST_FACTOR**2 // side + 1)
            if len(targets) > 1 or (len(l2) == 1 and (likely > room or not spec.criteria)):
                raise Unsolvable  # with nothing to share, conjugate gradients is better
            # Keeping k vectors orthogonal costs k²·side.
            most_steps = int(min(budget / _step_cost(matrix), np.sqrt(budget / side) + 1, room))
            lanczos = Lanczos(matrix, targets[0], weakest, new_run(spec).aim, most_steps)
            if lanczos.is_complete or not can_factor:
                return lanczos
    if weakest == l2.max() and l2.all():
        return Cholesky(matrix, weakest)
    return Spectrum(matrix) if side <= _SMALL_SIDE else Tridiagonal(matrix)


def _step_cost(matrix: RidgeMatrix) -> float:
    storage = matrix.operator.storage
    is_full = storage.size >= storage.shape[0] * storage.shape[1]
    return 2 * storage.size * (1 if is_full else _SPARSE_ENTRY) + _LANCZOS_STEP


def _factoring_cost(matrix: RidgeMatrix, l2: Floats) -> float:
    side, length = matrix.side, max(matrix.operator.shape)
    if matrix.is_sparse:
        gram = 10 * (matrix.operator.storage.size**2 / length + side**2)
    else:
        gram = side * length * (4 + side * _BLOCKED_OPERATION)
    return gram + side**3 * (_BLOCKED_OPERATION / 2 if np.ptp(l2) == 0 else _TRIDIAGONAL_CUBE)


def _solve_and_prove(
    problem: Problem, solver: RidgeSolver, l2: Floats, threads: int, report: Callable[[int], None]
) -> tuple[Floats, Floats, np.ndarray]:
    count, tol, operator = len(l2), problem.spec.tol, problem.loss.operator
    x, figures = np.empty((count, problem.n_features)), np.empty((count, c.N_FIGURES))
    measurement, proved = RidgeMeasurement(problem, solver.matrix), np.zeros(count, bool)

    @np.errstate(all="ignore")
    def solve_chunk(part: tuple[int, int]) -> int:
        points = slice(*part)
        targets = points if len(problem.target_norms) > 1 else FIRST_TARGET
        solver.coefficients(problem.loss.targets[targets], l2[points], x[points])
        found = measurement.measure(x[points], l2[points], targets)
        holds = c.has_converged(found.T, tol)
        if not holds.all() and isinstance(solver, GramFactor):
            first = int(np.argmin(holds))
            rest = slice(points.start + first, points.stop)
            targets = rest if targets is points else targets
            measurement.examine(solver, x[rest], l2[rest], targets, found[first:])
            holds = c.has_converged(found.T, tol)
        figures[points] = found
        proved[points] = holds & (l2[points] > 0) & np.isfinite(found[:, c.OBJECTIVE])
        return points.stop

    least, most = _CHUNK_ENTRIES
    entries = min(max(least, operator.storage.size // 2), most)
    threads = worth_using(threads, count * operator.storage.size / 4)
    chunks = ranges(count, max(threads, -(-count * max(operator.shape) // entries)))
    for done in in_parallel(solve_chunk, chunks, threads):
        if proved[:done].all():
            report(done)
    return x, figures, proved


def _as_points(x: Floats, figures: Floats, seconds: float) -> Points:
    """Each point has taken one full Newton step."""
    (count, n_features), is_used = x.shape, x != 0
    if is_used.all():
        sizes, values = np.full(count, n_features), x.ravel()
        indices = np.tile(np.arange(n_features), count)
    else:
        sizes, values = np.count_nonzero(is_used, axis=1), x[is_used]
        indices = np.broadcast_to(np.arange(n_features), x.shape)[is_used]
    ends, steps = np.zeros(count + 1, np.int64), np.ones((count, 3))
    ends[1:], steps[:, 0], steps[:, 2] = sizes.cumsum(), figures[:, c.KKT_RELATIVE], sizes
    each = np.full(count, seconds / count)
    return Points(figures, ends, indices, values, np.arange(count + 1), steps, each)
