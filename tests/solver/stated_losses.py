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
    # (b, weights, options) gives the loss of a perfect fit, above which the certificate measures.
    least: Callable = lambda b, w, options: 0.0
    outputs: Callable = lambda b: 1
    ignores_level: bool = False  # it is the same if every entry of eta rises alike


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


def _amounts(rng, eta):
    return rng.gamma(2.0, np.exp(np.clip(eta, -5, 5))) * 10 ** rng.uniform(-1, 1), {}


def _gamma(eta, b, w, options):
    ratio = b * exp(-eta)
    return w @ (ratio + eta), w * (1 - ratio), w * ratio


def _claims(rng, eta):
    is_paid = (rng.random(eta.size) < 0.6) | (np.arange(eta.size) < 2)
    return _amounts(rng, eta)[0] * is_paid, {"power": float(rng.choice([1.125, 1.5, 1.875]))}


def _tweedie(eta, b, w, options):
    up, down = 2 - options["power"], options["power"] - 1
    rising, falling = exp(up * eta), b * exp(-down * eta)
    return (
        w @ (rising / up + falling / down),
        w * (rising - falling),
        w * (up * rising + down * falling),
    )


def _tweedie_by_cvxpy(eta, b, w, options):
    up, down = 2 - options["power"], options["power"] - 1
    return w @ cp.exp(up * eta) / up + (w * b) @ cp.exp(-down * eta) / down


def _least_tweedie(b, w, options):
    return w @ b ** (2 - options["power"]) / (2 - options["power"]) / (options["power"] - 1)


def _with_outliers(rng, eta):
    return eta + 0.5 * rng.standard_t(1.5, eta.size), {"delta": float(rng.choice([0.3, 1, 2]))}


def _huber(eta, b, w, options):
    pull = np.minimum(np.maximum(eta - b, -options["delta"]), options["delta"])
    return w @ (pull * (eta - b - pull / 2)), w * pull, w * (abs(eta - b) <= options["delta"])


def _several_classes(rng, eta):
    count = rng.integers(2, 5)
    slopes = np.linspace(-1, 1, count)
    b = np.argmax(np.outer(eta, slopes) + rng.gumbel(size=(eta.size, count)), axis=1)
    b[: 2 * count] = np.arange(2 * count) % count
    return 1.0 * b, {}


def _sum_of_log_sums(eta, linear, terms):
    """Σ count·log(factors·e^eta) − linear·eta for some (count, factors), with its derivatives."""
    value, slope, hessian = -(linear @ eta), -linear, np.zeros((eta.size, eta.size), object)
    top = eta.max()  # columns far from zero shift η past the largest exponent
    odds = exp(eta - top)
    for count, factors in terms:
        used, total = np.flatnonzero(factors), factors @ odds
        chances = factors * odds / total
        value, slope = value + count * (top + gmpy2.log(total)), slope + count * chances
        hessian[np.ix_(used, used)] += count * (
            np.diag(chances[used]) - np.outer(chances[used], chances[used])
        )
    return value, slope, hessian + gmpy2.mpfr(0)


def _log_sums_by_cvxpy(eta, linear, terms):
    sums = (n * cp.log_sum_exp(eta[f > 0] + np.log(f[f > 0])) for n, f in terms)
    return sum(sums) - linear @ eta


def _multinomial_terms(b, w, options):
    classes, rows = np.divmod(np.arange(b.size * (int(b.max()) + 1)), b.size)
    return w[rows] * (b[rows] == classes), [(w[i], 1 * (rows == i)) for i in np.flatnonzero(w)]


def _times(rng, eta):
    times = rng.exponential(np.exp(-np.clip(eta, -5, 5)))
    options = {"status": (rng.random(eta.size) < 0.7) | (np.arange(eta.size) < 4)}
    options |= {"ties": str(rng.choice(["efron", "breslow"]))}
    options |= {"strata": rng.integers(2, size=eta.size)} if rng.random() < 0.3 else {}
    return np.ceil(3 * times) if rng.random() < 0.6 else times, options


def _cox_terms(b, w, options):
    is_event, strata = options["status"] & (w > 0), options.get("strata", np.zeros(b.size))
    terms = []
    for stratum, time in sorted(set(zip(strata[is_event], b[is_event], strict=True))):
        at_risk = (strata == stratum) & (b >= time)
        tied = at_risk & is_event & (b == time)
        count = int(tied.sum())
        for gone in np.arange(count) * (options["ties"] == "efron"):
            terms.append((w[tied].sum() / count, w * (count * at_risk - gone * tied) / count))
    return w * is_event, terms


def _least_cox(b, w, options):
    """The events of each time share all the risk."""
    terms = _cox_terms(b, w, options)[1]
    return sum(n * np.log(f @ (options["status"] & (b == b[f > 0].min()))) for n, f in terms)


def _of_log_sums(draw, terms, **more):
    return StatedLoss(
        draw=draw,
        by_cvxpy=lambda eta, *data: _log_sums_by_cvxpy(eta, *terms(*data)),
        exactly=lambda eta, *data: _sum_of_log_sums(eta, *terms(*data)),
        ignores_level=True,
        **more,
    )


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
        least=lambda b, w, options: w @ (b - xlogy(b, b)),
    ),
    "gamma": StatedLoss(
        draw=_amounts,
        by_cvxpy=lambda eta, b, w, options: (w * b) @ cp.exp(-eta) + w @ eta,
        exactly=_gamma,
        least=lambda b, w, options: w @ (1 + np.log(b)),
    ),
    "tweedie": StatedLoss(_claims, _tweedie_by_cvxpy, _tweedie, _least_tweedie),
    "huber": StatedLoss(
        draw=_with_outliers,
        by_cvxpy=lambda eta, b, w, options: w @ cp.huber(eta - b, options["delta"]) / 2,
        exactly=_huber,
    ),
    "multinomial": _of_log_sums(
        _several_classes, _multinomial_terms, outputs=lambda b: int(b.max()) + 1
    ),
    "cox": _of_log_sums(_times, _cox_terms, least=_least_cox),
}


def can_sum(loss):
    """`sum_to` is for one vector of coefficients."""
    return loss != "multinomial"
