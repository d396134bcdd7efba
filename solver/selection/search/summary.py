"""One target's search, as the curve that the user sees."""

import math

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.results.choices import Selection
from ssnfit.solver.selection.search.curve import Curve
from ssnfit.solver.selection.search.decide import Decision
from ssnfit.solver.selection.search.outcome import Outcome, warnings_of


def selection_of(curve: Curve, decision: Decision, target: int, index: int) -> Selection:
    """A point that the rule would not choose, whatever its value, is shown with none."""
    every, choice = curve.history_of(target), decision.choice
    shown = np.isfinite(every.value) & (every.converged | ~every.converged.any())
    if decision.searched is not None and decision.searched.best.is_cut[target]:
        _, grid, best = decision.searched
        allowed = (grid.l1 + grid.l2)[target, np.isfinite(best.costs[target])]
        shown &= every.l1 + every.l2 >= np.min(allowed, initial=np.inf)
    places = {pair: at for at, pair in enumerate(zip(every.l1, every.l2, strict=True))}
    pairs = sorted(places, reverse=True)
    falling, outcome = [places[pair] for pair in pairs], int(choice.outcomes[target])
    values = np.where(shown, every.value, np.nan)[falling].tolist()
    return Selection(
        rule=curve.rule,
        index=index,
        l1=tuple(every.l1[falling].tolist()),
        l2=tuple(every.l2[falling].tolist()),
        values=tuple(None if math.isnan(value) else value for value in values),
        residual_norm=tuple(np.sqrt(every.rss[falling]).tolist()),
        penalty_norm=tuple(every.penalty_norm[falling].tolist()),
        chosen=pairs.index((choice.l1[target], choice.l2[target])),
        goal=None if choice.goals is None else float(choice.goals[target]),
        met=outcome in (Outcome.MET, Outcome.UNSTEADY),
        warnings=warnings_of(curve.spec, outcome),
    )


def typical(strengths: Floats, is_met: np.ndarray) -> int:
    """The place of the median strength, of those that met their rule if any did."""
    among = np.flatnonzero(is_met if is_met.any() else ~is_met)
    return int(among[np.argsort(strengths[among], kind="stable")[among.size // 2]])


def typical_of(curves: list[Selection]) -> Selection:
    strengths = np.array([each.l1[each.chosen] + each.l2[each.chosen] for each in curves])
    return curves[typical(strengths, np.array([each.met for each in curves]))]
