"""The Newton system by conjugate gradients, which needs only products with A."""

from scipy.sparse.linalg import LinearOperator, cg

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.system import NewtonSystem, Unsolvable

_MOST_ITERATIONS = 5000


class ConjugateGradients(NewtonSystem):
    def solve_inner(self, rhs: Floats, accuracy: float) -> Floats:
        if not rhs.any():
            return rhs
        shape, diagonal = (rhs.size,) * 2, 1 + self.jacobian.scale**2 * self.columns.squared_norms
        matrix = LinearOperator(
            shape, lambda v: v + self.transposed_times(self.times(v)), dtype=float
        )
        jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        solution, failure = cg(matrix, rhs, rtol=accuracy, maxiter=_MOST_ITERATIONS, M=jacobi)
        if failure:
            raise Unsolvable
        return solution  # type: ignore[no-any-return]
