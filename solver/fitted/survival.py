"""What a model of times to an event adds: survival curves, and the concordance."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import Floats, Integers, as_floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.loss import Hazard
from ssnfit.solver.model.losses.ranking import concordant_pairs
from ssnfit.solver.model.losses.status import read_strata, stratum_name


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
        logs = np.log(curves) - np.array([[hazard.reference] for hazard in hazards])
        log_hazard = logs[_curve_of_each_row(hazards, strata, len(eta))] + eta[:, None]
        return np.asarray(np.exp(-np.exp(log_hazard)))


def _curve_of_each_row(hazards: Sequence[Hazard], strata: ArrayLike | None, rows: int) -> Integers:
    if hazards[0].stratum is None:
        return np.zeros(rows, np.int64)
    if strata is None or np.shape(strata) != (rows,):
        raise InputError("strata", f"the model has strata: give one for each of the {rows} rows")
    place = {hazard.stratum: at for at, hazard in enumerate(hazards)}
    try:
        return np.array([place[stratum_name(name)] for name in np.asarray(strata).tolist()])
    except KeyError as error:
        raise InputError("strata", f"the model was not fitted with the stratum {error}") from None


def concordance(
    risk: Floats,
    time: Floats,
    is_event: np.ndarray,
    weights: Floats,
    strata: ArrayLike | None = None,
) -> float | None:
    """Harrell's C: of the pairs whose order is known, the share in which more risk fails first."""
    agreeing, pairs = concordant_pairs(
        risk, time, is_event, weights, read_strata(strata, len(risk))[0]
    )
    return agreeing / pairs if pairs else None
