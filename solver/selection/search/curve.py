"""Each rule's value at given strengths."""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.spec import GOAL_RULES, Spec
from ssnfit.solver.selection.search.evaluator import Evaluated, Evaluator

_NUDGE = 0.005  # in log strength, for the L-curve's one derivative
_LEAST_CHANGE = 1e-9  # of the penalty's norm over a nudge; rounding could fake a smaller one
# For the slope of df: seldom across a kink, or else clear of an estimate's error.
_FINE_NUDGE, _COARSE_NUDGE = 1e-3, 0.2
_MOST_COUNTED_EXACTLY = 1000  # rows, or features
_LEAST_SPARE = 1e-6  # of N, for N − df


class Reading(NamedTuple):
    """Each has a row for each target, and a column for each of its strengths."""

    l1: Floats
    l2: Floats
    value: Floats  # NaN where the rule has none
    rss: Floats
    penalty_norm: Floats
    freedom: Floats
    converged: np.ndarray


class Curve:
    """It keeps every reading, so that a target's curve can be shown."""

    def __init__(self, spec: Spec, evaluator: Evaluator, has_l1: bool) -> None:
        assert spec.select is not None
        self.spec, self.select, self.rule = spec, spec.select, spec.select.rule
        self.total_weight = float(spec.weights.sum())
        self.n_rows = int(np.count_nonzero(spec.weights))
        self.has_l1 = has_l1
        self.evaluate, self._history = evaluator, list[tuple[Integers, Reading]]()

    def read(self, targets: Integers, l1: Floats, l2: Floats) -> Reading:
        if self.rule == "lcurve":
            found, value = self._with_curvature(targets, l1, l2)
        elif self.rule == "robust_gcv":
            found, value = self._with_robust_gcv(targets, l1, l2)
        else:
            found = self.evaluate(targets, l1, l2)
            value = found.rss if self.rule in GOAL_RULES else found.criterion
            value = self.gcv(found) if self.rule == "gcv" else value
        norm = self.norm(found, l1, l2)
        reading = Reading(l1, l2, value, found.rss, norm, found.freedom, found.converged)
        self._history.append((targets, reading))
        return reading

    def history_of(self, target: int) -> Reading:
        """With one dimension, in the order of reading."""
        own = [
            [each[targets == target].ravel() for each in read] for targets, read in self._history
        ]
        return Reading(*map(np.concatenate, zip(*own, strict=True)))

    @np.errstate(all="ignore")
    def gcv(self, found: Evaluated) -> Floats:
        spare = 1 - found.freedom / self.total_weight
        return np.where(spare > _LEAST_SPARE, found.rss / self.total_weight / spare**2, np.nan)

    @np.errstate(all="ignore")
    def norm(self, found: Evaluated, l1: Floats, l2: Floats) -> Floats:
        """‖Γx‖ for ridge, and otherwise the whole penalty over l1."""
        if not self.has_l1:
            return np.sqrt(found.ridge_square)
        return found.sparse_norm + 0.5 * np.where(l1 > 0, l2 / l1, 0.0) * found.ridge_square

    def _with_weaker(
        self, targets: Integers, l1: Floats, l2: Floats, in_l1: float, in_l2: float
    ) -> tuple[Evaluated, Evaluated]:
        """The figures there, and with the strengths' logarithms less by so much."""
        pairs = (
            each.repeat(2, axis=1) * np.tile(np.exp([0.0, -nudge]), each.shape[1])
            for each, nudge in ((l1, in_l1), (l2, in_l2))
        )
        both = self.evaluate(targets, *pairs)
        found, weaker = (Evaluated(*(each[:, side::2] for each in both)) for side in (0, 1))
        return found._replace(converged=found.converged & weaker.converged), weaker

    def _with_robust_gcv(
        self, targets: Integers, l1: Floats, l2: Floats
    ) -> tuple[Evaluated, Floats]:
        """GCV times 0.1 + 0.9·tr(H²)/N (Lukas 2006), where tr(H²) = df + d df / d log l2."""
        is_exact = min(self.n_rows, self.spec.n_features) <= _MOST_COUNTED_EXACTLY
        nudge = _FINE_NUDGE if is_exact else _COARSE_NUDGE
        found, weaker = self._with_weaker(targets, l1, l2, 0.0, nudge)
        freedom = found.freedom
        square = freedom - (weaker.freedom - freedom) / nudge
        # H's eigenvalues lie between 0 and 1. Past these bounds, a feature entered or left.
        least = freedom**2 / self.n_rows
        square = np.where(square < 0.5 * least, freedom, np.clip(square, least, freedom))
        return found, self.gcv(found) * (0.1 + 0.9 * square / self.total_weight)

    def _with_curvature(
        self, targets: Integers, l1: Floats, l2: Floats
    ) -> tuple[Evaluated, Floats]:
        """The curvature of (log ‖r‖, log norm).

        At a minimum, what the penalty gains the loss gives up. So the curve's direction is known
        exactly, and only the norm's rate of change needs a second solve.
        """
        found, weaker = self._with_weaker(targets, l1, l2, _NUDGE, _NUDGE)
        with np.errstate(all="ignore"):
            change = np.log(self.norm(weaker, l1, l2) / self.norm(found, l1, l2))
            rate, slant = change / _NUDGE, self.slant(l1, l2, found.rss, self.norm(found, l1, l2))
            turn = slant * (1 - rate * (2 * slant + (1 if self.has_l1 else 2)))
            curvature = turn / (rate * (1 + slant**2) ** 1.5)
        is_clear = (change > _LEAST_CHANGE) & np.isfinite(curvature)
        return found, np.where(is_clear, curvature, np.nan)

    @np.errstate(all="ignore")
    def slant(self, l1: Floats, l2: Floats, rss: Floats, norm: Floats) -> Floats:
        """−d log ‖r‖ / d log norm, which is small on the L's upright."""
        return (l1 * norm if self.has_l1 else l2 * norm**2) / rss
