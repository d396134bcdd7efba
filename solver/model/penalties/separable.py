"""The weighted ℓ1 norm within bounds: the penalty that the kernels are tuned for."""

from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.penalties import coordinate
from ssnfit.solver.model.penalties.penalty import Jacobian, Penalty


@dataclass(frozen=True)
class Separable(Penalty):
    """Σ threshold·|x|, with lower ≤ x ≤ upper."""

    threshold: Floats
    lower: Floats
    upper: Floats

    def value(self, x: Floats) -> float:
        return float(self.threshold @ np.abs(x))

    def prox(self, u: Floats, curvature: Floats) -> Floats:
        return np.asarray(coordinate.prox(u, self.threshold, curvature, self.lower, self.upper))

    def jacobian(self, x: Floats, curvature: Floats) -> Jacobian:
        active = np.flatnonzero(self.is_free(x))  # equations 12, 13 and 24
        return Jacobian(active, 1 / np.sqrt(curvature[active]))

    def project(self, x: Floats) -> Floats:
        return np.asarray(coordinate.clip(x, self.lower, self.upper))

    def violation(self, x: Floats, slope: Floats) -> Floats:
        return np.asarray(coordinate.violation(x, slope, self.threshold, self.lower, self.upper))

    def excess(self, x: Floats, slope: Floats) -> Floats:
        return np.asarray(coordinate.excess(x, slope, self.threshold, self.lower, self.upper))

    def gap(self, x: Floats, correlation: Floats, curvature: Floats) -> float:
        bounds = self.lower, self.upper
        return float(
            coordinate.fenchel_gap(x, correlation, self.threshold, curvature, *bounds).sum()
        )

    def dual_scale(self, correlation: Floats) -> float:
        scales = coordinate.dual_scale(correlation, self.threshold, self.lower, self.upper)
        return float(scales.min(initial=1.0))

    def least_multiple(self, correlation: Floats) -> float:
        resting, penalized = np.minimum(np.maximum(0.0, self.lower), self.upper), self.threshold > 0
        rises, falls = self.upper > resting, self.lower < resting
        outward = np.maximum(correlation * rises, -correlation * falls)
        return float(np.max(outward[penalized] / self.threshold[penalized], initial=0.0))

    def firmness(self) -> Floats:
        return self.threshold

    def restrict(self, chosen: Integers) -> "Separable":
        return Separable(self.threshold[chosen], self.lower[chosen], self.upper[chosen])

    def keeps_face(self, x: Floats, moved: Floats, curvature: Floats) -> bool:
        crosses_zero = ((x * moved < 0) & (self.threshold > 0)).any()
        return not crosses_zero and super().keeps_face(x, moved, curvature)

    def is_free(self, x: Floats) -> np.ndarray:
        """Neither on a bound nor at a kink."""
        return np.asarray((x > self.lower) & (x < self.upper) & ((x != 0) | (self.threshold == 0)))

    def piece(self, sign: Floats) -> tuple[Floats, Floats]:
        """The ends of the intervals on which φ is linear, for coefficients with these signs."""
        kinked = self.threshold > 0
        low = np.where(kinked & (sign > 0), np.maximum(self.lower, 0.0), self.lower)
        return low, np.where(kinked & (sign < 0), np.minimum(self.upper, 0.0), self.upper)
