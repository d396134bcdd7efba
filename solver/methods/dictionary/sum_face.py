"""`face`'s active-set method with a fixed sum, by Newton's method on the sum's multiplier.

The Gram matrix has `coupling` added to every entry. That adds coupling·(Σx − total)²/2 to the
objective, which changes no solution, and makes a face definite whenever it is so within the sum.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, leaf_kernel
from ssnfit.solver.base.jit.vectors import solve_factored
from ssnfit.solver.base.rounding import EPS, HAT_ACCURACY, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.rules import record_step, residual_rounding, sees_weakest, step_reach
from ssnfit.solver.methods.dictionary import face
from ssnfit.solver.methods.dictionary.face import (
    HIGH,
    INVERSE_NORM,
    LOW,
    PULL,
    RIDGE,
    SLOPE,
    STEP,
    X,
)
from ssnfit.solver.model.penalties.coordinate import clip

# More rows of the state. The last two follow `free`: the diagonal of the factor's inverse, and how
# fast each coefficient falls as ν rises.
NORM, CORRELATION, DIAGONAL, FALL, N_ROWS = range(face.N_ROWS, face.N_ROWS + 5)
_MOST_PROBES, _GROWTH = 60, 4.0
_NEARLY_MET = 1e-12  # of Σ|x|
_MOST_HELD = 100.0


@leaf_kernel
def balance(
    gram: Matrix,
    state: Matrix,
    free: Indices,
    factor: Matrix,
    size: int,
    total: float,
    coupling: float,
    target_norm: float,
    slack: float,
) -> tuple[int, float]:
    """Move x to the solution. Returns the face's size, and how far the multiplier has moved."""
    n, low, high, shift, stride = gram.shape[0], -np.inf, np.inf, 0.0, 1.0
    change = coupling * _miss_of(state, n, total)[0]
    for _ in range(_MOST_PROBES):
        for j in range(n):
            state[SLOPE, j] -= change
        for _ in range(1 + n // 32):  # one call admits only so many columns
            size = face.descend(gram, state, free, factor, size, target_norm, slack)
            if _is_settled(state, n, c.CLEAR_MARGIN * target_norm):
                break
        (miss, mass), rate = _miss_of(state, n, total), _set_falls(state, factor, size)
        if not abs(miss) > _NEARLY_MET * mass:
            break
        low, high = (shift, high) if miss > 0.0 else (low, shift)
        stride *= 1.0 if size else _GROWTH
        guess = shift + (miss / rate if size else stride * coupling * miss)
        guess = guess if low < guess < high else 0.5 * (low + high)
        if not low < guess < high:
            break
        change, shift = guess - shift, guess
    for h in range(size if abs(miss) > EPS * mass else 0):
        j = free[h]
        state[X, j] = clip(
            state[X, j] - state[FALL, h] / rate * miss, state[LOW, j], state[HIGH, j]
        )
    return size, shift


@leaf_kernel
def _is_settled(state: Matrix, n: int, slack: float) -> bool:
    worst = 0.0
    for j in range(n):
        amount = max(state[face.LEAST, j] - state[SLOPE, j], state[SLOPE, j] - state[face.MOST, j])
        worst = max(worst, amount * state[INVERSE_NORM, j])
    return worst <= slack


@leaf_kernel
def is_met(state: Matrix, n: int, total: float) -> bool:
    """False too where coefficients on bounds are so large that their rounding would show."""
    (miss, mass), loose = _miss_of(state, n, total), 0.0
    for j in range(n):
        loose += abs(state[X, j]) * (state[face.LOWER, j] < state[X, j] < state[face.UPPER, j])
    return abs(miss) <= 4 * EPS * mass and not 0.0 < _MOST_HELD * loose < mass


@leaf_kernel
def _miss_of(state: Matrix, n: int, total: float) -> tuple[float, float]:
    """Σx − total, and Σ|x|."""
    summed = mass = 0.0
    for j in range(n):
        summed += state[X, j]
        mass += abs(state[X, j])
    return summed - total, mass


@leaf_kernel
def _set_falls(state: Matrix, factor: Matrix, size: int) -> float:
    falls, rate = state[FALL, :size], 0.0
    for h in range(size):
        falls[h] = 1.0
    solve_factored(factor, falls)
    for h in range(size):
        rate += falls[h]
    return rate


@leaf_kernel
def shared_slope(state: Matrix, free: Indices, size: int) -> tuple[float, float]:
    """What the free columns' slopes have in common, and the shortest one's norm with its ridge."""
    summed = weights = heaviest = 0.0
    shortest = 0
    for h in range(size):
        j = free[h]
        weight = state[INVERSE_NORM, j] ** 2
        summed, weights = summed + weight * (state[SLOPE, j] - state[PULL, j]), weights + weight
        if weight > heaviest:
            heaviest, shortest = weight, j
    length = math.sqrt(1.0 / heaviest + state[RIDGE, shortest]) if size else 0.0
    return summed / weights if size else 0.0, length


@leaf_kernel
def examine(
    state: Matrix,
    n: int,
    free: Indices,
    factor: Matrix,
    size: int,
    coupling: float,
    pivot_norm: float,
    gram_rounding: float,
    out: Vector,
) -> float:
    """Record what a Newton step within the sum proves, as `dictionary` does without one.

    Returns the step's length relative to x's, less what QR would leave; ∞ if it cannot tell.
    """
    norm, diagonal, misfit = state[NORM], state[DIAGONAL], math.sqrt(out[c.SQUARED_ERROR])
    out[c.HAT_TRACE] = np.nan
    face.newton_step(state, free, factor, size)
    drift = rate = 0.0
    for h in range(size):
        drift, rate = drift + state[STEP, h], rate + state[FALL, h]
    shift, stays = drift / rate if size else 0.0, True
    decrement = least_inverse = most_inverse = change = shrinkage = length = 0.0
    for h in range(size):
        j, step = free[h], state[STEP, h] - shift * state[FALL, h]
        stays &= state[LOW, j] < state[X, j] + step < state[HIGH, j]
        square, within = norm[j] ** 2 + state[RIDGE, j], diagonal[h] - state[FALL, h] ** 2 / rate
        least_inverse = max(least_inverse, square * within)
        most_inverse += (square + coupling) * diagonal[h]
        decrement += step * (state[SLOPE, j] - state[PULL, j] - shift)
        change, shrinkage = change + square * step * step, shrinkage + state[RIDGE, j] * within
    if not (stays and sees_weakest(0.0, most_inverse)):
        return np.inf

    noise = c.correlation_noise(0.5 * misfit * misfit, out[c.MAGNITUDE], gram_rounding)
    reach = step_reach(decrement, noise, size, most_inverse)
    margin = reach + noise + residual_rounding(out[c.MAGNITUDE])
    for j in range(n):
        slope = state[SLOPE, j] - shift
        room = min(slope - state[face.LEAST, j], state[face.MOST, j] - slope)
        if not room > margin * (norm[j] + pivot_norm):
            return np.inf
        length += (norm[j] * state[X, j]) ** 2
    change, length = math.sqrt(change), math.sqrt(length)
    unseen = gram_rounding * out[c.MAGNITUDE] * most_inverse
    record_step(out, reach, change + unseen, length, least_inverse, misfit)
    if not shrinkage or 0.1 * LEAST_WEIGHT * most_inverse <= HAT_ACCURACY:
        out[c.HAT_TRACE] = max(size - 1 - shrinkage, 0.0)
    left = change - 0.25 * c.left_by_qr(length, least_inverse, misfit)
    return left / length if left > 0.0 else 0.0
