"""The figures of a point with groups, from its coefficients alone, and its proof by a Newton step.

A point that this does not prove goes on to `methods/measurement.py`, which has more arguments.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Vector, inlined_kernel, kernel
from ssnfit.solver.base.jit.vectors import add_multiple, dot, solve_factored
from ssnfit.solver.base.rounding import EPS, HAT_ACCURACY
from ssnfit.solver.certificate import compiled as _shared  # noqa: F401 (lets kernels call `c`)
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.methods.groups.pool import Pool, admit, correlate_anew, gather
from ssnfit.solver.methods.groups.system import GroupSystem, divided, factor_free
from ssnfit.solver.model.matrices.columns import combine, correlate, residual_of

_MOST_DRIFT = 1e-5  # relative, between the factored derivatives and the point's own


@inlined_kernel
def certify(system: GroupSystem, pool: Pool, gram_rounding: float, out: Vector) -> bool:
    """Fill in the figures. Returns whether the factor is good enough for the hat's trace."""
    chosen, norm = pool.chosen, pool.layout.norm
    residual = residual_of(pool.columns, chosen, gather(pool.x, chosen), pool.target)
    correlate_anew(pool, chosen, residual)
    violation, misfit = np.zeros(chosen.size), math.sqrt(dot(residual, residual))
    room = _measure(pool, misfit, violation, out)
    out[c.DUALITY_GAP] = out[c.SUBOPTIMALITY] = out[c.COEFFICIENT_ERROR] = np.inf
    if admit(pool, residual, 1.0):
        return False

    lengths, floor, groups = pool.length, pool.layout.floor, pool.groups
    free, size = np.empty(groups.size, np.int64), 0
    for k in range(groups.size):
        free[size] = k
        size += lengths[groups[k]] > floor[groups[k]]
    if not (factor_free(system, free[:size]) and _has_own_factor(system, pool)):
        return False

    norms, probe, state, length = np.empty(chosen.size), np.empty(chosen.size), np.uint64(0), 0.0
    for k in range(chosen.size):
        j = chosen[k]
        norms[k] = math.sqrt(norm[j] ** 2 + pool.l2 * pool.layout.ridge_weight[j])
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        probe[k] = 4.0 * (state >> np.uint64(11)) * 2.0**-53 - 2.0
        length += (norm[j] * pool.x[j]) ** 2
    weight, inverse = system.damping + EPS * system.growth, 0.0
    for _ in range(2):
        probe = _solve(system, pool, norms, probe, 1.0 / inverse if inverse else 1.0)
        inverse = math.sqrt(dot(probe, probe))
        if c.needs_no_second_probe(weight, inverse):
            break
    for k in range(chosen.size):
        violation[k] /= norms[k]
    step = _solve(system, pool, norms, violation, 1.0)
    unseen = gram_rounding * out[c.MAGNITUDE] + _bend(pool, norms, step)
    reach = c.step_reach(dot(violation, step), unseen, chosen.size, inverse)
    # The step's residual is a feasible dual point only if it draws nothing else in.
    noise = c.correlation_noise(0.5 * misfit**2, out[c.MAGNITUDE], gram_rounding)
    stays_clear = reach + noise <= min(room, c.CLEAR_MARGIN * pool.target_norm)
    if not (stays_clear and c.sees_weakest(weight + _MOST_DRIFT**2, inverse)):
        return False
    change = math.sqrt(dot(step, step)) + unseen * inverse
    c.record_step(out, reach, change, math.sqrt(length), inverse, misfit)
    return bool(weight * inverse <= HAT_ACCURACY * max(size, 1))


@inlined_kernel
def _measure(pool: Pool, misfit: float, violation: Vector, out: Vector) -> float:
    """Returns how far the residual can move before anything that rests would enter.

    `violation` is filled in for the coefficients that move.
    """
    layout, x, correlation, l1, l2 = pool.layout, pool.x, pool.correlation, pool.l1, pool.l2
    weight, lower, upper, norm = layout.weight, layout.lower, layout.upper, layout.norm
    ridge, scale, firsts = layout.ridge_weight, layout.scale, layout.firsts
    chosen, proximal = pool.chosen, np.empty(pool.chosen.size)
    cost, magnitude, room, worst, misses, stop = 0.0, pool.target_norm, np.inf, 0.0, 0.0, 0
    for g in pool.groups:
        first, stop, length, pull = stop, stop + firsts[g + 1] - firsts[g], 0.0, 0.0
        is_penalized = weight[chosen[first]] > 0.0
        for k in range(first, stop):
            j = chosen[k]
            length += (weight[j] * x[j]) ** 2
            pull += (min(max(correlation[j], lower[j]), upper[j]) / (l1 * weight[j])) ** 2
        length, pull = math.sqrt(length), math.sqrt(pull)
        rests = is_penalized and length == 0.0
        if rests:
            room = min(room, l1 * (1.0 - pull) / layout.span[g])
        cost += l1 * length
        for k in range(first, stop):
            j = chosen[k]
            slope = correlation[j] - l2 * ridge[j] * x[j]
            proximal[k] = min(max(scale[j] ** 2 * x[j] + slope, lower[j]), upper[j])
            cost += 0.5 * l2 * ridge[j] * x[j] ** 2
            magnitude += norm[j] * abs(x[j])
            amount = min(max(slope, lower[j]), upper[j])
            if rests:
                amount *= 1.0 - 1.0 / max(pull, 1.0)
            elif lower[j] < x[j] < upper[j]:
                amount = slope - (l1 * weight[j] * (weight[j] * x[j] / length) if length else 0.0)
                violation[k] = amount
            else:
                room = min(room, (slope if upper[j] == 0.0 else -slope) / norm[j])
            worst = worst if abs(amount) / norm[j] <= worst else abs(amount) / norm[j]
        misses += _squared_miss(pool, first, proximal[first:stop])
    out[c.OBJECTIVE], out[c.SQUARED_ERROR] = 0.5 * misfit**2 + cost, misfit**2
    out[c.KKT_RESIDUAL], out[c.MAGNITUDE] = math.sqrt(misses), magnitude
    out[c.KKT_RELATIVE] = worst / c.kkt_unit(pool.target_norm, magnitude)
    return room


@kernel
def _squared_miss(pool: Pool, first: int, u: Vector) -> float:
    """A group's share of the paper's η². The prox is that of `penalties/group.py`."""
    members, weight, scale = pool.chosen[first:], pool.layout.weight, pool.layout.scale
    l1, x, length, total = pool.l1, pool.x, 0.0, 0.0
    for _ in range(100 if weight[members[0]] else 0):
        squares = falls = 0.0
        for k in range(u.size):
            j = members[k]
            give = 1.0 / (l1 * weight[j] ** 2 + scale[j] ** 2 * length)
            squares += (weight[j] * u[k] * give) ** 2
            falls += (weight[j] * u[k] * give * scale[j]) ** 2 * give
        if squares > 1.0:
            length += (math.sqrt(squares) - 1.0) * squares / falls
        if not squares > 1.0 + 1e-13:
            break
    for k in range(u.size):
        j = members[k]
        firmness = l1 * weight[j] ** 2 / length if weight[j] else 0.0
        total += (scale[j] * (x[j] - u[k] / (firmness + scale[j] ** 2))) ** 2
    return total


@inlined_kernel
def _has_own_factor(system: GroupSystem, pool: Pool) -> bool:
    """Whether the point has hardly moved since it was factored."""
    layout, softness, tangent, is_near = pool.layout, pool.softness, pool.tangent, True
    members, firsts, norm = layout.members, layout.firsts, layout.norm
    old_softness, old_tangent = system.softness, system.tangent
    for g in pool.groups:
        moved = whole = 0.0
        for place in range(firsts[g], firsts[g + 1]):
            j = members[place]
            allowed = _MOST_DRIFT * (softness[j] + 1.0 / norm[j] ** 2)
            is_near &= abs(softness[j] - old_softness[j]) <= allowed
            moved += norm[j] * abs(tangent[j] - old_tangent[j])
            whole += norm[j] * abs(tangent[j])
        is_near &= pool.length[g] == 0.0 or moved <= _MOST_DRIFT * whole
    return is_near


@kernel
def _solve(system: GroupSystem, pool: Pool, norms: Vector, rhs: Vector, factor: float) -> Vector:
    """The Newton system in x, with its diagonal scaled by `norms`, for factor·rhs."""
    chosen, groups, firsts, free = pool.chosen, pool.groups, pool.layout.firsts, system.free
    softness, tangent = gather(system.softness, chosen), gather(system.tangent, chosen)
    step, gains, owner, k = np.empty(rhs.size), np.zeros(groups.size), np.empty_like(chosen), 0
    for place in range(groups.size):
        for _ in range(firsts[groups[place]], firsts[groups[place] + 1]):
            owner[k], force = place, factor * rhs[k] * norms[k]
            step[k] = softness[k] * force
            gains[place] += tangent[k] * force
            k += 1
    fit = divided(system, combine(pool.columns, chosen, step))
    change, changes = gather(gains, free), np.zeros(groups.size)
    for h in range(free.size):
        change[h] -= dot(system.spokes[free[h]], fit)
    solve_factored(system.free_factor, change)
    for h in range(free.size):
        add_multiple(fit, change[h], system.answers[free[h]])
        changes[free[h]] = change[h]
    back = correlate(pool.columns, chosen, fit)
    for k in range(rhs.size):
        step[k] = norms[k] * (step[k] - softness[k] * back[k] + tangent[k] * changes[owner[k]])
    return step


@inlined_kernel
def _bend(pool: Pool, norms: Vector, step: Vector) -> float:
    """The norm of `Grouped.bend` over the columns' norms, for a step that is scaled by `norms`."""
    chosen, firsts, weight, x = pool.chosen, pool.layout.firsts, pool.layout.weight, pool.x
    norm, total, stop = pool.layout.norm, 0.0, 0
    for g in pool.groups:
        first, stop, length, along = stop, stop + firsts[g + 1] - firsts[g], 0.0, 0.0
        for k in range(first, stop):
            j = chosen[k]
            length += (weight[j] * x[j]) ** 2
            along += weight[j] ** 2 * x[j] * step[k] / norms[k]
        across = firmness = 0.0
        for k in range(first, stop if length else first):
            j = chosen[k]
            across += (weight[j] * (step[k] / norms[k] - along / length * x[j])) ** 2 / length
            firmness += (pool.l1 * weight[j] / norm[j]) ** 2
        if across:
            total += 16.0 * firmness * across * (math.sqrt(across) + abs(along / length)) ** 2
    return math.sqrt(total)
