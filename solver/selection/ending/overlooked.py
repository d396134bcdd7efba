"""Signal that a fit has overlooked, because the penalty lets its columns in only far further on.

Close columns that matter by their difference need large coefficients, and so does a column in a
small unit. Meanwhile chance columns enter and the error climbs, so its first dip is a false one.
"""

import numpy as np
from scipy import linalg
from scipy.special import stdtrit

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.certificate.points import Start
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.on_supports import OnSupports
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.model.problem import Problem

_MOST_COLUMNS = 3000  # in one least squares; more would cost as much as the tail that it saves
_MOST_SUSPECTS = 500
_MOST_PAIRS = 2**30  # that are compared, which takes about a second
_FEWEST_SPARE_ROWS = 20  # to tell the noise by
_RIDGE = 1e-13  # of a column's squared norm, so that twins can be factored
_DRAWS = 32  # unrelated columns then seem correlated by 0.7 at most, even among a million
_CLOSE = 0.8  # a correlation; columns less alike than this enter about as soon as any
_FALSE_ALARMS = 0.01


def overlooked_share(fit: Fitter, support: Start, intercepts: Floats | float) -> float:
    """How much of the error that these coefficients leave is signal, as a share of it.

    It compares two estimates of the noise's variance: theirs, and that of least squares on
    more columns. Those are all of them if the rows allow it, and else the ones that stand out.
    """
    x = np.zeros(fit.problem.n_features)
    x[support[0]] = support[1]
    model = without_stages(fit).quadratic_model(x, intercepts)
    operator, rows = model.loss.operator, _telling_rows(fit.spec.weights, model.spec.weights)
    residual = model.loss.targets[0] - operator.times(x)
    if not (squares := float(residual @ residual)):
        return 0.0
    is_movable = model.lower < model.upper
    if np.isfinite(model.lower).any() or np.isfinite(model.upper).any():
        is_movable &= x != np.where(
            operator.transposed_times(residual) > 0, model.upper, model.lower
        )
    columns, share = np.flatnonzero(is_movable), 0.0
    if 0 < columns.size <= min(rows - _FEWEST_SPARE_ROWS, _MOST_COLUMNS):
        left = 1 - _explained(operator, columns, residual) / squares
        share = max(1 - left * (rows - np.count_nonzero(x[columns])) / (rows - columns.size), 0.0)
    # With few rows to spare, chance could hide a pair's share. Compressed rows have no signs.
    if 2 * columns.size > min(rows, 2 * _MOST_COLUMNS) and model.loss.raw_targets is not None:
        suspects = _suspects(model, columns, x, residual)[: min(rows // 4, _MOST_SUSPECTS)]
        if suspects.size:
            gain = _explained(operator, suspects, residual) / squares - suspects.size / rows
            share = max(share, gain)
    return float(share)


def without_stages(fit: Fitter) -> Fitter:
    """The fit that chooses the support, if this one is relaxed or capped."""
    return without_stages(fit.whole) if isinstance(fit, OnSupports) else fit


def _telling_rows(weights: Floats, working_weights: Floats) -> int:
    """Kish's count. A row that a likelihood is sure of has no curvature, and tells nothing."""
    curvatures = working_weights.reshape(-1, weights.size)[:, weights > 0] / weights[weights > 0]
    curvatures /= curvatures.max()
    return round(float(curvatures.sum() ** 2 / np.sum(curvatures**2)))


def _explained(operator: Operator, columns: Integers, residual: Floats) -> float:
    """The sum of squares that least squares on these columns takes from the residual."""
    part = operator if columns.size == operator.shape[1] else operator.take(columns)
    norms = np.sqrt(np.where(part.squared_norms, part.squared_norms, 1.0))
    gram = part.gram() / norms / norms[:, None]
    # Pivoting stops where only rounding is left, as it is of a twin.
    lower, order, rank, _ = linalg.lapack.dpstrf(gram.T, tol=_RIDGE, lower=1, overwrite_a=1)
    slopes = (part.transposed_times(residual) / norms)[order[:rank] - 1]
    fitted = linalg.solve_triangular(lower[:rank, :rank], slopes, lower=True, check_finite=False)
    return float(fitted @ fitted)


def _suspects(model: Problem, columns: Integers, x: Floats, residual: Floats) -> Integers:
    """Columns whose correlation, or its difference from a close column's, is beyond chance.

    Random signs on the residual's rows give draws of what chance would do. Close columns have
    close draws, so the same draws find them.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (residual.size, 1 + _DRAWS))
    signs[:, 0] = 1.0
    products = model.loss.operator.transposed_times(signs * residual[:, None])
    products /= model.norm[:, None]
    slopes, draws = products[:, 0], products[:, 1:]
    columns = columns[draws[columns].any(axis=1)]
    # A pair can only enter if one of its columns is among the most correlated.
    count = min(int(np.count_nonzero(residual)), _MOST_PAIRS // max(columns.size, 1))
    first = columns[np.argsort(-np.abs(slopes[columns]))[:count]]
    first, second, sides = _close_pairs(draws, first, columns)
    alone = columns[x[columns] == 0]
    tested = np.vstack([products[alone], products[first] - sides[:, None] * products[second]])
    spread = np.sqrt(np.vecdot(tested[:, 1:], tested[:, 1:]) / _DRAWS)
    scores = np.abs(tested[:, 0]) / (spread + _RIDGE**0.5 * np.abs(slopes).max() + 1e-300)
    clear = np.count_nonzero(scores > -stdtrit(_DRAWS, 0.5 * _FALSE_ALARMS / max(scores.size, 1)))
    members = np.column_stack([np.append(alone, first), np.append(alone, second)])
    found = members[np.argsort(-scores)[:clear]].ravel()
    return np.asarray(found[np.sort(np.unique(found, return_index=True)[1])])


def _close_pairs(
    draws: Floats, some: Integers, columns: Integers
) -> tuple[Integers, Integers, Floats]:
    """Those of `some` that have a close column, the closest, and the sign of their correlation."""
    lengths = np.sqrt(np.vecdot(draws, draws))
    units = (draws[columns] / lengths[columns, None]).astype(np.float32)
    places, nearest = np.searchsorted(columns, some), np.empty(some.size, np.int64)
    height = max(BLOCK_ENTRIES // 4 // max(columns.size, 1), 16)
    for top in range(0, some.size, height):
        own = places[top : top + height]
        likeness = units[own] @ units.T
        likeness[np.arange(own.size), own] = 0.0
        nearest[top : top + height] = np.abs(likeness, out=likeness).argmax(axis=1)
    correlations = np.vecdot(units[places], units[nearest])
    is_close = (np.abs(correlations) > _CLOSE) & (nearest != places)
    return some[is_close], columns[nearest[is_close]], np.sign(correlations[is_close])
