"""Which scores suit a model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import Floats, as_weights
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.fitted import scores
from ssnfit.solver.fitted.survival import concordance
from ssnfit.solver.model.losses.status import read_status

if TYPE_CHECKING:
    from ssnfit.solver.fitted.model import FittedModel

_RANGES = {"log": (0.0, np.inf), "logit": (0.0, 1.0)}


@np.errstate(all="ignore")
def judge(
    model: "FittedModel",
    eta: Floats,
    y: Floats,
    weights: Floats | None,
    offset: Floats | None,
    status: ArrayLike | None,
    strata: ArrayLike | None,
) -> scores.Scores:
    rows = len(eta)
    weights, offset = as_weights(weights, rows), np.zeros(rows) if offset is None else offset
    wanted = len(model.intercepts) if model.has_many_targets else 1
    y = y.reshape(rows, -1)
    if y.shape[1] != wanted:
        raise InputError("b", f"the rows have {y.shape[1]} targets, but the model has {wanted}")
    _require_range(model, y)
    if model.baseline_hazard:
        if status is None:
            raise InputError("status", "a model of survival is scored with each row's status")
        is_event = read_status(status, rows, model.spec.get("event"))
        found = {"concordance": concordance(eta, y[:, 0], is_event, weights, strata)}
    elif model.has_many_targets:
        found = scores.average(
            [
                {"name": name, **_of_one_target(model, eta[:, at], y[:, at], weights, offset)}
                for at, name in enumerate(model.output_names)
            ]
        )
    else:
        found = _of_one_target(model, eta, y[:, 0], weights, offset)
    return scores.Scores(n_samples=rows, **found)


def _of_one_target(
    model: "FittedModel", eta: Floats, y: Floats, weights: Floats, offset: Floats
) -> dict[str, Any]:
    classes = model.classes or (0, 1)
    if model.link == "softmax":
        shares = 1.0 * (y[:, None] == np.arange(len(classes)))
        of_classes = scores.score_classes(classes, eta, shares, weights)
        return scores.score_class_deviance(eta, shares, weights) | of_classes
    deviance = scores.score_deviance(model.loss, model.loss_options, eta, y, weights, offset)
    if model.link == "logit":
        both, shares = np.column_stack([np.zeros_like(eta), eta]), np.column_stack([1 - y, y])
        return deviance | scores.score_classes(classes, both, shares, weights)
    return scores.score_values(model.link, model.loss_options, eta, y, weights) | deviance


def _require_range(model: "FittedModel", y: Floats) -> None:
    low, high = _RANGES.get(model.link, (-np.inf, np.inf))
    if (is_outside := (y < low) | (y > high)).any():
        row, column = np.argwhere(is_outside)[0]
        allowed = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
        message = f"the target is {y[row, column]:g} in row {row} (from 0)"
        raise InputError("b", f"{message}, but the {model.loss} loss needs values {allowed}")
