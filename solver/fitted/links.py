"""The links between a model's linear predictors and its means."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, softmax

from ssnfit.solver.base.arrays import Floats

# Each takes rows × outputs. Under softmax the outputs are classes, and otherwise targets.
INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.asarray,
    "log": np.exp,
    "logit": expit,
    "softmax": partial(softmax, axis=1),
}
LINK_OF_LOSS = {
    "squared": "identity",
    "huber": "identity",
    "quantile": "identity",
    "logistic": "logit",
    "multinomial": "softmax",
    "poisson": "log",
    "gamma": "log",
    "tweedie": "log",
    "cox": "log",
}
