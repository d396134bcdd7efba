"""Where a criterion's range may end, short of a dear tail."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.spec import INFORMATION_RULES
from ssnfit.solver.selection.ending.descent import Descent, PilotPoint
from ssnfit.solver.selection.ending.walk import tenfold_ratios
from ssnfit.solver.selection.search.costs import costs_of, is_saturated
from ssnfit.solver.selection.search.curve import Curve, Reading
from ssnfit.solver.selection.search.ray import Ray

_ONLY = np.zeros(1, np.int64)
_DECADES = 5  # by then a tail is either past or not dear


def early_end(curve: Curve, ray: Ray, overlooked: Callable[[float, float], float]) -> float | None:
    """The level at which one target's criterion has risen for good, if it does.

    `overlooked` is given strengths that have been solved.
    """

    def take(ratios: Floats) -> list[PilotPoint]:
        reading = curve.read(_ONLY, *ray.at(_ONLY, np.log(ratios)[None]))
        errors = np.where(reading.converged, _errors(curve, reading), np.nan)[0]
        freedom, is_full = np.nan_to_num(reading.freedom[0]), is_saturated(curve, reading)[0]
        return [
            PilotPoint(
                errors=errors[at : at + 1],
                # Each degree of freedom is charged about 2/N, and they vary as a count does.
                chance=2 * math.sqrt(freedom[at]) / curve.n_rows,
                support=freedom[at],
                is_full=is_full[at],
                overlooked=partial(overlooked, reading.l1[0, at], reading.l2[0, at]),
            )
            for at in range(ratios.size)
        ]

    usual = math.exp(ray.usual_end)
    descent = Descent(take, usual, curve.spec)
    for ratio in tenfold_ratios(usual)[:_DECADES]:
        descent.down_to(ratio)
        if descent.is_over or descent.latest.is_full or np.isnan(descent.latest.errors).any():
            break
    return math.log(descent.end) if descent.is_over and descent.end else None


@np.errstate(all="ignore")
def _errors(curve: Curve, reading: Reading) -> Floats:
    """Estimates of the error on new rows, whose least is no sooner than the criterion's.

    bic and ebic will not do: they may climb while true features enter, and fall once all are in.
    """
    share = reading.freedom / curve.total_weight
    if curve.rule not in (*INFORMATION_RULES, "robust_gcv"):
        return costs_of(curve, reading)
    if not curve.spec.loss_type.has_dispersion:  # aic, which then takes no logarithm
        return reading.rss + 2 * reading.freedom
    return reading.rss * (np.exp(2 * share) if curve.rule == "aic" else 1 / (1 - share) ** 2)
