"""One pair of strengths, from a start to a proved point."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.methods.imaging.floors import Floor
from ssnfit.solver.methods.imaging.newton import Newton
from ssnfit.solver.methods.imaging.pieces import Pieces
from ssnfit.solver.methods.imaging.proof import Proof
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.system import Systems
from ssnfit.solver.methods.imaging.terms import compact
from ssnfit.solver.model.problem import Problem

Trace = list[tuple[float, float, int]]

_CAUTIONS = (10.0, 1e3, 1e5)  # how much longer than the last step the next might be, by attempt
_WORTH_MORE_STEPS = 100  # to spare the proof its own step, the violation may fall this much further
_UNBOUNDED = np.asarray(-np.inf), np.asarray(np.inf)


def pieces_of(problem: Problem, l1: float) -> Pieces:
    threshold = l1 * compact(problem.l1_weight)
    return Pieces(np.asarray(threshold), compact(problem.lower), compact(problem.upper))


class PointSolver:
    def __init__(
        self, problem: Problem, quadratic: Quadratic, floor: Floor, report: Callable[[float], None]
    ) -> None:
        """`report` hears what share of the work seems done."""
        self._problem, self._floor, self._report = problem, floor, report
        self._systems, self._target_norm = Systems(quadratic), float(problem.target_norms[0])
        self._most_digits, self._share = 0.0, 0.0

    @np.errstate(all="ignore")
    def solve(self, l1: float, x: Floats) -> tuple[Floats, Floats, Trace]:
        """The coefficients, their figures and the steps."""
        pieces, trace, most = (
            pieces_of(self._problem, l1),
            Trace(),
            self._problem.spec.max_iterations,
        )
        if self._floor.is_level_free and not pieces.has_kinks:
            self._systems.ignores_level = True
            # If some level lifts the unbounded solution into the bounds, they do not bind.
            newton = Newton(self._systems, Pieces(pieces.threshold, *_UNBOUNDED), x, most)
            figures = self._finish(newton, lambda: self._level(newton, pieces))
            x, trace = newton.x, newton.trace
            if figures is not None:
                return x, figures, trace
        newton = Newton(self._systems, pieces, pieces.whole.project(x), most)
        figures = self._finish(newton, lambda: True)
        assert figures is not None
        return newton.x, figures, trace + newton.trace

    def _finish(self, newton: Newton, is_acceptable: Callable[[], bool]) -> Floats | None:
        problem = self._problem
        for caution in _CAUTIONS:
            steps, status = len(newton.trace), newton.run(partial(self._shortfall, caution))
            if caution != _CAUTIONS[0] and len(newton.trace) == steps:
                continue
            if not is_acceptable():
                return None
            proof = Proof(problem, newton, self._floor)
            figures = proof.figures
            if figures[c.KKT_RELATIVE] <= c.LOOSEST_TOL and not c.has_converged(figures, 1.0):
                proof.examine()
            if newton.is_spent or c.has_converged(figures, problem.spec.tol):
                break
        figures[c.STATUS], figures[c.USED_PROXIMAL] = status, True
        return figures

    def _shortfall(self, caution: float, newton: Newton) -> float:
        """The factor by which the violation must still fall, if the proof is to succeed."""
        metric, floor = self._systems.quadratic.metric, self._floor
        inverse = caution * newton.inverse_norm if newton.trace else 1 / LEAST_WEIGHT
        if floor.value and not (metric.ndim or floor.metric.ndim):
            sure = 1.5 * float(metric) / floor.value * (caution / _CAUTIONS[0])
            inverse = sure if sure <= _WORTH_MORE_STEPS * inverse else inverse
        length = float(np.linalg.norm(np.sqrt(metric) * newton.x)) or self._target_norm
        aim = 0.1 * min(self._problem.spec.tol, c.LOOSEST_TOL) * self._target_norm
        factor = max(
            newton.worst / aim, newton.violation_norm * inverse / (COEFFICIENT_TOLERANCE * length)
        )
        if newton.trace and factor > 1:
            self._most_digits = max(self._most_digits, math.log(factor))
            self._share = max(self._share, 0.99 * (1 - math.log(factor) / self._most_digits))
            self._report(self._share)
        return factor

    def _level(self, newton: Newton, pieces: Pieces) -> bool:
        """Of the equally good levels, take the feasible one that leaves the intercept least."""
        loss, x = self._problem.loss, newton.x
        least, most = np.max(pieces.lower - x), np.min(pieces.upper - x)
        gain, typical = (
            loss.mean.sum(),
            np.sqrt(loss.operator.squared_norms.sum() / loss.total_weight),
        )
        shift = (loss.target_means[0] - loss.mean @ x) / gain if abs(gain) > 1e-8 * typical else 0.0
        if least <= most:
            newton.move_to(pieces.whole.project(x + np.clip(shift, least, most)))
        else:
            newton.move_to(x + 0.5 * (least + most))
        return bool(least <= most)
