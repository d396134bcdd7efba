"""Each loss as the manual states it. An entry here puts a loss into the grid and into the fuzz."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import gmpy2
import numpy as np
from scipy.special import expit, xlogy

exp, log1p = (np.frompyfunc(each, 1, 1) for each in (gmpy2.exp, gmpy2.log1p))


@dataclass(frozen=True)
class StatedLoss:
    """`eta` has a value for each row. With several outputs, it has each output's in turn."""

    # (rng, eta) gives a target that follows eta, and any options that the loss needs.
    draw: Callable
    # (eta, b, weights, options) gives the loss as an expression.
    by_cvxpy: Callable
    # The same, in high precision, gives the loss, its gradient, and its Hessian or that's diagonal.
    exactly: Callable
    # (b, weights) gives the loss of a perfect fit, above which the certificate measures.
    least: Callable = lambda b, w: 0.0
    outputs: Callable = lambda b: 1


def _squared(eta, b, w, options):
    return w @ (eta - b) ** 2 / 2, w * (eta - b), w


def _classes(rng, eta):
    b = 1.0 * (rng.random(eta.size) < expit(eta))
    b[:4] = 0, 1, 0, 1
    return b, {}


def _logistic(eta, b, w, options):
    odds = exp(eta)
    return w @ (log1p(odds) - b * eta), w * (odds / (1 + odds) - b), w * odds / (1 + odds) ** 2


def _counts(rng, eta):
    return rng.poisson(np.exp(np.clip(eta, -5, 5))) + 1.0 * (np.arange(eta.size) < 2), {}


def _poisson(eta, b, w, options):
    mean = exp(eta)
    return w @ (mean - b * eta), w * (mean - b), w * mean


LOSSES = {
    "squared": StatedLoss(
        draw=lambda rng, eta: (eta + 0.5 * rng.standard_normal(eta.size), {}),
        by_cvxpy=lambda eta, b, w, options: w @ cp.square(eta - b) / 2,
        exactly=_squared,
    ),
    "logistic": StatedLoss(
        draw=_classes,
        by_cvxpy=lambda eta, b, w, options: w @ (cp.logistic(eta) - cp.multiply(b, eta)),
        exactly=_logistic,
    ),
    "poisson": StatedLoss(
        draw=_counts,
        by_cvxpy=lambda eta, b, w, options: w @ (cp.exp(eta) - cp.multiply(b, eta)),
        exactly=_poisson,
        least=lambda b, w: w @ (b - xlogy(b, b)),
    ),
}
