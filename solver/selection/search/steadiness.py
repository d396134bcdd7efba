"""Finds choices that noise has led far astray, as it often does on an ill-posed problem.

There a rule's curve is nearly level over decades in which the solution fills with noise. So a
choice is doubted if a much stronger penalty does as well, as far as chance can tell, though its
solution differs far more than its fit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.selection.search.curve import Curve
from ssnfit.solver.selection.search.evaluator import Evaluator
from ssnfit.solver.selection.search.outcome import Outcome, Picked

# Noise in a solution grows as the root of a fall in strength, or faster.
_STRONGER = {"gcv": 50.0, "noise": 50.0, "lcurve": 100.0}
# How much worse the stronger penalty may do, in deviations of the noise's sum of squares.
_CHANCE = {"gcv": 1.0, "noise": 1.5, "lcurve": 0.5}
_ILL_POSED = 3.0  # the solution's relative change over the fit's, which is 1 with even columns
_MOST_RISE = 4.0  # of the squared error, past which the degrees of freedom are not worth counting
_FEW = 0.2  # of the rows: with no more to spare, a fit is all but exact
_MOST_ROWS = 4096  # of an image. With more, chance is slight and a solve is dear


def mark_unsteady(
    curve: Curve, choice: Picked, totals: Floats, evaluator_for: Callable[[Spec], Evaluator]
) -> None:
    """Changes their outcomes. `totals` are the targets' sums of squares."""
    rule, spec = curve.rule, curve.spec
    is_large = spec.image_shape is not None and curve.n_rows > _MOST_ROWS
    at = np.flatnonzero((choice.outcomes == Outcome.MET) & (choice.l2 > 0))
    if rule not in _STRONGER or curve.has_l1 or is_large or not at.size:
        return
    l2 = np.outer(choice.l2, [_STRONGER[rule], 1.0])
    found = curve.evaluate(at, 0 * l2[at], l2[at])
    (safe_rss, rss), (safe_norm, norm) = found.rss.T, np.sqrt(found.ridge_square.T)
    with np.errstate(all="ignore"):
        change_of_fit = np.sqrt(np.abs(safe_rss - rss) / (totals[at] - rss))
        is_suspect = 1 - safe_norm / norm > _ILL_POSED * change_of_fit
    is_suspect &= found.converged.all(axis=1)
    if rule == "lcurve":  # which counts no degrees of freedom by itself
        at = at[is_suspect & (safe_rss < _MOST_RISE * rss)]
        if not at.size:
            return
        counting = evaluator_for(replace(spec, select=replace(curve.select, rule="gcv")))
        found, is_suspect = counting(at, 0 * l2[at], l2[at]), np.ones(at.size, bool)
    scores, spare = found.rss, np.full(at.size, float(curve.n_rows))
    if rule != "noise":  # near an exact fit, a score rests on the few rows that are left
        scores, spare = curve.gcv(found), spare * (1 - found.freedom[:, 1] / curve.total_weight)
    allowed = 1 + _CHANCE[rule] * np.sqrt(2 / np.maximum(spare, 1e-3))
    is_suspect &= (scores[:, 0] <= allowed * scores[:, 1]) | (spare < _FEW * curve.n_rows)
    choice.outcomes[at[is_suspect]] = Outcome.UNSTEADY
