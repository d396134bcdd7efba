"""How well linear predictors foretell their targets. The figures are scikit-learn's."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax, xlogy

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.fitted.links import INVERSE_LINKS
from ssnfit.solver.model.losses.registry import LOSSES

_CALIBRATION_BINS = 10
_ROC_CORNERS = 100


class Scores(dict[str, Any]):
    """The figures that suit a model's loss, as keys and as attributes.

    One that these rows leave undefined, such as the `auc` of a single class, is None.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no score {name!r}; these are {', '.join(self)}")
        return self[name]


def score_values(
    link: str, options: Mapping[str, float], eta: Floats, y: Floats, weights: Floats
) -> dict[str, Any]:
    errors = y - INVERSE_LINKS[link](eta)
    squares = np.average(errors**2, weights=weights)
    spread = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    scores = {
        "rmse": _finite(math.sqrt(squares)),
        "mae": _finite(np.average(np.abs(errors), weights=weights)),
        "r_squared": _explained(squares, spread) if np.ptp(y[weights > 0]) else None,
    }
    if "quantile" in options:
        scores["coverage"] = float(np.average(errors <= 0, weights=weights))
    return scores


def score_deviance(
    loss: str, options: Mapping[str, float], eta: Floats, y: Floats, weights: Floats, offset: Floats
) -> dict[str, Any]:
    """The null model keeps the offset, and has the best intercept for these very rows."""
    if loss not in LOSSES or LOSSES[loss].measure != "deviance":
        return {}
    on_rows = LOSSES[loss](y, weights, options)
    null = offset + on_rows.best_levels(offset)
    own, of_null = (2 * on_rows.at(each).half_deviance for each in (eta, null))
    return _deviance_figures(own, of_null, float(weights.sum()), on_rows.has_best_levels())


def score_class_deviance(eta: Floats, shares: Floats, weights: Floats) -> dict[str, Any]:
    counts, total = weights @ shares, float(weights.sum())
    deviance = -2 * weights @ (shares * log_softmax(eta, axis=1)).sum(axis=1)
    return _deviance_figures(deviance, -2 * xlogy(counts, counts / total).sum(), total, True)


def _deviance_figures(deviance: float, null: float, total: float, has_null: bool) -> dict[str, Any]:
    return {
        "deviance": _finite(deviance),
        "mean_deviance": _finite(deviance / total),
        # A null model that fits to rounding leaves nothing to explain.
        "deviance_explained": _explained(deviance, null)
        if has_null and null > 1e-20 * total
        else None,
    }


def score_classes(
    classes: Sequence[Hashable], eta: Floats, shares: Floats, weights: Floats
) -> dict[str, Any]:
    """`eta` and `shares` have a column for each class. A row's shares sum to 1."""
    held, count = weights[:, None] * shares, len(classes)
    confusion = np.array([np.bincount(eta.argmax(axis=1), own, count) for own in held.T])
    probabilities = softmax(eta, axis=1)
    # Log odds keep the order of rows whose probabilities all round to 1.
    order = eta - eta[:, :1] if count == 2 else log_softmax(eta, axis=1)
    judged = range(count == 2, count)  # of two classes, the event says it all
    roc = [_roc(order[:, k], held[:, k], weights - held[:, k]) for k in judged]
    areas = [curve["auc"] for curve in roc if curve["auc"] is not None]
    return {
        "auc": float(np.mean(areas)) if areas else None,
        "error_rate": float((confusion - np.diag(np.diag(confusion))).sum() / confusion.sum()),
        "classes": list(classes),
        "confusion": _whole_if_possible(confusion),
        "calibration": [
            {"class": classes[k], **_calibration(probabilities[:, k], held[:, k], weights)}
            for k in judged
        ],
        "roc": [{"class": classes[k], **curve} for k, curve in zip(judged, roc, strict=True)],
    }


def _roc(score: Floats, events: Floats, others: Floats) -> dict[str, Any]:
    if not (events.any() and others.any()):
        return {"false_positive_rate": [], "true_positive_rate": [], "auc": None}
    rank = np.unique(-score, return_inverse=True)[1]
    false, true = (np.append(0.0, np.cumsum(np.bincount(rank, each))) for each in (others, events))
    false, true = false / false[-1], true / true[-1]
    corners = np.unique(np.searchsorted(false + true, np.linspace(0, 2, _ROC_CORNERS + 1)))
    return {
        "false_positive_rate": false[corners].tolist(),
        "true_positive_rate": true[corners].tolist(),
        "auc": float(np.trapezoid(true, false)),
    }


def _calibration(probability: Floats, events: Floats, weights: Floats) -> dict[str, Any]:
    bins = np.searchsorted(np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1], probability)
    count, expected, seen = (np.bincount(bins, w) for w in (weights, weights * probability, events))
    used = count > 0
    return {
        "predicted": (expected[used] / count[used]).tolist(),
        "observed": (seen[used] / count[used]).tolist(),
        "count": _whole_if_possible(count[used]),
    }


def average(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The plain mean of each figure over several targets, which follow as `targets`."""
    names = [name for name, value in each[0].items() if isinstance(value, float | None)]
    defined = {name: [one[name] for one in each if one[name] is not None] for name in names}
    means = {name: float(np.mean(values)) if values else None for name, values in defined.items()}
    return means | {"targets": list(map(Scores, each))}


def _explained(left: float, whole: float) -> float | None:
    return _finite(1 - left / whole) if whole > 0 else None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _whole_if_possible(counts: np.ndarray) -> Any:
    is_whole = not (counts % 1).any() and counts.max() < 2**53
    return (counts.astype(np.int64) if is_whole else counts).tolist()
