"""Degrees of freedom, information criteria and leave-one-out error, from the Newton factor.

With the active set held fixed, the fit is linear in b, with the hat matrix
H = A_I (A_IᵀA_I + C)⁻¹ A_Iᵀ. Its trace is the degrees of freedom, and leaving row i out turns
its residual rᵢ into rᵢ / (1 − Hᵢᵢ). For ridge that is exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from solver.arrays import Floats, Integers
from solver.kernels.conjugate_gradients import hat_product
from solver.kernels.system import LARGEST_FACTOR, newton_factor
from solver.points import Start
from solver.problem import Problem
from solver.threads import ranges

# Relative to ‖aⱼ‖². With it, dependent columns count once, as in a pseudo-inverse.
_LEAST_CURVATURE = 1e-11
_LARGEST_EXACT_TRACE = 1500  # above this side, a factor for each point would outlast the fit
_PROBES = 8
_EBIC_GAMMA = 0.5
_ESTIMATED = "degrees_of_freedom is a randomized estimate (to about 2%): the active set is large."
_TOO_LARGE = "loo_error is left out: the active set and the rows are both too many to factor."


@dataclass(frozen=True)
class Criteria:
    degrees_of_freedom: float | None = None
    aic: float | None = None
    bic: float | None = None
    ebic: float | None = None
    loo_error: float | None = None
    warnings: tuple[str, ...] = ()


class Judge:
    """Computes criteria for the points of one problem, sharing inner products between them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.new_system()
        self._l2: float | None = None
        can_move = (problem.lower < 0) & (problem.upper > 0) & (problem.design.energy > 0)
        self._smooth_without_l1 = np.flatnonzero(can_move)
        self._smooth = np.flatnonzero(can_move & (problem.l1_weight == 0))

    def judge(
        self, point: Start, l1: float, l2: float, squared_error: float, target: int
    ) -> Criteria:
        problem, spec = self._problem, self._problem.spec
        if problem.couples_coefficients and l2 != self._l2:
            problem.set_l2(l2)
            self._system, self._l2 = problem.new_system(), l2
        indices, values = point
        free = indices[(values > problem.lower[indices]) & (values < problem.upper[indices])]
        smooth = self._smooth if l1 else self._smooth_without_l1
        if smooth.size:
            free = np.union1d(free, smooth)
        problem.load(free)
        curvature = np.maximum(
            l2 * problem.ridge_weight[free], _LEAST_CURVATURE * problem.energy[free]
        )

        trace, leverage, warnings = None, None, ()
        side = min(free.size, problem.targets.shape[1])
        if side <= (LARGEST_FACTOR if spec.leave_one_out else _LARGEST_EXACT_TRACE):
            trace, leverage = self._exact(free, curvature)
        if trace is None:
            trace = self._estimate_trace(free, curvature)
            warnings = (_ESTIMATED,) * spec.criteria + (_TOO_LARGE,) * spec.leave_one_out
        loo_error = None
        if spec.leave_one_out and leverage is not None:
            loo_error = self._leave_one_out(point, leverage, target)
        if not spec.criteria:
            return Criteria(loo_error=loo_error, warnings=warnings)

        freedom, count = trace + spec.fit_intercept, problem.design.total_weight
        if squared_error <= 0:
            return Criteria(freedom, loo_error=loo_error, warnings=warnings)
        deviance = count * (math.log(squared_error) - math.log(count))
        bic = deviance + freedom * math.log(count)
        ebic = bic + 2 * _EBIC_GAMMA * freedom * math.log(problem.n_features)
        return Criteria(freedom, deviance + 2 * freedom, bic, ebic, loo_error, warnings)

    def _exact(self, free: Integers, curvature: Floats) -> tuple[float | None, Floats | None]:
        """The trace of H, and its diagonal if that is needed or free."""
        problem = self._problem
        if not free.size:
            return 0.0, np.zeros(problem.n_rows)
        buffer, order = newton_factor(self._system, free, curvature)
        if not buffer.size:
            return None, None
        side = order.size or len(buffer)
        inverse = np.triu(lapack.dtrtri(buffer[:side, :side].T, lower=1)[0].T)
        inverse_diagonal = np.einsum("ij,ij->i", inverse, inverse)
        if not order.size:
            leverage = 1.0 - inverse_diagonal[: problem.n_rows]
        elif problem.spec.leave_one_out or problem.couples_coefficients:
            leverage = np.empty(problem.n_rows)
            for top, bottom in ranges(problem.n_rows, 1 + problem.n_rows * side // 2**21):
                whitened = problem.design.block(slice(top, bottom), order) @ inverse
                leverage[top:bottom] = np.einsum("ij,ij->i", whitened, whitened)
        else:
            ordered = curvature[np.searchsorted(free, order)]
            return max(side - float(ordered @ inverse_diagonal), 0.0), None
        return max(float(leverage.sum()), 0.0), leverage

    def _estimate_trace(self, free: Integers, curvature: Floats) -> float:
        """Hutchinson's estimate, with fixed probes so that it is smooth along a path."""
        problem, random, total = self._problem, np.random.default_rng(0), 0.0
        probe = np.zeros(problem.targets.shape[1])
        for _ in range(_PROBES):
            probe[: problem.n_rows] = random.choice([-1.0, 1.0], problem.n_rows)
            total += probe @ hat_product(
                problem.columns, free, curvature, problem.energy[free], probe
            )
        return float(total) / _PROBES

    def _leave_one_out(self, point: Start, leverage: Floats, target: int) -> float | None:
        """None if some row is fitted by coefficients that only it determines."""
        design, (indices, values) = self._problem.design, point
        if self._problem.spec.fit_intercept:
            leverage = leverage + design.root_weights**2 / design.total_weight
        if leverage.max() > 1 - 1e-9:
            return None
        residual = design.targets[target].copy()
        for first, stop in ranges(indices.size, 1 + residual.size * indices.size // 2**21):
            residual -= design.block(slice(None), indices[first:stop]) @ values[first:stop]
        return float(np.sum((residual / (1 - leverage)) ** 2)) / design.total_weight
