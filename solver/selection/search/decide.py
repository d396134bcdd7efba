"""Which search a rule takes."""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.spec import GOAL_RULES, Spec
from ssnfit.solver.selection.search.costs import best_among
from ssnfit.solver.selection.search.curve import Curve
from ssnfit.solver.selection.search.goal import meet_goal, meet_goal_among
from ssnfit.solver.selection.search.least import Searched, find_least
from ssnfit.solver.selection.search.outcome import Effort, Picked
from ssnfit.solver.selection.search.ray import Ray


class Decision(NamedTuple):
    choice: Picked
    searched: Searched | None = None  # for the rules that take the best of a curve


def is_searched(spec: Spec) -> bool:
    """False if the rule is to choose among strengths that the options fix."""
    assert spec.select is not None
    grid = spec.strengths.grid
    return grid is not None and (grid.min_ratio is None or spec.select.rule in GOAL_RULES)


def search(curve: Curve, ray: Ray, targets: Integers, effort: Effort) -> Decision:
    if curve.rule in GOAL_RULES:
        return Decision(meet_goal(curve, ray, targets, effort))
    searched = find_least(curve, ray, targets, effort)
    return Decision(searched.choice, searched)


def choose_among(
    curve: Curve, targets: Integers, l1: Floats, l2: Floats, totals: Floats
) -> Decision:
    """`l1` and `l2` have a row for each target, in any order. `totals` are sums of squares."""
    falling = np.lexsort((-l2, -l1), axis=1)
    reading = curve.read(targets, *(np.take_along_axis(s, falling, 1) for s in (l1, l2)))
    if curve.rule in GOAL_RULES:
        return Decision(meet_goal_among(curve, targets, reading, totals))
    best = best_among(curve, reading)
    chosen = np.arange(targets.size), best.places
    choice = Picked(reading.l1[chosen], reading.l2[chosen], best.outcomes)
    return Decision(choice, Searched(choice, reading, best))
