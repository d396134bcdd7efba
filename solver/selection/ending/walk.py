"""A pilot's tenfold steps, until a weaker penalty could change little. Targets go side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.spec import Spec

_MOST_STEPS = 24
_EXACT = 1e-12  # a share of the target's variance that is not worth explaining
_SEPARATED = (
    0.01  # of a deviance of classes or ranks; a weaker penalty only makes the same calls surer
)
SATURATED = 0.75  # degrees of freedom for each row, at which a fold fits all of its own rows
_STALLED = 0.9  # of the squared error or the deviance, left after a step
_NEGLIGIBLE = 0.01  # degrees of freedom


class Piloted(NamedTuple):
    """An entry for each target that was asked for."""

    unexplained: Floats  # as a share; NaN for a constant target
    freedom: Floats
    converged: np.ndarray


Pilot = Callable[[Integers, float], Piloted]  # solves these targets at a multiple of their first


def tenfold_ratios(usual: float) -> list[float]:
    """Strengths over the first. The third is `usual`."""
    return [usual * 10.0 ** (2 - step) for step in range(_MOST_STEPS)]


def can_interpolate(spec: Spec) -> bool:
    return bool(spec.n_features >= 0.9 * np.count_nonzero(spec.weights))


def _saturating_freedom(spec: Spec) -> float:
    """Only its events hold a Cox model back, however many rows are censored."""
    outcomes = np.count_nonzero(spec.weights * spec.loss_options.get("status", 1))
    return float(SATURATED * outcomes) if spec.n_features >= 0.9 * outcomes else np.inf


def negligible_share(spec: Spec) -> float:
    """Of the error, which a weaker penalty need not explain."""
    return _SEPARATED if spec.classes or spec.loss_type.ranks_rows else _EXACT


def last_ratios(pilot: Pilot, count: int, usual: float, spec: Spec) -> Floats:
    """For each target, the last strength over the first. It is `usual` or less."""
    rows = np.count_nonzero(spec.weights)
    at, last, before = np.arange(count), np.empty(count), np.ones(count)
    least, most_freedom = np.full((2, count), np.nan)  # of the unpenalized fit, once it is needed
    for ratio in tenfold_ratios(usual):
        left, freedom, converged = pilot(at, ratio)
        has_failed = ~converged | np.isnan(left)
        is_full = (left <= negligible_share(spec)) | (freedom >= _saturating_freedom(spec))
        # Otherwise a step more, so that the least error lies inside.
        last[at] = np.select([has_failed, is_full], [10 * ratio, ratio], ratio / 10)
        goes_on = ~(has_failed | is_full)
        # Columns in small units, or nearly dependent ones, may yet enter far below.
        stalled = at[goes_on & np.isnan(least[at]) & (left > _STALLED * before[at])]
        if stalled.size:
            least[stalled], most_freedom[stalled], _ = pilot(stalled, 0.0)
        # Only noise is left if the rest of the path gains under half of what fitting it would.
        variance = least[at] / np.maximum(rows - most_freedom[at], 1.0)
        unused = np.maximum(most_freedom[at] - freedom, _NEGLIGIBLE)
        goes_on &= ~(left - least[at] <= 0.5 * unused * variance + _EXACT)
        before[at], at = left, at[goes_on]
        if not at.size:
            break
    return np.minimum(last, usual)
