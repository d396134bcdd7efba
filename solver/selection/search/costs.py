"""Which points of a curve a rule may choose, and the best of them."""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.spec import GCV_RULES, INFORMATION_RULES
from ssnfit.solver.selection.search.curve import Curve, Reading
from ssnfit.solver.selection.search.outcome import Outcome

TIE = 1e-11  # of a criterion: the stronger penalty wins
_HILL = 10  # in an information criterion: by convention, decisive
_SATURATED = 0.75  # degrees of freedom for each row
_FALL = 3.0  # of the squared error, between a bend and the L's upright
UPRIGHT = 0.1  # a slant of the L-curve


class Best(NamedTuple):
    places: Integers
    outcomes: np.ndarray
    costs: Floats  # of every point; infinite where it may not be chosen
    is_cut: np.ndarray  # whether weaker points were set aside, whatever their values


def best_among(curve: Curve, reading: Reading) -> Best:
    """The points run from the strongest penalty to the weakest."""
    costs, (count, length) = costs_of(curve, reading), reading.value.shape
    is_doubted = ~reading.converged & reading.converged.any(axis=1, keepdims=True)
    costs[is_doubted] = np.inf
    if curve.rule == "lcurve":
        is_aside = _is_tip(curve, reading)
        costs[_is_before_the_fall(curve, reading, np.where(is_aside, np.inf, costs))] = np.inf
    elif curve.rule in INFORMATION_RULES:
        is_aside = _is_collapse(curve, reading, costs)
    else:
        is_aside = is_saturated(curve, reading)
    costs[is_aside], is_cut = np.inf, np.asarray(is_aside.any(axis=1))
    least, each = costs.min(axis=1, keepdims=True), np.arange(count)
    places = np.argmax(costs <= least + TIE * unit_of(curve, least), axis=1)

    is_allowed = np.isfinite(costs)
    first, last = is_allowed.argmax(axis=1), _last(is_allowed)
    with np.errstate(invalid="ignore"):
        is_last = costs[each, last] <= least[:, 0] + TIE * unit_of(curve, least[:, 0])
    is_near = np.arange(length) <= places[:, None] + 1
    conditions = {
        Outcome.UNDEFINED: ~is_allowed.any(axis=1),
        Outcome.NO_CORNER: ((least[:, 0] >= 0) | (is_last & is_cut)) & (curve.rule == "lcurve"),
        Outcome.AT_SATURATION: is_last & is_cut,
        Outcome.AT_STRONGEST: places == first,
        Outcome.AT_WEAKEST: is_last,
        Outcome.UNSOUND: (~reading.converged & is_near).any(axis=1),
    }
    return Best(places, np.select(list(conditions.values()), list(conditions)), costs, is_cut)


def costs_of(curve: Curve, reading: Reading) -> Floats:
    """Lower is better, and infinity is not allowed."""
    costs = -reading.value if curve.rule == "lcurve" else reading.value
    is_allowed = np.isfinite(costs)
    if curve.rule not in INFORMATION_RULES:
        is_allowed &= ~is_saturated(curve, reading)
    return np.where(is_allowed, costs, np.inf)


def unit_of(curve: Curve, costs: Floats) -> Floats:
    """What a change in cost is measured against. The information criteria are logarithms."""
    if curve.rule in INFORMATION_RULES:
        return np.full(costs.shape, curve.total_weight)
    return np.where(np.isfinite(costs), np.abs(costs), 0.0)


def can_interpolate(curve: Curve) -> bool:
    return curve.spec.loss == "squared" and curve.spec.n_features >= 0.9 * curve.n_rows


def is_saturated(curve: Curve, reading: Reading) -> np.ndarray:
    """Whether the fit is so nearly exact that the criterion would fall to nothing beyond it.

    Ridge's gcv and loo have a limit there instead, unless weights count rows more than once.
    """
    has_limit = not curve.has_l1 and (
        curve.rule == "loo"
        or (curve.rule in GCV_RULES and curve.total_weight <= curve.n_rows + 1e-6)
    )
    if curve.rule == "lcurve" or has_limit or not can_interpolate(curve):
        return np.zeros(reading.value.shape, bool)
    return reading.freedom > _SATURATED * curve.n_rows


@np.errstate(all="ignore")
def _is_collapse(curve: Curve, reading: Reading, costs: Floats) -> np.ndarray:
    """The points that only the fall of N ln RSS favours.

    On wide data that term has no floor. Where it drags the best point to a nearly exact fit, the
    range ends at the least of the criterion with its small-sample correction, as in AICc. If
    the criterion climbs clearly after that before it falls, the range ends at the top of the climb.
    """
    rows, freedom, (count, length) = curve.n_rows, reading.freedom, costs.shape
    has_collapsed = freedom[np.arange(count), costs.argmin(axis=1)] > 0.5 * rows
    spare = rows - freedom - 1
    charge = reading.value - curve.total_weight * np.log(reading.rss / curve.total_weight)
    corrected = reading.value + charge * (freedom + 1) / spare
    corrected[~((spare > 0) & np.isfinite(costs))] = np.inf
    ends, places = corrected.argmin(axis=1)[:, None], np.arange(length)
    rises = np.where((places > ends) & np.isfinite(costs), costs, -np.inf)
    is_valley = rises.max(axis=1, keepdims=True) > np.take_along_axis(costs, ends, 1) + _HILL
    is_past = places > np.where(is_valley, rises.argmax(axis=1)[:, None], ends)
    return np.asarray(is_past & has_collapsed[:, None] & can_interpolate(curve))


def _is_tip(curve: Curve, reading: Reading) -> np.ndarray:
    """Where the L's upright ends, at the unpenalized fit. It curls there, but that is no corner."""
    slant = curve.slant(reading.l1, reading.l2, reading.rss, reading.penalty_norm)
    is_tip = (slant < UPRIGHT / 2) & (reading.penalty_norm > 0.98 * reading.penalty_norm[:, -1:])
    return np.asarray(is_tip & ~is_tip.all(axis=1, keepdims=True))


def _is_before_the_fall(curve: Curve, reading: Reading, costs: Floats) -> np.ndarray:
    """The L's arm, if its sharpest bend is there. Most of the error goes only after that bend."""
    slant = curve.slant(reading.l1, reading.l2, reading.rss, reading.penalty_norm)
    is_upright = (slant < UPRIGHT) & (reading.penalty_norm < 0.5 * reading.penalty_norm[:, -1:])
    is_past = np.arange(costs.shape[1]) >= costs.argmin(axis=1)[:, None]
    # If the curve levels out again, a later upright belongs to another L.
    steepest = np.minimum.accumulate(np.where(is_past, slant, np.inf), axis=1)
    is_upright &= is_past & ~np.logical_or.accumulate(slant > 1.5 * steepest, axis=1)
    foot = np.max(np.where(is_upright, reading.rss, 0.0), axis=1, keepdims=True)
    return np.asarray((foot > 0) & (reading.rss > _FALL * foot))


def _last(is_true: np.ndarray) -> Integers:
    return np.asarray(is_true.shape[1] - 1 - is_true[:, ::-1].argmax(axis=1))
