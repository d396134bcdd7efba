"""What every method takes: one problem in the paper's form, and the settings of a run."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.penalties.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Instance:
    """minimise ½‖Ax − b‖² + ½ Σ λⱼxⱼ² + φ(x), the paper's problem 1 with a λ for each column."""

    A: Operator
    b: Floats
    curvature: Floats  # λ
    penalty: Penalty  # φ
    norms: Floats  # ‖aⱼ‖, never 0
    scale: Floats  # what standardizing divides each column by
    target_norm: float  # ‖b‖, never 0
    gram_rounding: float = 0.0  # the error of A's inner products, if its rows were compressed

    @cached_property
    def squared_norms(self) -> Floats:
        return self.norms**2

    def restrict(self, chosen: Integers) -> "Instance":
        """The same problem with every other coefficient at zero."""
        if chosen.size == self.norms.size:
            return self
        return replace(
            self,
            A=self.A.take(chosen),
            curvature=self.curvature[chosen],
            penalty=self.penalty.restrict(chosen),
            norms=self.norms[chosen],
            scale=self.scale[chosen],
        )

    def slope(self, x: Floats) -> Floats:
        """Minus the gradient of the smooth part."""
        return self.A.transposed_times(self.b - self.A.times(x)) - self.curvature * x

    def objective(self, x: Floats) -> float:
        residual = self.b - self.A.times(x)
        return float(0.5 * (residual @ residual + self.curvature @ x**2) + self.penalty.value(x))

    def relative(self, violation: Floats) -> float:
        """The worst violation, free of units."""
        return float(np.max(np.abs(violation) / self.norms, initial=0.0)) / self.target_norm

    def kkt_relative(self, x: Floats) -> float:
        return self.relative(self.penalty.violation(x, self.slope(x)))


@dataclass
class Run:
    """The settings of a solve, and what it has done so far."""

    method: str
    aim: float  # the kkt_relative at which to stop
    max_iterations: int
    linear_solver: str
    working_sets: bool
    used_proximal: bool = False
    trace: list[tuple[float, float, int]] = field(default_factory=list)  # as results.Step
