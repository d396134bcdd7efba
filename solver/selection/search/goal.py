"""The noise and misfit rules: the strength at which the squared error meets a goal.

The error rises with the strength. What it has above its floor is nearly a power of the strength,
so the search interpolates in the logarithms of both, inside a bracket once it has one.
"""

from typing import NamedTuple

import numpy as np

from ssnfit.options import USUAL_MISFIT_FACTOR
from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.selection.search.curve import Curve, Reading
from ssnfit.solver.selection.search.outcome import Effort, Outcome, Picked
from ssnfit.solver.selection.search.ray import DECADE, Ray

PROMISED = 1e-3  # of the goal
_ROUNDING = 1e-13  # of a squared error
_EXACT = 1e-18  # of the target's sum of squares
_ABOVE_THE_BOUND = 10  # a typical strength over the least that could meet the goal
_MOST_STEPS = 80
_NARROWEST = 1e-8  # a bracket, in levels
_HOPELESS = 4 * DECADE  # to go, at the rate of the last step
_HIGHEST, _LOWEST = 16 * DECADE, -40 * DECADE


def meet_goal(curve: Curve, ray: Ray, targets: Integers, effort: Effort) -> Picked:
    goals, floors, penalties, outcomes = _goals(curve, targets, ray.total[targets])
    levels = np.full(targets.size, -np.inf)
    wanted = np.flatnonzero((goals > floors) & (outcomes != Outcome.NO_MISFIT))
    search = _GoalSearch(curve, ray, targets[wanted], goals[wanted], floors[wanted], effort)
    first = _first_levels(curve, ray, targets[wanted], (goals - floors)[wanted], penalties[wanted])
    levels[wanted], ends = search.run(first)
    outcomes[wanted] = np.where(outcomes[wanted], outcomes[wanted], ends)
    l1, l2 = ray.at(targets, levels[:, None])
    return Picked(l1[:, 0], l2[:, 0], outcomes, goals)


def meet_goal_among(curve: Curve, targets: Integers, stated: Reading, totals: Floats) -> Picked:
    """The points of `stated` run from the strongest penalty to the weakest."""
    goals, _, _, outcomes = _goals(curve, targets, totals)
    is_within = stated.rss <= (1 + PROMISED) * goals[:, None]
    places = np.where(is_within.any(axis=1), is_within.argmax(axis=1), stated.rss.argmin(axis=1))
    chosen = np.arange(targets.size), places
    is_missed = np.abs(stated.rss[chosen] - goals) > PROMISED * goals
    outcomes[is_missed] = Outcome.GOAL_NOT_LISTED
    return Picked(stated.l1[chosen], stated.l2[chosen], outcomes, goals)


class _Goals(NamedTuple):
    goals: Floats
    floors: Floats  # this and the next are the unpenalized fit's, or 0 where the rule needs none
    penalty_norms: Floats
    outcomes: np.ndarray


def _goals(curve: Curve, targets: Integers, totals: Floats) -> _Goals:
    select, outcomes = curve.select, np.zeros(targets.size, np.int64)
    if select.sd is not None:
        sd = np.ravel(select.sd)
        variances = sd[targets] ** 2 if sd.size > 1 else np.full(targets.size, sd[0] ** 2)
        goals = np.maximum((select.factor or 1.0) * variances * curve.total_weight, 1e-300)
        return _Goals(goals, np.zeros(targets.size), np.zeros(targets.size), outcomes)
    unpenalized = _unpenalized(curve, targets)
    floors = unpenalized.rss
    outcomes[~unpenalized.converged] = Outcome.UNSOUND
    outcomes[floors <= _EXACT * totals] = Outcome.NO_MISFIT
    goals = (select.factor or USUAL_MISFIT_FACTOR) * floors
    return _Goals(goals, floors, unpenalized.penalty_norm, outcomes)


def _unpenalized(curve: Curve, targets: Integers) -> Reading:
    zeros = np.zeros((targets.size, 1))
    return Reading(*(each[:, 0] for each in curve.read(targets, zeros, zeros)))


@np.errstate(all="ignore")
def _first_levels(
    curve: Curve, ray: Ray, targets: Integers, added: Floats, norms: Floats
) -> Floats:
    """Guesses at the levels that add this much error to that of a fit with these norms."""
    # A penalty adds about its square, so this is near the goal or on its strong and easy side.
    levels = ray.natural[targets] + 0.5 * np.log(added / (ray.total[targets] + added))
    # No penalty adds more than it would charge the unpenalized fit.
    charges = 2 * ray.l1[targets] * norms if curve.has_l1 else ray.l2[targets] * norms**2
    return np.minimum(levels, np.log(_ABOVE_THE_BOUND * added / charges))


class _GoalSearch:
    """A *miss* is the logarithm of the error over the goal, both less the floor."""

    def __init__(
        self,
        curve: Curve,
        ray: Ray,
        targets: Integers,
        goals: Floats,
        floors: Floats,
        effort: Effort,
    ) -> None:
        self._curve, self._ray, self._targets, self._effort = curve, ray, targets, effort
        self._goals, self._floors, count = goals, floors, targets.size
        grid = curve.spec.strengths.grid
        self._lowest = np.log(grid.min_ratio) if grid and grid.min_ratio else _LOWEST
        self._levels, self._misses = np.full((2, 3, count), np.nan)  # the latest first
        self._low, self._high = np.full(count, -np.inf), np.full(count, np.inf)
        self._chosen, self._outcomes = np.zeros(count), np.zeros(count, np.int64)
        self._was_sound, self._is_attainable = np.zeros(count, bool), floors > 0

    def run(self, first: Floats) -> tuple[Floats, np.ndarray]:
        """Each target's level and outcome."""
        ray, targets, left = self._ray, self._targets, np.arange(self._targets.size)
        levels = np.maximum(first, max(self._lowest, _LOWEST / 2))
        for _ in range(_MOST_STEPS):
            if not left.size:
                break
            reading = self._curve.read(targets[left], *ray.at(targets[left], levels[:, None]))
            left = left[~self._record(left, levels, reading.rss[:, 0], reading.converged[:, 0])]
            levels = self._next_levels(left)
        self._outcomes[left] = Outcome.UNSOUND
        return self._chosen, self._outcomes

    def _record(self, at: Integers, level: Floats, rss: Floats, is_sound: np.ndarray) -> np.ndarray:
        """Returns which of these targets are finished."""
        goal, floor = self._goals[at], self._floors[at]
        miss = np.log(np.maximum(rss - floor, _ROUNDING * (goal - floor))) - np.log(goal - floor)
        before, miss_before = self._levels[0, at], self._misses[0, at]
        self._levels[:, at] = level, before, self._levels[1, at]
        self._misses[:, at] = miss, miss_before, self._misses[1, at]
        low = self._low[at] = np.where(miss < 0, level, self._low[at])
        high = self._high[at] = np.where(miss < 0, self._high[at], level)
        self._chosen[at], error = level, np.abs(rss - goal)
        is_done = (np.abs(miss) <= self._effort.tolerance) | (error <= _ROUNDING * goal)
        is_done &= error <= PROMISED * goal

        def end(where: np.ndarray, outcome: Outcome, levels: Floats) -> None:
            is_new = where & ~is_done
            is_missed = is_new & (error > PROMISED * goal)
            self._chosen[at[is_missed]], self._outcomes[at[is_missed]] = levels[is_missed], outcome
            is_done[is_new] = True

        gain, is_falling = np.abs(miss - miss_before), low == -np.inf
        end(high - low < _NARROWEST, Outcome.GOAL_IN_A_JUMP, low)
        is_level = (before >= 0) & (gain <= 1e-3 * np.abs(miss))
        end((high == np.inf) & (is_level | (level >= _HIGHEST)), Outcome.GOAL_TOO_HIGH, before)
        end(is_falling & self._was_sound[at] & ~is_sound, Outcome.GOAL_PAST_THE_END, before)
        end(is_falling & (level <= self._lowest), Outcome.GOAL_PAST_THE_END, level)
        self._was_sound[at] = is_sound

        is_slow = is_falling & ~self._is_attainable[at] & ~is_done
        is_slow &= miss * (before - level) > _HOPELESS * gain
        if self._effort.is_frugal:
            end(is_slow & ~np.isnan(self._levels[2, at]), Outcome.GOAL_PAST_THE_END, level)
        elif is_slow.any():
            # Columns in small units may yet enter far below, so only this fit can tell.
            least, is_proved = np.zeros(at.size), np.zeros(at.size, bool)
            unpenalized = _unpenalized(self._curve, self._targets[at[is_slow]])
            least[is_slow], is_proved[is_slow] = unpenalized.rss, unpenalized.converged
            self._is_attainable[at[is_slow]] = True
            is_short = is_proved & (least >= goal)
            closest = np.full(at.size, -np.inf) if self._lowest == _LOWEST else level
            end(is_short & (least > (1 + PROMISED) * goal), Outcome.GOAL_TOO_LOW, closest)
            self._chosen[at[is_short & ~is_done]], is_done[is_short] = -np.inf, True
        return np.asarray(is_done)

    @np.errstate(all="ignore")
    def _next_levels(self, at: Integers) -> Floats:
        (u0, u1, u2), (f0, f1, f2) = self._levels[:, at], self._misses[:, at]
        low, high, longest = self._low[at], self._high[at], self._effort.longest_step * DECADE
        # The level as a function of the miss, through the last two points and the last three.
        first, earlier = (u0 - u1) / (f0 - f1), (u1 - u2) / (f1 - f2)
        # With the floor left in, the error is the flatter the nearer it is to the noise.
        usual = np.where(self._floors[at] > 0, 0.8, np.clip(1.5 / np.abs(f0), 2, 20))
        secant = -f0 * np.where(np.isnan(u1), usual, np.where(first > 0, first, np.inf))
        bend = f0 * f1 * (first - earlier) / (f0 - f2)
        step = np.where(np.abs(bend) < 0.7 * np.abs(secant), secant + bend, secant)

        outward = np.maximum(u0 + np.clip(step, -longest, longest), self._lowest)
        outward = np.where(u0 < 0, np.minimum(outward, 0.0), outward)
        outward = np.where((u0 == 0) & (f0 < 0), np.maximum(outward, 0.1), outward)
        inward = u0 + step
        is_sound = (low < inward) & (inward < high) & ~(np.abs(f0) > 0.7 * np.abs(f2))
        inward = np.where(is_sound, inward, 0.5 * (low + high))
        return np.asarray(np.where(np.isfinite(high - low), inward, outward))
