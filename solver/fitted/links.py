"""The links between a model's linear predictors and its means."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from ssnfit.option_kinds import Real
from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.registry import LOSSES

# Each takes rows × outputs. Under softmax the outputs are classes, and otherwise targets.
INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.asarray,
    "log": np.exp,
    "logit": expit,
    "survival": lambda eta: np.exp(-np.exp(eta)),  # from the log of the cumulative hazard
    "softmax": partial(softmax, axis=1),
}


def loss_fields(loss: str, spec: Mapping[str, Any], delta: float | None = None) -> dict[str, Any]:
    """A model's `loss`, `link` and `loss_options`, from the options and the `delta` of its fit."""
    kind, stated = LOSSES[loss], {**spec, "delta": delta}
    own = {
        name: stated.get(name, option.default)
        for name, option in SHARED_OPTIONS.items()
        if name in kind.option_names and isinstance(option.kind, Real)
    }
    numbers = {name: float(value) for name, value in own.items() if value is not None}
    return {"loss": loss, "link": kind.link, "loss_options": numbers}
