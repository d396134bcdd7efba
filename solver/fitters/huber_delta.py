"""The default `delta` of Huber's loss, which must follow the noise and not the signal."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.certificate.points import as_dense
from ssnfit.solver.fitters.likelihood import Likelihood
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path.null_model import null_spec

_EFFICIENT = 1.345  # deviations: with normal noise, 95% of the efficiency of least squares
_DEVIATIONS_A_MEDIAN = 1.482602218505602  # of the sizes of normal noise
_MOST_ROUNDS = 8
_SETTLED = 0.9  # of the deviation in the round before
_OTHER_TERMS = (
    "tikhonov",
    "l1_matrix",
    "prior",
    "constraints",
    "image_shape",
    "sum_to",
    "groups",
    "penalty",
)


def default_delta(matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> float:
    """From a robust lasso whose strength keeps noise of that deviation out, until the two agree.

    It does not depend on the strengths that were asked for, so a path and its folds have one loss.
    """
    weights, left = spec.weights, target if spec.offset is None else target - spec.offset
    deviation = _deviation(left - spec.fit_intercept * _median(left, weights), weights) or 1.0
    rows, least = np.count_nonzero(weights), 1e-6 * deviation
    threshold = weights.sum() * math.sqrt(math.log(spec.n_features + 1) / max(weights.sum(), rows))
    others: dict[str, Any] = dict.fromkeys(_OTHER_TERMS)
    lasso = replace(
        null_spec(spec, spec.lower, spec.upper),
        **others,
        penalty_factors=np.asarray(1.0),
        standardize=True,
        route=None,
        tol=1e-10,
    )
    for _ in range(_MOST_ROUNDS):
        own = replace(lasso, loss_options={"delta": _EFFICIENT * deviation})
        points, _ = Likelihood(matrix, target, own, threads).solve(
            np.array([threshold * deviation]), np.zeros(1), unheard
        )
        if 2 * points.indices.size > rows:  # its residuals would flatter it
            break
        fitted = storage_of(matrix).times(as_dense(points.support(0), spec.n_features))
        residual = left - fitted - points.intercepts(1)[0]
        earlier, deviation = deviation, max(_deviation(residual, weights), least)
        if deviation > _SETTLED * earlier:
            break
    return _EFFICIENT * deviation


def _deviation(residual: Floats, weights: Floats) -> float:
    """Where half of the rows are fitted exactly, it is that of the others."""
    sizes = np.abs(residual)
    if not (median := _median(sizes, weights)) and weights @ sizes:
        median = _median(sizes, weights * (sizes > 0))
    return _DEVIATIONS_A_MEDIAN * median


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
