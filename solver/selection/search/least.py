"""The rules that take the best of a curve: gcv, loo, the information criteria and the L-curve.

A walk in decades finds the range, a grid covers it, and finer grids close in on its best point.
Bounds and l1 make these curves jump, so nothing here assumes that they are smooth.
"""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.spec import INFORMATION_RULES
from ssnfit.solver.selection.search.costs import (
    TIE,
    UPRIGHT,
    Best,
    best_among,
    can_interpolate,
    costs_of,
    is_saturated,
    unit_of,
)
from ssnfit.solver.selection.search.curve import Curve, Reading
from ssnfit.solver.selection.search.outcome import Effort, Outcome, Picked
from ssnfit.solver.selection.search.ray import DECADE, Ray

_MOST_DECADES_UP, _MOST_DECADES_DOWN = 12, 32
_FELT = 11  # decades past the usual end: about 1e-14 of a column, which rounding would hide
_GAIN = 1e-5  # of a criterion: less does not widen the range
_EXACT, _EXACT_DEVIANCE = 1e-20, 1e-4  # of the first point's error


class Searched(NamedTuple):
    choice: Picked
    grid: Reading
    best: Best  # on the grid


def find_least(curve: Curve, ray: Ray, targets: Integers, effort: Effort) -> Searched:
    top, bottom, walked = _walk(curve, ray, targets, effort)
    if effort.is_frugal:  # which has one target
        grid = Reading(*(np.hstack(each) for each in zip(*walked, strict=True)))
        levels = np.linspace(top, bottom, len(walked), axis=1)
    else:
        assert curve.spec.strengths.grid is not None
        levels = np.linspace(top, bottom, curve.spec.strengths.grid.points, axis=1)
        read = _read_hopeful if effort.skips and _has_floor(curve) else Curve.read
        grid = read(curve, targets, *ray.at(targets, levels))
    best = best_among(curve, grid)
    chosen = np.arange(targets.size), best.places
    l1, l2, level, cost = grid.l1[chosen], grid.l2[chosen], levels[chosen], best.costs[chosen]

    at = np.flatnonzero(np.isin(best.outcomes, (Outcome.MET, Outcome.UNSOUND)) & np.isfinite(cost))
    step, each = (top - bottom)[at] / (levels.shape[1] - 1), np.arange(at.size)
    offsets = np.delete(np.arange(effort.zoom - 1, -effort.zoom, -1), effort.zoom - 1)
    for round_ in range(effort.rounds if at.size else 0):
        step /= effort.zoom
        near = level[at, None] + step[:, None] * offsets
        if round_ == 0:
            gaps = _promising_gaps(curve, grid, best, effort.gaps)[at]
            starts = np.take_along_axis(levels[at], gaps, 1)
            inside = starts[:, :, None] + step[:, None, None] * offsets[effort.zoom - 1 :]
            near = inside.reshape(at.size, -1)
        reading = curve.read(targets[at], *ray.at(targets[at], near))
        costs = np.where(reading.converged, costs_of(curve, reading), np.inf)
        found = each, costs.argmin(axis=1)
        gains = costs[found] < cost[at] - TIE * unit_of(curve, cost[at])
        for kept, new in ((l1, reading.l1), (l2, reading.l2), (level, near), (cost, costs)):
            kept[at[gains]] = new[found][gains]
    return Searched(Picked(l1, l2, best.outcomes), grid, best)


def _has_floor(curve: Curve) -> bool:
    """Whether the error alone bounds the value, and any point with a value may be chosen."""
    if curve.rule in INFORMATION_RULES:
        return not can_interpolate(curve)
    return curve.rule in ("gcv", "loo")


def _read_hopeful(curve: Curve, targets: Integers, l1: Floats, l2: Floats) -> Reading:
    """Up from the weakest penalty, until the error alone rules out all that are stronger."""
    values, rss, norms, freedom = np.full((4, *l1.shape), np.nan)
    grid = Reading(l1, l2, values, rss, norms, freedom, np.ones(l1.shape, bool))
    at, least = np.arange(targets.size), np.full(targets.size, np.inf)
    for column in reversed(range(l1.shape[1])):
        reading = curve.read(targets[at], l1[at, column, None], l2[at, column, None])
        for whole, part in zip(grid, reading, strict=True):
            whole[at, column] = part[:, 0]
        costs = np.where(reading.converged, costs_of(curve, reading), np.inf)[:, 0]
        least[at], floor = np.minimum(least[at], costs), reading.rss[:, 0] / curve.total_weight
        if curve.rule in INFORMATION_RULES:
            floor = curve.total_weight * np.log(np.maximum(floor, 1e-300))
        if not (at := at[floor <= least[at]]).size:
            break
    return grid


@np.errstate(all="ignore")
def _promising_gaps(curve: Curve, grid: Reading, best: Best, count: int) -> Integers:
    """The two beside the best point, and those where a jump may hide a better one.

    Until its next jump, a criterion gains no more than the error does.
    """
    stronger, weaker, rss = best.costs[:, :-1], best.costs[:, 1:], grid.rss
    if not curve.spec.loss_type.has_dispersion:
        stronger = stronger + np.diff(rss)
    elif curve.rule in INFORMATION_RULES:
        stronger = stronger + curve.total_weight * np.diff(np.log(rss))
    elif curve.rule != "lcurve":
        stronger = stronger * rss[:, 1:] / rss[:, :-1]
    hopes = np.where(np.isfinite(weaker), np.fmin(stronger, weaker), np.inf)
    hopes[np.abs(np.arange(hopes.shape[1]) + 0.5 - best.places[:, None]) < 1] = -np.inf
    gaps = np.argsort(hopes, axis=1, kind="stable")[:, :count]
    return np.sort(np.where(np.take_along_axis(hopes, gaps, 1) < np.inf, gaps, gaps[:, :1]), axis=1)


def _walk(
    curve: Curve, ray: Ray, targets: Integers, effort: Effort
) -> tuple[Floats, Floats, list[Reading]]:
    """Each target's highest and lowest level, and the readings in falling order."""

    def read(at: Integers, levels: Floats) -> tuple[Reading, Floats]:
        reading = curve.read(targets[at], *ray.at(targets[at], levels[at, None]))
        return reading, costs_of(curve, reading)[:, 0]

    every = np.arange(targets.size)
    top = ray.natural[targets] * effort.is_frugal
    bottom, (first, highest) = top.copy(), read(every, top)
    at, walked, least, idle = every, [first], highest.copy(), np.zeros(targets.size, np.int64)
    exact = first.rss[:, 0] * (_EXACT if curve.spec.loss == "squared" else _EXACT_DEVIANCE)
    if ray.early_end is not None:
        bottom[:] = ray.early_end
    for _ in range(_MOST_DECADES_DOWN if ray.early_end is None else 0):
        bottom[at] -= DECADE
        reading, cost = read(at, bottom)
        walked.append(reading)
        gains = cost + _GAIN * unit_of(curve, cost) < least[at]
        if curve.rule == "lcurve":  # the corner is still to come
            slant = curve.slant(reading.l1, reading.l2, reading.rss, reading.penalty_norm)
            gains |= (slant[:, 0] > UPRIGHT) & np.isfinite(cost)
        least[at], idle[at] = np.minimum(least[at], cost), np.where(gains, 0, idle[at] + 1)
        is_far = effort.is_frugal | (bottom[at] < ray.faintest_end + 1e-6)
        is_over = is_far & (idle[at] >= effort.patience)
        is_over |= (effort.is_frugal | (bottom[at] < ray.usual_end)) & ~reading.converged[:, 0]
        is_over |= is_saturated(curve, reading)[:, 0] | (reading.rss[:, 0] <= exact[at])
        is_over |= bottom[at] < ray.faintest_end - _FELT * DECADE + 1e-6
        if not (at := at[~is_over]).size:
            break

    # A Tikhonov matrix leaves smooth directions almost free, so its range lies higher still.
    goes_on, rss = curve.spec.tikhonov is not None and not effort.is_frugal, first.rss[:, 0].copy()
    is_best = (highest <= least) & np.isfinite(highest) & (ray.early_end is None)
    at = np.flatnonzero(is_best | goes_on)
    for _ in range(_MOST_DECADES_UP):
        if not at.size:
            break
        reading, cost = read(at, top + DECADE)
        moves = reading.converged[:, 0] & (reading.rss[:, 0] > (1 + 10 * _GAIN) * rss[at])
        if moves.all():
            walked.insert(0, reading)
        top[at[moves]] += DECADE
        gains = cost + _GAIN * unit_of(curve, cost) < highest[at]
        highest[at], rss[at], at = cost, reading.rss[:, 0], at[moves & (gains | goes_on)]
    return top, bottom, walked
