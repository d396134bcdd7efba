"""One point of a problem with groups: Newton's method on the residual and the groups' lengths.

With the residual solved for, the objective is smooth and convex in the lengths, which are at least
0. So each step is a small bounded least-squares problem, and backtracking makes the steps descend.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, entry, inlined_kernel, kernel
from ssnfit.solver.base.jit.vectors import add_multiple, assign, dot, move_towards, solve_factored
from ssnfit.solver.certificate.rules import HAT_TRACE, TRACE_END
from ssnfit.solver.methods.groups.certificate import certify
from ssnfit.solver.methods.groups.pool import Pool, admit, correlate_anew, dismiss, evaluate, gather
from ssnfit.solver.methods.groups.system import (
    GroupSystem,
    add_spokes,
    divided,
    factor_free,
    factor_ridge,
    hat_trace,
)
from ssnfit.solver.model.matrices.columns import correlate, residual_of

_MOST_FACTORS, _MOST_BACKTRACKS = 80, 8
_CANDIDATE, _DISMISSED, _ENTERING = 0.98, 0.95, 1e-13  # pulls; the last is beyond 1
# Relative sizes of a step: one that needs a new factor after it, one after which a factor is the
# solution's own, one whose square is rounding, and one that is rounding itself.
_LONG, _CLOSE, _LAST, _NEGLIGIBLE = 0.3, 1e-7, 1e-8, 1e-12
_STALLED = 1e-3  # shorter steps than this that stop shrinking are rounding too


@entry
def solve_point(
    system: GroupSystem,
    pool: Pool,
    target: Vector,
    target_norm: float,
    l1: float,
    l2: float,
    gram_rounding: float,
    is_near: bool,
    wants_trace: bool,
    stop: Indices,
    steps: Matrix,
    out: Vector,
) -> bool:
    """From the pool's lengths and residual. `is_near` says that the last factor may still serve.

    False if the method fails, and then the pool is of no further use.
    """
    pool.target, pool.target_norm, pool.l1, pool.l2 = target, target_norm, l1, l2
    correlate_anew(pool, pool.chosen, pool.residual)
    admit(pool, pool.residual, _CANDIDATE)
    best, anchor, earlier, needs_factor = np.inf, pool.length.copy(), np.inf, not is_near
    last = np.inf
    for _ in range(_MOST_FACTORS):
        if needs_factor:
            best = _factor_and_descend(system, pool, best, anchor, last <= _CLOSE)
        if stop[0] or math.isnan(best):
            return False
        first, last = _iterate(system, pool, needs_factor, steps, out)
        if not first < np.inf:
            return False
        has_grown = admit(pool, pool.residual, 1.0)
        if needs_factor and not has_grown and (first <= _CLOSE or earlier <= first <= _STALLED):
            is_accurate = certify(system, pool, gram_rounding, out)
            out[HAT_TRACE] = hat_trace(system) if wants_trace and is_accurate else np.nan
            return True
        if needs_factor:
            earlier = np.inf if has_grown else first
        needs_factor = not (has_grown and last <= _CLOSE)
    return False


@inlined_kernel
def _factor_and_descend(
    system: GroupSystem, pool: Pool, best: float, anchor: Vector, is_close: bool
) -> float:
    """Solve for the residual, at lengths no worse than the anchor's. Returns their objective."""
    objective = np.nan
    for backtracks in range(_MOST_BACKTRACKS):
        if backtracks:
            move_towards(pool.length, anchor, 0.7)
        evaluate(pool)
        if not factor_ridge(system, pool):
            return np.nan
        if not is_close:
            _move_residual(pool, divided(system, _mismatch(pool)))
        objective = evaluate(pool) + 0.5 * dot(pool.residual, pool.residual)
        if is_close or objective <= best * (1.0 + 1e-9):
            break
    assign(anchor, pool.length)
    dismiss(pool, _DISMISSED)
    return objective


@inlined_kernel
def _iterate(
    system: GroupSystem, pool: Pool, is_fresh: bool, steps: Matrix, out: Vector
) -> tuple[float, float]:
    """Steps with one factor, for as long as they shrink fast. Returns the first and last size."""
    groups, lengths, span, floor = pool.groups, pool.length, pool.layout.span, pool.layout.floor
    evaluate(pool)
    if not add_spokes(system, pool):
        return np.inf, np.inf
    first = last = np.inf
    while True:
        mismatch, gains = _mismatch(pool), gather(pool.gain, groups)
        for k in range(groups.size):
            gains[k] += dot(system.answers[k], mismatch)
        change, move = _bounded_step(system, pool, gains), divided(system, mismatch)
        moved = whole = 0.0
        for k in range(groups.size):
            add_multiple(move, -change[k], system.answers[k])
            moved += span[groups[k]] * abs(change[k])
            whole += span[groups[k]] * (abs(lengths[groups[k]]) + abs(change[k]))
        size = math.sqrt(dot(move, move) / (dot(pool.residual, pool.residual) + 1e-300))
        size += moved / (whole + 1e-300)
        if not size < 0.6 * last:
            return first, last
        for k in range(groups.size):
            lengths[groups[k]] = max(lengths[groups[k]] + change[k], floor[groups[k]])
        _move_residual(pool, move)
        evaluate(pool)
        first, last = size if first == np.inf else first, size
        if size > _NEGLIGIBLE and out[TRACE_END] < len(steps):
            row = steps[int(out[TRACE_END])]
            row[0], row[1], row[2] = size, 1.0, pool.chosen.size
            out[TRACE_END] += 1.0
        if size > _LONG or size <= (_LAST if is_fresh and first <= _CLOSE else _CLOSE):
            return first, last


@kernel
def _mismatch(pool: Pool) -> Vector:
    """b − Ax − r."""
    mismatch = residual_of(pool.columns, pool.chosen, gather(pool.x, pool.chosen), pool.target)
    add_multiple(mismatch, -1.0, pool.residual)
    return mismatch


@kernel
def _move_residual(pool: Pool, move: Vector) -> None:
    """The correlations are moved too. Computed anew, their rounding would be magnified in x."""
    add_multiple(pool.residual, 1.0, move)
    chosen, correlation = pool.chosen, pool.correlation
    change = correlate(pool.columns, chosen, move)
    for k in range(chosen.size):
        correlation[chosen[k]] += change[k]


@inlined_kernel
def _bounded_step(system: GroupSystem, pool: Pool, gains: Vector) -> Vector:
    """The δ that minimises ½δᵀSδ − gainsᵀδ with no length below its floor, by active sets."""
    count, schur, least_gain = gains.size, system.schur, _ENTERING * pool.l1
    change, least = np.zeros(count), gather(pool.layout.floor, pool.groups)
    add_multiple(least, -1.0, gather(pool.length, pool.groups))
    is_settled, is_held = False, np.empty(count, np.bool_)
    for k in range(count):
        is_held[k] = least[k] == 0.0
    for _ in range(20 + 2 * count):
        if is_settled:
            for k in range(count):
                if is_held[k] and gains[k] > least_gain:
                    is_held[k] = is_settled = False
            if is_settled:
                break
        places, size = np.empty(count, np.int64), 0
        for k in range(count):
            places[size] = k
            size += not is_held[k]
        free = places[:size]
        if not factor_free(system, free):
            change[:] = np.nan
            break
        step, moves, share = gather(gains, free), np.zeros(count), 1.0
        solve_factored(system.free_factor, step)
        for h in range(size):
            if change[free[h]] + step[h] < least[free[h]]:
                share = min(share, (least[free[h]] - change[free[h]]) / step[h])
        for h in range(size):
            k, move = free[h], share * step[h]
            is_held[k] = step[h] < 0.0 and (least[k] - change[k]) / step[h] <= share
            change[k] = least[k] if is_held[k] else change[k] + move
            moves[k] = move
        for k in range(count):
            add_multiple(gains[:k], -moves[k], schur[k, :k])
            gains[k] -= dot(schur[k, : k + 1], moves[: k + 1])
        is_settled = share == 1.0
    return change
