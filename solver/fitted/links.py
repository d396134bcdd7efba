"""The links between a model's linear predictors and its means."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.registry import LOSSES

# Each takes rows × outputs. Under softmax the outputs are classes, and otherwise targets.
INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.asarray,
    "log": np.exp,
    "logit": expit,
    "softmax": partial(softmax, axis=1),
}


def loss_fields(loss: str, spec: Mapping[str, Any]) -> dict[str, Any]:
    """A model's `loss`, `link` and `loss_options`, from the options of its fit."""
    kind = LOSSES[loss]
    shared = (name for name in kind.option_names if name in SHARED_OPTIONS)
    own = {name: spec.get(name, SHARED_OPTIONS[name].default) for name in shared}
    numbers = {name: float(value) for name, value in own.items() if isinstance(value, Real)}
    return {"loss": loss, "link": kind.link, "loss_options": numbers}
