"""What a Newton solve must offer. A new one is a subclass in a file of its own, named in `ways`."""

from abc import ABC, abstractmethod

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.penalties.penalty import Jacobian


class Unsolvable(ArithmeticError):
    """Rounding left the Newton matrix indefinite, or iterations ran out."""


class NewtonSystem(ABC):
    """The matrices I + BBᵀ and I + BᵀB, for B = A_I R. Factorizing is done on construction."""

    def __init__(self, operator: Operator, jacobian: Jacobian) -> None:
        self.jacobian, self.columns = jacobian, operator.take(jacobian.active)

    @abstractmethod
    def solve_inner(self, rhs: Floats, accuracy: float) -> Floats:
        """(I + BᵀB)⁻¹ rhs. An iterative solve leaves this share of rhs."""

    def solve_dual(self, rhs: Floats, accuracy: float) -> Floats:
        """V⁻¹ rhs, for V = I + A W Aᵀ/λ (equation 25), by the Sherman–Morrison–Woodbury formula."""
        return rhs - self.times(self.solve_inner(self.transposed_times(rhs), accuracy))

    def solve_primal(self, rhs: Floats, accuracy: float) -> Floats:
        """(A_IᵀA_I + λI)⁻¹ rhs, on the active set (equation 30)."""
        return self.jacobian.root(self.solve_inner(self.jacobian.transposed_root(rhs), accuracy))

    def times(self, values: Floats) -> Floats:
        return self.columns.times(self.jacobian.root(values))

    def transposed_times(self, values: Floats) -> Floats:
        return self.jacobian.transposed_root(self.columns.transposed_times(values))
