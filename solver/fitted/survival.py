"""What a model of times to an event adds: survival curves, and the concordance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import Floats, Integers, as_floats
from ssnfit.solver.base.errors import InputError


class Hazard(NamedTuple):
    """The cumulative hazard of a row whose linear predictor is 0. It steps up at each time."""

    stratum: str | None
    times: Floats
    cumulative: Floats


def survival(
    hazards: Sequence[Hazard], eta: Floats, times: ArrayLike, strata: ArrayLike | None
) -> Floats:
    """Rows × times: the probability of no event up to that time."""
    when = np.atleast_1d(as_floats(times, "times"))
    if when.ndim > 1 or np.isnan(when).any():
        raise InputError("times", "times must be a number or a list of numbers")
    curves = np.array(
        [np.append(0.0, h.cumulative)[np.searchsorted(h.times, when, "right")] for h in hazards]
    )
    with np.errstate(divide="ignore", over="ignore"):
        log_hazard = np.log(curves)[_curve_of_each_row(hazards, strata, len(eta))] + eta[:, None]
        return np.asarray(np.exp(-np.exp(log_hazard)))


def _curve_of_each_row(hazards: Sequence[Hazard], strata: ArrayLike | None, rows: int) -> Integers:
    if hazards[0].stratum is None:
        return np.zeros(rows, np.int64)
    if strata is None or np.shape(strata) != (rows,):
        raise InputError("strata", f"the model has strata: give one for each of the {rows} rows")
    place = {hazard.stratum: at for at, hazard in enumerate(hazards)}
    try:
        return np.array([place[str(name)] for name in np.asarray(strata).tolist()])
    except KeyError as error:
        raise InputError("strata", f"the model was not fitted with the stratum {error}") from None


def concordance(risk: Floats, time: Floats, is_event: Floats, weights: Floats) -> float | None:
    """Harrell's C: of the pairs whose order is known, the share in which more risk fails first.

    A row that is censored at the time of an event outlived it. Equal risks count a half.
    """
    moment = 2 * np.unique(time, return_inverse=True)[1] + (is_event == 0)
    rank, span = np.unique(risk, return_inverse=True)[1], len(risk)
    agreeing = pairs = 0.0
    # Two moments first differ in one bit, so each pair is counted once, by a sort for that bit.
    for bit in range(int(moment.max()).bit_length()):
        is_later, group = (moment >> bit) % 2 == 1, (moment >> bit + 1) * span
        keys = (group + rank)[is_later]
        order = np.argsort(keys)
        keys, below = keys[order], np.append(0.0, np.cumsum(weights[is_later][order]))
        early = ~is_later & (is_event == 1)
        first, own = group[early], (group + rank)[early]
        start, lower, equal, stop = (
            below[np.searchsorted(keys, key)] for key in (first, own, own + 1, first + span)
        )
        agreeing += float(weights[early] @ ((lower + equal) / 2 - start))
        pairs += float(weights[early] @ (stop - start))
    return agreeing / pairs if pairs else None
