"""How well linear predictors, a column for each point of a path, fit rows that were held out."""

from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.families import FAMILIES


def held_out_figures(loss: str, eta: Floats, b: Floats, weights: Floats) -> dict[str, Any]:
    """The fields of a `FoldScore` that have an entry for each point."""
    if loss == "squared":
        errors = (eta - b[:, None]) ** 2
    else:
        errors = 2 * FAMILIES[loss].half_deviance(eta, b[:, None])
    shares = weights / weights.sum()
    figures = {"errors": shares @ errors}
    if loss == "logistic":
        events, others = shares * b, shares * (1 - b)
        pairs = events.sum() * others.sum()
        ordered = [_pairs_in_order(column, events, others) for column in eta.T]
        figures |= {
            "error_rates": np.minimum(events @ (eta <= 0) + others @ (eta > 0), 1.0),
            "aucs": np.minimum(np.divide(ordered, pairs or 1.0), 1.0),
            "pair_shares": np.full(eta.shape[1], pairs),
        }
    return {name: tuple(values.tolist()) for name, values in figures.items()}


def _pairs_in_order(eta: Floats, events: Floats, others: Floats) -> float:
    """The weight of the pairs in which the event has the larger η. A tie counts half."""
    ranks = np.unique(eta, return_inverse=True)[1]
    tied = np.bincount(ranks, others)
    return float(np.bincount(ranks, events) @ (np.cumsum(tied) - 0.5 * tied))
