"""The words that the report and the command line share."""

import sys
from typing import NamedTuple

from ssnfit.options import RANKING_MEASURES
from ssnfit.schema.results import CrossValidation, Model
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.losses.registry import LOSSES

RULES = {
    "gcv": "generalized cross-validation",
    "robust_gcv": "robust generalized cross-validation",
    "lcurve": "the L-curve’s corner",
    "loo": "the leave-one-out error",
    "aic": "AIC",
    "bic": "BIC",
    "ebic": "extended BIC",
    "noise": "the noise level",
    "misfit": "the misfit rule",
}
SCORES = {
    "absolute_error": "mean absolute error",
    "auc": "AUC",
    "error_rate": "Error rate",
    "concordance": "Concordance",
    "rmse": "RMS error",
    "mae": "Mean absolute error",
    "r_squared": "R²",
    "coverage": "Coverage",
    "mean_deviance": "Mean deviance",
    "deviance_explained": "Deviance explained",
}
_USES = {
    "squared": "For a quantity.",
    "logistic": "For yes or no.",
    "multinomial": "For several classes.",
    "poisson": "For counts.",
    "gamma": "For amounts above zero.",
    "tweedie": "For amounts, often zero.",
    "cox": "For times to an event.",
    "huber": "For a quantity with outliers.",
    "quantile": "For a median or a tail.",
}
_MOST_LIMITS = 8
_SCALES = {"poisson": "rate", "cox": "hazard"}
_MEASURES = {
    "squared_error": "mean squared error",
    "deviance": "mean deviance",
    "huber_loss": "mean Huber loss",
    "quantile_loss": "mean quantile loss",
    "auc": "AUC",
}


class LossWords(NamedTuple):
    label: str
    use: str
    scale: str  # what exp η is, if η is a logarithm
    most_classes: int  # of its target; 0 if the loss does not classify


def words_of(loss: str) -> LossWords:
    """From the loss's own link, so that a new loss needs no entry here."""
    kind = LOSSES[loss]
    most_classes = {"logit": 2, "softmax": sys.maxsize}.get(kind.link, 0)
    scale = {"logit": "odds", "log": "mean"}.get(kind.link, "")
    return LossWords(loss.capitalize(), _USES.get(loss, ""), _SCALES.get(loss, scale), most_classes)


def has_intercept(spec: FitSpec) -> bool:
    """A loss that cannot see the level of its one output has none."""
    kind = LOSSES[spec.loss]
    return spec.fit_intercept and (kind.has_output_for_each_class or not kind.ignores_level)


class Quality(NamedTuple):
    """The figure that says how much of the target a model explains."""

    field: str
    label: str
    title: str


def quality_of(loss: str) -> Quality:
    if loss == "squared":
        return Quality("r_squared", "R²", "Variance explained")
    return Quality("deviance_explained", "deviance explained", "Deviance explained")


def measure_of(cv: CrossValidation) -> str:
    return name_measure(cv.measure)


def best_of(cv: CrossValidation) -> str:
    return f"highest {measure_of(cv)}" if cv.measure in RANKING_MEASURES else "least error"


def name_measure(measure: str) -> str:
    return _MEASURES.get(measure, measure.replace("_", " "))


def class_name(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def describe_shape(shape: list[int]) -> str:
    nouns = {1: ("signal", "values"), 2: ("image", "pixels")}
    whole, parts = nouns.get(len(shape), ("volume", "voxels"))
    return f"{whole} of {' × '.join(f'{side:,}' for side in shape)} {parts}"


def describe_multipliers(model: Model) -> str:
    """The rows of `constraints` that bind, named as a conflict names them."""
    binding = [
        f"{value:.4g} for constraints[{at}]" + f" row {row}" * (len(entry) > 1)
        for at, entry in enumerate(model.multipliers or ())
        for row, value in enumerate(entry)
        if value
    ]
    left = len(binding) - _MOST_LIMITS
    listed = ", ".join(binding[:_MOST_LIMITS]) + f" and {left:,} more" * (left > 0)
    return listed or "all 0, since no constraint binds"
