"""Follows the solution exactly, a breakpoint at a time, as the thresholds and Aᵀb move.

When the support nears the number of rows, a Newton step that moves many columns overshoots, and
each new factor is dear. Here each change of piece is one pivot of a tableau.
"""

import contextlib
import math

import numpy as np
from scipy.linalg import lapack

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.tableau import Tableau, square_of
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties import coordinate
from ssnfit.solver.model.penalties.separable import Separable

_LEAST_PIVOT = 1e-10  # the squared sine of a column's angle to the basic ones
_INWARD = np.array([[1.0], [-1.0]])  # from a lower limit, and from an upper


class Homotopy:
    """Columns have length 1. A basic column's unknown is its coefficient; another's, its slope."""

    def __init__(
        self, problem: Instance, gram: Floats, x: Floats, slack: float, capacity: int
    ) -> None:
        """x need only be feasible. `slack` is the kkt_relative that rounding excuses."""
        self.penalty, self._slack = _separable(problem), slack * problem.target_norm
        self.tableau = _sweep_independent(
            gram, problem.curvature, self.penalty.is_free(x), capacity
        )
        is_dependent = self.penalty.is_free(x) & ~self.tableau.is_basic
        self.x = np.where(is_dependent, self.penalty.project(0 * x), x)
        self._sign = np.sign(self.x)
        self.restart(problem.slope(self.x) + problem.curvature * self.x)

    def restart(self, correlation: Floats) -> None:
        """Take x, which has these correlations, as the exact solution for a shifted Aᵀb."""
        slope = correlation - self.tableau.curvature * self.x
        fixed = slope - self.penalty.violation(self.x, slope)
        self._slope = np.where(self.tableau.is_basic, self._sign * self.penalty.threshold, fixed)
        self._shift = self._slope - slope

    def extend(self, problem: Instance, gram: Floats, correlation: Floats) -> None:
        """To a problem with further columns, whose coefficients start at zero."""
        more = np.zeros(len(gram) - self.x.size)
        self.x, self._sign = np.append(self.x, more), np.append(self._sign, more)
        self.penalty = _separable(problem)
        self.tableau.extend(gram, problem.curvature)
        self.restart(correlation)

    @np.errstate(all="ignore")
    def move(self, shift: Floats, threshold: Floats) -> int:
        """Go to the solution with this shift of Aᵀb and these thresholds. Returns the pivots."""
        tableau, penalty, basic = self.tableau, self.penalty, self.tableau.is_basic
        change, self._shift, self.x = shift - self._shift, shift, self.x.copy()
        old, growth = penalty.threshold, threshold - penalty.threshold
        value = np.where(basic, self.x, self._slope)
        rate = change * ~basic - tableau.times((change - self._sign * growth) * basic)
        # Each unknown stays between two limits, which for a slope move with its threshold.
        unit = coordinate.optimal_slopes(self.x, 1.0, penalty.lower, penalty.upper)
        limits = np.where(np.isfinite(unit), np.sign(unit) * old, unit)
        limits = np.where(basic, penalty.piece(self._sign), limits)
        drifts = np.where(np.isfinite(unit) & ~basic, np.sign(unit) * growth, 0.0)
        room = np.maximum(_INWARD * (value - limits), 0.0) + self._slack
        closing, done, pivots = _INWARD * (drifts - rate), 0.0, 0

        for _ in range(10 * value.size):
            urgency = closing / room
            side, j = divmod(int(urgency.argmax()), value.size)
            step = 1.0 / urgency[side, j] if urgency[side, j] * (1.0 - done) > 1.0 else 1.0 - done
            value += step * rate
            if step == 1.0 - done:
                break
            done += step
            room -= step * closing
            np.maximum(room, 1e-3 * self._slack, out=room)
            column, now = tableau.column(j), old[j] + done * growth[j]
            if basic[j]:
                self.x[j] = limits[side, j]
                wanted, value[j] = 0.0, self._sign[j] * now
                ends = _slope_ends(self.x[j], penalty.lower[j], penalty.upper[j])
                limits[:, j] = [end if math.isinf(end) else end * now for end in ends]
                drifts[:, j] = [0.0 if math.isinf(end) else end * growth[j] for end in ends]
            elif column[j] > _LEAST_PIVOT:
                self._sign[j] = np.sign(self.x[j]) or 2 * side - 1
                wanted, value[j] = self._sign[j] * growth[j], self.x[j]
                limits[:, j], drifts[:, j] = (
                    _piece(self._sign[j], now, penalty.lower[j], penalty.upper[j]),
                    0.0,
                )
            else:  # it depends on the basic columns, and ties with them or is caught by the caller
                room[:, j] = np.inf
                continue
            push = (rate[j] - wanted) / column[j]
            own = self._sign[j] * growth[j] - push if basic[j] else push
            tableau.pivot(j, column)
            column *= push
            rate -= column
            closing[0] += column
            closing[1] -= column
            rate[j], closing[:, j] = own, _INWARD[:, 0] * (drifts[:, j] - own)
            room[:, j] = np.maximum(_INWARD[:, 0] * (value[j] - limits[:, j]), 0.0) + self._slack
            pivots += 1
        else:
            raise Unsolvable
        self.penalty = Separable(threshold, penalty.lower, penalty.upper)
        self.x = np.where(basic, np.clip(value, *self.penalty.piece(self._sign)), self.x)
        self._slope = np.where(basic, self._sign * threshold, value)
        return pivots


def _separable(problem: Instance) -> Separable:
    if not isinstance(problem.penalty, Separable):
        raise Unsolvable
    return problem.penalty


def _sweep_independent(
    gram: Floats, curvature: Floats, is_free: np.ndarray, capacity: int
) -> Tableau:
    """A tableau on the free columns, less any that depend on the others."""
    with contextlib.suppress(Unsolvable):
        tableau = Tableau(gram, curvature, is_free, capacity)
        if tableau.inverse_diagonal().max() * _LEAST_PIVOT < 1:
            return tableau
    free, is_basic = np.flatnonzero(is_free), is_free.copy()
    _, pivots, rank, _ = lapack.dpstrf(square_of(gram, free, curvature), tol=100 * _LEAST_PIVOT)
    is_basic[free[pivots[rank:] - 1]] = False
    return Tableau(gram, curvature, is_basic, capacity)


def _slope_ends(x: float, lower: float, upper: float) -> tuple[float, float]:
    """As `optimal_slopes` at a threshold of 1, for one coefficient."""
    least = -math.inf if x <= lower else 1.0 if x > 0 else -1.0
    return least, math.inf if x >= upper else -1.0 if x < 0 else 1.0


def _piece(sign: float, threshold: float, lower: float, upper: float) -> tuple[float, float]:
    """As `Separable.piece`, for one coefficient."""
    if not threshold:
        return lower, upper
    return (max(lower, 0.0), upper) if sign > 0 else (lower, min(upper, 0.0))
