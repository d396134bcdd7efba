"""What a model of times to an event adds: survival curves, and the concordance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import Floats, Integers, as_floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.fitted.links import INVERSE_LINKS
from ssnfit.solver.model.losses.loss import Hazard
from ssnfit.solver.model.losses.ranking import concordant_pairs
from ssnfit.solver.model.losses.status import read_strata, stratum_name

if TYPE_CHECKING:
    from ssnfit.solver.fitted.model import FittedModel


def survival(
    hazards: Sequence[Hazard], eta: Floats, times: ArrayLike, strata: ArrayLike | None
) -> Floats:
    """Rows × times: the probability of no event up to that time."""
    logs = log_hazards(hazards, times)[_curve_of_each_row(hazards, strata, len(eta))]
    with np.errstate(over="ignore"):
        return INVERSE_LINKS["survival"](logs + eta[:, None])


def log_hazards(hazards: Sequence[Hazard], times: ArrayLike) -> Floats:
    """Strata × times: of the cumulative hazard at a linear predictor of 0."""
    when = np.atleast_1d(as_floats(times, "times"))
    if when.ndim > 1 or np.isnan(when).any():
        raise InputError("times", "times must be a number or a list of numbers")
    curves = [
        np.append(0.0, h.cumulative)[np.searchsorted(h.times, when, "right")] for h in hazards
    ]
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(curves) - np.array([[hazard.reference] for hazard in hazards]))


def at_times(model: "FittedModel", times: Sequence[float] | None, type: str) -> "FittedModel":
    """A model whose outputs are the probabilities of outliving each time, stratum after stratum."""
    if not times:
        return model
    require_survival(model, type)
    strata = [h.stratum for h in model.baseline_hazard]
    names = [
        f"survival at {time:.15g}" + f" in {each}" * (each is not None)
        for each in strata
        for time in times
    ]
    return replace(
        model,
        link="survival",
        coefficients=model.coefficients[np.zeros(len(names), np.int64)],
        intercepts=log_hazards(model.baseline_hazard, times).ravel(),
        target_names=names,
        has_many_targets=True,
    )


def require_survival(model: "FittedModel", type: str) -> None:
    if not model.baseline_hazard or type != "mean":
        raise InputError("times", "times are for the predicted means of a model of survival")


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
