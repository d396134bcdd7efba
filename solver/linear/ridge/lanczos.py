"""Ridge by Lanczos's method: G + l2·I has the same Krylov space at every l2, so one serves all."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, LEAST_WEIGHT
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.linear.ridge.factors import RidgeSolver, solve_tridiagonal
from ssnfit.solver.model.matrices.ridge import RidgeMatrix

_MOST_PROBES = 32
_LEAST_SEEN = 24  # eigenvalues that matter to a trace, times the probes
# Shares of a trace: the standard deviation that is left, and what stopping early may add.
_TRACE_SPREAD, _TRACE_BIAS = 0.018, 0.002


class KrylovSpace:
    """An orthonormal basis of v, Gv, G²v, …, in which G is tridiagonal."""

    def __init__(
        self,
        matrix: RidgeMatrix,
        start: Floats,
        l2: float,
        most_steps: int,
        suffices: Callable[[float, Floats], bool],
    ) -> None:
        """It grows until the residual's norm and the coordinates of the solution at l2 suffice."""
        self.length, self._least_shift = float(np.linalg.norm(start)), LEAST_WEIGHT * matrix.trace
        basis, (diagonal, beside) = np.empty((most_steps, matrix.side)), np.empty((2, most_steps))
        vector, norm = start, self.length
        for step in range(most_steps):
            stop_if_interrupted()
            basis[step] = vector / (norm or 1.0)
            self.basis, vector = basis[: step + 1], matrix.gram_times(basis[step])
            diagonal[step] = vector @ basis[step]
            for against in self.basis[-2:], self.basis:  # the second removes only rounding
                vector -= (against @ vector) @ against
            norm = beside[step] = float(np.linalg.norm(vector))
            self.diagonal, self.beside = diagonal[: step + 1], beside[:step]
            solution = self.coordinates(np.array([l2]))[0]
            self.is_complete = suffices(norm * abs(solution[-1]), solution)
            if self.is_complete:
                break

    def coordinates(self, l2: Floats) -> Floats:
        """Of (G + l2·I)⁻¹v in the basis, for each l2."""
        rhs = self.length * np.eye(1, self.diagonal.size)
        return solve_tridiagonal(self.diagonal, self.beside, rhs, np.maximum(l2, self._least_shift))


class Lanczos(RidgeSolver):
    """For one target, at this l2 or above."""

    def __init__(
        self, matrix: RidgeMatrix, target: Floats, l2: float, aim: float, most_steps: int
    ) -> None:
        super().__init__(matrix)
        rhs = self.right_hand_sides(target[None])[0]
        allowed, share = aim * float(np.linalg.norm(rhs)), 0.01 * COEFFICIENT_TOLERANCE * l2

        def suffices(residual: float, solution: Floats) -> bool:
            return residual <= min(allowed, share * float(np.linalg.norm(solution)))

        self._space = KrylovSpace(matrix, rhs, l2, most_steps, suffices)
        self.is_complete, self._most_steps = self._space.is_complete, most_steps

    def solve(self, rhs: Floats, l2: Floats) -> Floats:
        return self._space.coordinates(l2) @ self._space.basis

    def hat_traces(self, l2: Floats) -> Floats:
        """Estimates, by Gauss quadrature from fixed random probes. NaN if that does not settle.

        Each probe serves the strengths that are still open, and the stronger, the sooner it ends.
        """
        matrix, random, side = self.matrix, np.random.default_rng(0), self.matrix.side
        found, is_open = np.zeros((2, len(l2))), np.ones(len(l2), bool)
        nodes = weights = np.empty(0)

        def suffices(residual: float, solution: Floats) -> bool:
            trace = side - weakest * side**0.5 * solution[0]
            return bool(residual**2 <= _TRACE_BIAS * max(trace, 1e-12 * side))

        for count in range(1, _MOST_PROBES + 1):
            weakest = float(max(l2[is_open].min(), l2[l2 > 0].min()))
            probe = random.choice([-1.0, 1.0], side)
            space = KrylovSpace(matrix, probe, weakest, self._most_steps, suffices)
            if not space.is_complete:
                return np.repeat([[np.nan], [0.0]], len(l2), axis=1)
            values, vectors = eigh_tridiagonal(space.diagonal, space.beside)
            nodes = np.append(nodes, np.maximum(values, 0.0))
            weights = np.append(weights, vectors[0] ** 2)
            means, variances = _mean_leverage(
                nodes, weights / count, matrix.trace / side, l2[is_open]
            )
            spreads = np.sqrt(2 * variances / (count * side))
            found[:, is_open] = side * np.array([means, spreads + _TRACE_BIAS * means])
            # Where a few eigenvalues hold the trace, one probe may miss some and see no spread.
            leverages = nodes / (nodes + l2[is_open, None])
            seen = side * (leverages @ weights) ** 2 / (leverages**2 @ weights)
            is_open[is_open] = (spreads > _TRACE_SPREAD * means) | (seen < _LEAST_SEEN)
            if not is_open.any():
                break
        return found


def _mean_leverage(
    nodes: Floats, weights: Floats, mean: float, l2: Floats
) -> tuple[Floats, Floats]:
    """The mean of e/(e + l2) over the eigenvalues e, from a sample; and the variance left.

    The mean of e itself is known, so a regression on e removes most of the sampling error.
    """
    leverages, sampled = nodes / (nodes + l2[:, None]), weights @ nodes
    means, deviations = leverages @ weights, (nodes - sampled) / mean
    centred = leverages - means[:, None]
    if nodes.size > 1:
        slopes = centred @ (weights * deviations) / (weights @ deviations**2 + LEAST_WEIGHT)
    else:
        slopes = means * (1 - means) * mean / sampled
    variances = (centred - np.outer(slopes, deviations)) ** 2 @ weights
    return means + slopes * (1 - sampled / mean), variances
