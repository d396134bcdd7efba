"""Which Newton solve to use."""

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.cholesky import ActiveCholesky, RowCholesky
from ssnfit.solver.linear.conjugate_gradients import ConjugateGradients
from ssnfit.solver.linear.system import NewtonSystem
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.penalties.penalty import Jacobian

WAYS: dict[str, type[NewtonSystem]] = {
    "active": ActiveCholesky,
    "rows": RowCholesky,
    "cg": ConjugateGradients,
}
_LARGEST_FACTOR = 2000  # nothing is kept between steps here, so factoring stops paying early
_MOST_DENSE_ENTRIES = 2**25


def factorize(operator: Operator, jacobian: Jacobian, way: str) -> NewtonSystem:
    if way == "auto":
        n_rows, n_active = operator.shape[0], jacobian.active.size
        way = "rows" if n_active > 1.25 * n_rows + 8 else "active"
        is_written_out = way == "rows" or isinstance(operator.storage, Implicit)
        too_wide = is_written_out and n_rows * n_active > _MOST_DENSE_ENTRIES
        if too_wide or min(n_rows, n_active) > _LARGEST_FACTOR:
            way = "cg"
    return WAYS[way](operator, jacobian)


def face_system(problem: Instance, x: Floats, run: Run, weight: Floats | float) -> NewtonSystem:
    curvature = problem.curvature + weight * problem.squared_norms
    return factorize(problem.A, problem.penalty.jacobian(x, curvature), run.linear_solver)
