"""The one place that decides which route solves a run of points.

A route is taken if it *can* serve the problem and *suits* it, and the first such in a list wins.
Whatever a route leaves unproved goes on down: to the general methods in NumPy, which serve every
matrix and penalty, and last to the exact method. So a choice here costs time, never the answer.

The choice rests on the problem's shape, its kind of penalty and its strengths. The options
`method`, `linear_solver` and `working_sets` name parts of the paper's methods, and so keep a fit to
those. The library's option `route` takes the place of *suits*.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.jit import compiler
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate.points import Start
from ssnfit.solver.model.compression import is_worth_compressing
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.matrices.compact import Compact
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.foreign import MOST_COPIED, at_hand, is_foreign
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.matrices.storage import Storage
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path.large_support import LEAST_SUPPORT, least_support

# Compiling is waited for if NumPy would need long. These are its seconds.
_NUMPY_A_POINT, _NUMPY_AN_ENTRY, _STEPS_UNDER_A_LINK = 2e-3, 1e-8, 4
# With fewer points and less work (entries × points), Newton is done before ridge has a factor.
_FEWEST_RIDGE_POINTS, _LEAST_RIDGE_WORK = 16, 2**17
# A dictionary is written out with its Gram matrix. Up to so many columns, admitting one at a time
# is fast whatever the support. A ridge below this share of ‖aⱼ‖² leaves NNLS a small support.
_DICTIONARY_ENTRIES, _FEW_COLUMNS, _LITTLE_RIDGE = 2**21, 64, 1e-6
_MOST_GUESSED_COLUMNS, _COLUMNS_A_TARGET = 400, 20  # for targets to repay an eigendecomposition
_MOST_STACKED_COLUMNS = 200  # smoothing makes a support large, and it grows a column at a time
_MOST_SIMPLEX_COLUMNS, _FEWEST_SIMPLEX_TARGETS = 8, 64  # every face is inverted: 2⁸ of them
# With less work (entries × points) or fewer columns, checking each point on all of them is cheaper.
_LEAST_SCREENED_WORK, _FEWEST_SCREENED_COLUMNS = 2**22, 1000
_MOST_HOMOTOPY_ROWS = 5000  # its pool is dense
_LEAST_GAP_BY_DESCENT = 1e-3  # for a smaller one the homotopy is as quick, and exact
# A sparse entry costs about five dense ones. The work is entries × points.
_MOST_FILLED, _LEAST_WORK_TO_THIN = 0.15, 2**24
_SAMPLED = 200  # rows, and columns, that show how full a matrix is
_ROWS_TO_SCAN = 100  # for each column; with fewer, a sample of the rows is most of them
_MOST_SCANNED_POINTS = 3  # each takes about ten scans, so a path is quicker on a copy


def matrix_to_solve(matrix: AnyMatrix, spec: Spec, many_targets: bool) -> AnyMatrix:
    """The kernels read only arrays of doubles and sparse matrices.

    Any other is written out, unless it is large and can be pooled or scanned. One that can be
    neither, and is too large to write out, is left to the general methods.
    """
    is_asked = spec.route in (Route.POOLED, Route.SCANNED)
    if not is_asked and matrix.shape[0] * matrix.shape[1] <= MOST_COPIED:
        return at_hand(matrix)
    storage, is_squared = matrix, spec.loss == "squared"
    if isinstance(matrix, np.ndarray):
        storage = Compact(matrix)
        # A likelihood's kernels would copy an array that is stored by rows.
        is_ready = is_squared or (matrix.flags.f_contiguous and not takes_scans(storage, spec))
        if is_ready and not is_asked:
            return matrix
    if not is_foreign(storage) or many_targets or spec.needs_multipliers:
        return at_hand(matrix)
    if is_squared:
        is_tall = is_worth_compressing(storage, len(spec.strengths.l1)) and not spec.leave_one_out
    else:
        is_tall = takes_scans(storage, spec)
    return storage if is_tall or (_can_pool(spec) and spec.strengths.l1.all()) else at_hand(matrix)


def matrix_to_step_on(matrix: AnyMatrix, spec: Spec) -> AnyMatrix:
    """Under a likelihood every step reads whole columns, and a table's indicators are mostly 0."""
    if not isinstance(matrix, np.ndarray):
        return matrix
    if matrix.size * len(spec.strengths.l1) >= _LEAST_WORK_TO_THIN:
        sample = matrix[:: 1 + len(matrix) // _SAMPLED, :: 1 + matrix.shape[1] // _SAMPLED]
        if np.count_nonzero(sample) <= _MOST_FILLED * sample.size:
            return sparse.csc_array(matrix)
    return np.asfortranarray(matrix)


def takes_scans(matrix: AnyMatrix, spec: Spec) -> bool:
    """Under any loss but squared error, which needs only a tall matrix's moments."""
    can, (rows, columns) = is_foreign(matrix) and issubclass(spec.loss_type, RowLoss), matrix.shape
    suits = rows >= _ROWS_TO_SCAN * columns
    if can and matrix.may_write_out:
        suits = suits and len(spec.strengths.l1) <= _MOST_SCANNED_POINTS
    elif can and not (_can_pool(spec) and spec.strengths.l1.all()):
        suits = is_worth_compressing(matrix, 100)
    is_free = spec.method == spec.linear_solver == "auto"
    return can and is_free and (suits if spec.route is None else spec.route == Route.SCANNED)


def takes_pools(problem: Problem, l1: Floats) -> bool:
    """For a foreign matrix. With no l1, the pool is every column that can move."""
    movable = np.count_nonzero(problem.lower < problem.upper)
    return _can_pool(problem.spec) and bool(l1.all() or movable * problem.n_rows <= MOST_COPIED)


def route_for_path(
    problem: Problem, l1: Floats, l2: Floats, starts: Sequence[Start | None]
) -> Route:
    """For one target under squared error. A point without a start goes on from the one before."""
    is_cold, count = not any(starts), len(l1)
    if is_cold and takes_ridge(problem, l1, l2):
        return Route.RIDGE
    # On few columns and rows, the other routes' fixed costs would be most of the fit.
    is_short = bool(problem.gram_rounding) or (count == 1 and _is_like_nnls(problem, l2[0]))
    suits = is_short and problem.n_features <= _FEW_COLUMNS
    if is_cold and _is_wanted(problem, Route.DICTIONARY, suits) and can_write_out(problem, count):
        return Route.DICTIONARY
    grows_large = _may_grow_large(problem, l1) and not _suits_descent(problem, l1)
    if _is_wanted(problem, Route.HOMOTOPY, grows_large) and (
        _is_plain(problem) and l1.all() and not any(starts[1:])
    ):
        return Route.HOMOTOPY
    return newton_route(problem, l1)


def newton_route(problem: Problem, l1: Floats) -> Route:
    """Of the routes that go from point to point by Newton steps. The homotopy begins on one."""
    spec, storage = problem.spec, problem.loss.operator.storage
    is_coupled = not spec.is_separable
    suits = is_coupled or _suits_descent(problem, l1)
    if _is_wanted(problem, Route.ACTIVE_SET, suits) and _has_active_set(problem, storage, len(l1)):
        return Route.ACTIVE_SET
    if is_coupled or spec.route == Route.GENERAL or not _has_kernels(storage, len(l1), Monomials):
        return Route.GENERAL
    is_large = (
        storage.size * len(l1) > _LEAST_SCREENED_WORK
        and problem.n_features > _FEWEST_SCREENED_COLUMNS
    )
    can_rest = l1.any() or not spec.lower.max() < 0 < spec.upper.min()
    can_screen = can_rest and spec.working_sets and problem.tikhonov is None
    if isinstance(storage, Monomials) or (
        can_screen and _is_wanted(problem, Route.SCREENED, is_large)
    ):
        return Route.SCREENED
    return Route.SEMISMOOTH


def route_for_targets(problem: Problem, l1: Floats, l2: Floats) -> Route:
    """For many targets under squared error, with strengths for each. Ridge is tried before."""
    spec, n, count = problem.spec, problem.n_features, len(l1)
    is_simplex = (spec.sum_to or 0.0) > 0 and not spec.lower.any() and spec.upper.min() == np.inf
    can_share_faces = (
        is_simplex
        and n <= _MOST_SIMPLEX_COLUMNS
        and not (np.ptp(l2) or spec.groups or spec.penalty)
    )
    if (
        can_share_faces
        and _is_free(problem)
        and problem.tikhonov is None
        and _is_wanted(problem, Route.SIMPLEX, count >= _FEWEST_SIMPLEX_TARGETS)
    ):
        return Route.SIMPLEX
    if _can_stack(problem, l2) and _is_wanted(
        problem, Route.DICTIONARY, n <= _MOST_STACKED_COLUMNS
    ):
        return Route.DICTIONARY
    least = float(l2.min())
    suits = needs_no_guess(problem, least) or may_guess(problem, least, count)
    if _is_wanted(problem, Route.DICTIONARY, suits) and can_write_out(problem, count):
        return Route.DICTIONARY
    return unscreened_route(problem, l1)


def unscreened_route(problem: Problem, l1: Floats) -> Route:
    """Screening serves one target's path on all its columns, and nothing else."""
    route = newton_route(problem, l1)
    if route != Route.SCREENED:
        return route
    is_stored = isinstance(problem.loss.operator.storage, Dense | Sparse)
    return Route.SEMISMOOTH if is_stored else Route.GENERAL


def route_for_loss(glm: Glm, n_points: int) -> Route:
    """For any loss but squared error. Proximal Newton gives its steps to the routes above."""
    can = glm.has_best_levels and _is_wanted(glm.problem, Route.ACTIVE_SET, True)
    steps = _STEPS_UNDER_A_LINK * n_points * glm.loss.n_outputs**2
    is_compiled = can and _has_active_set(glm.problem, glm.columns.storage, steps)
    return Route.ACTIVE_SET if is_compiled else Route.PROXIMAL_NEWTON


def takes_ridge(problem: Problem, l1: Floats, l2: Floats) -> bool:
    """Ridge without bounds is linear, so one factor serves every strength and target."""
    spec, storage = problem.spec, problem.loss.operator.storage
    if l1.any() or not l2.any() or isinstance(storage, Implicit):
        return False
    work = len(l2) * problem.n_rows * problem.n_features
    suits = len(l2) >= _FEWEST_RIDGE_POINTS or work >= _LEAST_RIDGE_WORK
    is_free = spec.method == spec.linear_solver == "auto"
    return _is_wanted(problem, Route.RIDGE, suits) and is_free and problem.ridge_matrix is not None


def can_write_out(problem: Problem, n_points: int) -> bool:
    """As a dictionary."""
    is_small = problem.n_features * max(problem.n_features, problem.n_rows) <= _DICTIONARY_ENTRIES
    return is_small and _is_plain(problem) and _has_kernels(problem.loss.operator.storage, n_points)


def needs_no_guess(problem: Problem, l2: float) -> bool:
    """Whether a dictionary's targets are quick from zero, one column at a time."""
    return problem.n_features <= _FEW_COLUMNS or _is_like_nnls(problem, l2)


def may_guess(problem: Problem, l2: float, n_targets: int) -> bool:
    """Whether they could start from a guess on the matrix's leading singular vectors."""
    is_small = problem.n_features <= min(_MOST_GUESSED_COLUMNS, _COLUMNS_A_TARGET * n_targets)
    return bool(l2 and is_small and problem.l2_weight.all())


def _can_stack(problem: Problem, l2: Floats) -> bool:
    """Whether one dictionary, with the Tikhonov rows below it, serves every target."""
    if problem.tikhonov is None or np.ptp(l2) or not problem.spec.is_separable:
        return False
    rows, n = problem.n_rows + problem.tikhonov.shape[0], problem.n_features
    is_small = n * max(n, rows) <= _DICTIONARY_ENTRIES
    return is_small and _is_free(problem) and _has_kernels(problem.loss.operator.storage, len(l2))


def _is_wanted(problem: Problem, route: Route, suits: bool) -> bool:
    return suits if problem.spec.route is None else problem.spec.route == route


def _is_free(problem: Problem) -> bool:
    """Whether the caller has left the method to us."""
    spec = problem.spec
    return spec.method == spec.linear_solver == "auto" and spec.working_sets


def _can_pool(spec: Spec) -> bool:
    """A sum or a Tikhonov matrix ties the columns outside a pool to those in it."""
    is_tied = spec.sum_to is not None or spec.tikhonov is not None or spec.penalty is not None
    return spec.working_sets and not is_tied


def _is_plain(problem: Problem) -> bool:
    return _is_free(problem) and problem.spec.is_separable and problem.tikhonov is None


def _has_active_set(problem: Problem, storage: Storage, n_points: int) -> bool:
    """It knows bounds, ℓ1, groups and a sum, but not a penalty of the caller's own."""
    return _is_free(problem) and problem.spec.penalty is None and _has_kernels(storage, n_points)


def _has_kernels(storage: Storage, n_points: int, *others: type[Storage]) -> bool:
    seconds = n_points * (_NUMPY_A_POINT + _NUMPY_AN_ENTRY * storage.size)
    return isinstance(storage, (Dense, Sparse, *others)) and compiler.is_ready(seconds)


def _is_like_nnls(problem: Problem, l2: float) -> bool:
    spec = problem.spec
    if np.count_nonzero(spec.lower) or np.count_nonzero(spec.upper < np.inf):
        return False
    return not l2 or bool((l2 * problem.l2_weight <= _LITTLE_RIDGE * problem.norm**2).all())


def _suits_descent(problem: Problem, l1: Floats) -> bool:
    """With `max_gap`, the active set finds a large support by coordinate descent."""
    is_loose = (problem.spec.max_gap or 0.0) >= _LEAST_GAP_BY_DESCENT
    return is_loose and _is_plain(problem) and bool(l1.all()) and _may_grow_large(problem, l1)


def _may_grow_large(problem: Problem, l1: Floats) -> bool:
    """Where the support nears the number of rows, Newton steps overshoot and factors are dear."""
    side = min(problem.n_features, problem.n_rows)
    return (
        problem.n_rows <= _MOST_HOMOTOPY_ROWS
        and side > LEAST_SUPPORT
        and side > least_support(problem, l1)
    )
