"""The multinomial and Cox losses as kernels call them. Each follows its class, line for line.

Both calls take the loss's `as_table`, whose last rows are scratch, and the length of η. The first
is as in `compiled.py`. The second multiplies one move by the Hessian of a curvature, in place.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ssnfit.solver.base.jit.decorators import Vector, callback, formula, leaf_kernel
from ssnfit.solver.model.losses import cox, multinomial
from ssnfit.solver.model.losses.compiled import any_log1p
from ssnfit.solver.model.losses.elementary import LEAST_EXPONENT, exp
from ssnfit.solver.model.losses.loss import Loss

_CLASS_ROWS, _LENT, _TINY = multinomial.TABLE_ROWS, multinomial.LENT, multinomial.TINY
_COX_ROWS = cox.TABLE_ROWS


@formula
def _at(place: float) -> Any:
    """A table holds its indices as floats."""
    return np.uint64(np.int64(place))


@leaf_kernel
def _exponentiate(values: Vector) -> None:
    for i in range(values.size):
        values[i] = exp(values[i])


def _expand_classes(
    data: Any, size: int, parameter: float, eta: Any, residual: Any, curvature: Any
) -> float:
    shape = int(parameter), size // int(parameter)
    classes, weights, top, own, others = numba.carray(data, (_CLASS_ROWS, shape[1]))
    scores, pulls = numba.carray(eta, shape), numba.carray(residual, shape)
    odds, loss = numba.carray(curvature, shape), 0.0
    for i in range(shape[1]):
        top[i], others[i] = scores[0, i], 0.0
    for k in range(1, shape[0]):
        for i in range(shape[1]):
            top[i] = scores[k, i] if scores[k, i] > top[i] else top[i]
    for k in range(shape[0]):
        for i in range(shape[1]):
            odds[k, i] = scores[k, i] - top[i]
            loss -= (weights[i] if classes[i] == k else 0.0) * odds[k, i]
        _exponentiate(odds[k])
        for i in range(shape[1]):
            own[i] = odds[k, i] if classes[i] == k else own[i]
            others[i] += 0.0 if classes[i] == k else odds[k, i]
    scale = top
    loss += _sum_logarithms(weights, own, others, scale)
    for k in range(shape[0]):
        for i in range(shape[1]):
            is_own, each = classes[i] == k, odds[k, i]
            pulls[k, i] = scale[i] * (others[i] if is_own else -each)
            odds[k, i] = scale[i] * (_LENT if is_own and each < _LENT else each)
    return loss


@leaf_kernel
def _sum_logarithms(weights: Vector, own: Vector, others: Vector, scale: Vector) -> float:
    loss = 0.0
    for i in range(weights.size):
        loss += weights[i] * any_log1p(_excess(own[i], others[i]))
        scale[i] = weights[i] / (others[i] + own[i])
    return loss


@formula
def _excess(own: float, others: float) -> float:
    """Apart, since a sum in any order would round a small `others` away."""
    return others + (own - 1.0)


def _bend_classes(
    data: Any, size: int, parameter: float, curvature: Any, move: Any, _: Any
) -> float:
    shape = int(parameter), size // int(parameter)
    means, totals = numba.carray(data, (_CLASS_ROWS, shape[1]))[-2:]
    weights, moves = numba.carray(curvature, shape), numba.carray(move, shape)
    for i in range(shape[1]):
        means[i], totals[i] = 0.0, _TINY
    for k in range(shape[0]):
        for i in range(shape[1]):
            means[i] += weights[k, i] * moves[k, i]
            totals[i] += weights[k, i]
    for i in range(shape[1]):
        means[i] /= totals[i]
    for k in range(shape[0]):
        for i in range(shape[1]):
            moves[k, i] = weights[k, i] * (moves[k, i] - means[i])
    return 0.0


def _expand_risks(
    data: Any, size: int, parameter: float, eta: Any, residual: Any, curvature: Any
) -> float:
    table, n = numba.carray(data, (_COX_ROWS, size)), int(parameter)
    order, block, weights, observed, counts, staying, least_sets, goes_on, least_gamma = table[:9]
    top, kept, of_blocks, before, hazards, owns, squares = table[9:]
    n_blocks = int(block[n - 1]) + 1
    parts = numba.carray(curvature, size + 4 * n + 3 * n_blocks)
    expected, of_rows, odds, inverse_odds = parts[size : size + 4 * n].reshape(4, n)
    gamma, joining, staying_on = parts[size + 4 * n :].reshape(3, n_blocks)

    highest, previous, loss = 0.0, -1.0, 0.0
    for i in range(n):
        b, odds[i] = _at(block[i]), eta[_at(order[i])]
        begins = block[i] != previous and not goes_on[b]
        highest, previous = odds[i] if begins else max(highest, odds[i]), block[i]
        top[b] = highest
    for i in range(n):
        of_rows[i] = odds[i] - top[_at(block[i])]
        loss -= observed[i] * of_rows[i]
        odds[i] = min(odds[i], -LEAST_EXPONENT)
    for b in range(n_blocks):
        kept[b] = top[max(b - 1, 0)] - top[b]
        of_blocks[b] = hazards[b] = owns[b] = squares[b] = 0.0
    _exponentiate(of_rows)
    _exponentiate(odds)
    _exponentiate(kept[:n_blocks])
    for i in range(n):
        of_rows[i] *= weights[i]
        of_blocks[_at(block[i])] += of_rows[i]
    whole = 0.0
    for b in range(n_blocks):
        kept[b] *= goes_on[b]
        before[b] = kept[b] * whole
        whole = before[b] + of_blocks[b]
    for i in range(n):
        if counts[i]:
            b = _at(block[i])
            of_set = before[b] + staying[i] * of_blocks[b]
            loss += counts[i] * math.log(of_set / least_sets[i])
            hazard = counts[i] / of_set
            hazards[b] += hazard
            owns[b] += hazard * staying[i]
            squares[b] += hazard * staying[i] / of_set
    later = 0.0
    for b in range(n_blocks - 1, -1, -1):
        whole = before[b] + of_blocks[b]
        joining[b], staying_on[b] = of_blocks[b] / whole, before[b] / whole
        gamma[b] = before[b] * (of_blocks[b] * squares[b] + joining[b] * later) + least_gamma[b]
        squares[b] = later  # for the residual
        owns[b], later = owns[b] + later, kept[b] * (hazards[b] + later)
    events = top  # of each block
    for b in range(n_blocks):
        events[b] = 0.0
    for i in range(n):
        events[_at(block[i])] += observed[i]
    for i in range(size if n < size else 0):
        residual[i] = parts[i] = 0.0
    for i in range(n):
        b, row = _at(block[i]), _at(order[i])
        parts[row] = expected[i] = of_rows[i] * owns[b]
        share, inverse_odds[i] = of_rows[i] / of_blocks[b], 1.0 / odds[i]
        residual[row] = _beside(observed[i], share * events[b])
        residual[row] += share * before[b] * hazards[b] - of_rows[i] * squares[b]
        of_rows[i] = share
    return 0.0 if loss < 0.0 else loss


@formula
def _beside(observed: float, shared: float) -> float:
    """Apart, since it is exactly 0 for an event with no ties, and the other terms may be tiny."""
    return observed - shared


def _bend_risks(data: Any, size: int, parameter: float, curvature: Any, move: Any, _: Any) -> float:
    table, n = numba.carray(data, (_COX_ROWS, size)), int(parameter)
    order, block, (ordered, means, pulls) = table[0], table[1], table[-3:]
    n_blocks = int(block[n - 1]) + 1
    parts = numba.carray(curvature, size + 4 * n + 3 * n_blocks)
    expected, share = parts[size : size + 2 * n].reshape(2, n)
    gamma, joining, staying = parts[size + 4 * n :].reshape(3, n_blocks)

    for b in range(n_blocks):
        means[b] = 0.0
    for i in range(n):
        ordered[i] = move[_at(order[i])]
        means[_at(block[i])] += share[i] * ordered[i]
    so_far = following = 0.0
    for b in range(n_blocks):
        pulls[b] = gamma[b] * (means[b] - so_far)
        so_far = staying[b] * so_far + joining[b] * means[b]
    for b in range(n_blocks - 1, -1, -1):
        pulls[b], following = pulls[b] - joining[b] * following, pulls[b] + staying[b] * following
    for i in range(size if n < size else 0):
        move[i] = 0.0
    for i in range(n):
        b = _at(block[i])
        move[_at(order[i])] = share[i] * pulls[b] + expected[i] * (ordered[i] - means[b])
    return 0.0


# What gives the address of each call. A subclass may have other formulas, so it is not served.
COMPILED: dict[type[Loss], list[Callable[[], int]]] = {
    kind: [callback(each, __name__) for each in calls]
    for kind, calls in (
        (multinomial.Multinomial, (_expand_classes, _bend_classes)),
        (cox.Cox, (_expand_risks, _bend_risks)),
    )
}
