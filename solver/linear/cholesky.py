"""The Newton system by Cholesky, in whichever of the active set and the rows is smaller."""

import numpy as np
from scipy.linalg import lapack

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.system import NewtonSystem, Unsolvable
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.penalties.penalty import Jacobian


class ActiveCholesky(NewtonSystem):
    def __init__(self, operator: Operator, jacobian: Jacobian) -> None:
        super().__init__(operator, jacobian)
        gram = jacobian.transposed_root(jacobian.transposed_root(self.columns.gram()).T)
        self._factor = _factor_identity_plus(gram)

    def solve_inner(self, rhs: Floats, accuracy: float) -> Floats:
        return _solve(self._factor, rhs)


class RowCholesky(NewtonSystem):
    def __init__(self, operator: Operator, jacobian: Jacobian) -> None:
        super().__init__(operator, jacobian)
        scaled = jacobian.transposed_root(self.columns.block(np.arange(jacobian.active.size)).T)
        self._factor = _factor_identity_plus(scaled.T @ scaled)

    def solve_inner(self, rhs: Floats, accuracy: float) -> Floats:
        solution = rhs - self.transposed_times(_solve(self._factor, self.times(rhs)))
        left = rhs - solution - self.transposed_times(self.times(solution))  # the first cancels
        return solution + left - self.transposed_times(_solve(self._factor, self.times(left)))

    def solve_dual(self, rhs: Floats, accuracy: float) -> Floats:
        return _solve(self._factor, rhs)


def inverse_factor(matrix: Floats) -> Floats | None:
    """U⁻¹, where UᵀU is the matrix. None if rounding leaves that indefinite."""
    if not matrix.size:
        return matrix
    upper, failure = lapack.dpotrf(matrix.T)
    return None if failure else np.asarray(lapack.dtrtri(upper, overwrite_c=True)[0])


def _factor_identity_plus(gram: Floats) -> Floats:
    factor, failure = lapack.dpotrf(gram + np.eye(len(gram)), overwrite_a=True, clean=False)
    if failure:
        raise Unsolvable
    return np.asarray(factor)


def _solve(factor: Floats, rhs: Floats) -> Floats:
    return np.asarray(lapack.dpotrs(factor, rhs)[0]) if rhs.size else rhs
