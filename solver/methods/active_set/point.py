"""One point, from wherever the coefficients stand."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, integer, kernel
from ssnfit.solver.base.jit.table import Table, new_rows
from ssnfit.solver.base.jit.vectors import gather, scatter, sum_of
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    X,
)
from ssnfit.solver.methods.active_set.costs import choose_way, pays_to_refactor, step_cost
from ssnfit.solver.methods.active_set.face import refactor
from ssnfit.solver.methods.active_set.moves import admit, move, settle
from ssnfit.solver.methods.active_set.proof import certify
from ssnfit.solver.methods.active_set.secants import MEMORY, corrected
from ssnfit.solver.methods.active_set.solve import solve_exactly, solve_face
from ssnfit.solver.methods.active_set.state import ALL_HARD, ITERATIVE, State, list_free
from ssnfit.solver.methods.active_set.survey import NOISE, evaluate, forces, survey

_MOST_HALVINGS, _MOST_FAILED_PROOFS = 30, 8
CLOSE = 1e-8  # a kkt_relative at which a new factor is as good as the solution's own
_FLOOR = 1e-15  # the least that is asked of conjugate gradients, over the residual's norm
_SEPARATED = 1e-9  # an objective, over the null model's


@kernel
def solve_point(
    state: State, tol: float, most_steps: int, wants_own_factor: bool, out: Vector, trace: Table
) -> bool:
    """Whether it was proved. `wants_own_factor` asks for a factor that is made at the solution."""
    face, rows, has_sum = state.face, state.rows, not math.isnan(state.sum_to)
    objective, earlier, failed_proofs, remembered = evaluate(state), np.inf, 0, integer(0)
    least = 0.0 if rows.is_quadratic else _SEPARATED * state.target_norm**2
    secants, iterations, is_proved, n_free = np.empty((3 * MEMORY, 0)), 0, False, -1
    for count in range(most_steps + 1):
        if state.stop[0] or not least <= objective < np.inf:
            break
        worst, free = survey(state), list_free(state)
        if count:
            trace.rows[trace.size - 1, 0] = worst
        if free.size != n_free:
            earlier, remembered = np.inf, 0
        # Conjugate gradients goes on to where the cheap proofs hold, since a step's is dear.
        goal = min(0.5 * tol, 0.3 * COEFFICIENT_TOLERANCE / state.magnification)
        goal = max(goal, 5 * _FLOOR) if face.way == ITERATIVE else 0.5 * tol
        way = choose_way(state, free)
        is_stale = not face.is_usable or way != face.way
        if way != ITERATIVE and face.made_at:
            is_wanted = wants_own_factor or state.has_groups or failed_proofs > 1
            is_stale |= is_wanted and worst <= CLOSE < face.made_at
            fall = worst * max(2 / tol, 2 * state.magnification / COEFFICIENT_TOLERANCE)
            is_stale = is_stale or (
                fall > 1.0 and pays_to_refactor(state, free, worst, worst / earlier, fall)
            )
        if is_stale:
            if not refactor(state, free, way):
                break
            is_exact = rows.is_quadratic and way == ALL_HARD and not state.has_groups
            face.made_at, remembered = 0.0 if is_exact else max(worst, EPS), 0

        is_near = worst <= goal or (worst <= 0.5 * tol and worst > 0.5 * earlier)
        if is_near or out[c.ALLOWED_GAP]:
            is_proved = certify(
                state, free, tol, is_near and (way != ITERATIVE or failed_proofs > 0), out
            )
            if is_near:
                state.magnification = min(out[c.COEFFICIENT_ERROR] / max(worst, EPS), 1 / EPS)
            failed_proofs += is_near
        if is_proved or count == most_steps or failed_proofs > _MOST_FAILED_PROOFS:
            break

        # Until a step has found the sum's multiplier, the slopes say little of who should enter.
        noise = (NOISE if failed_proofs < 2 else 10 * EPS) * state.target_norm
        if not (has_sum and not count and free.size > state.n_levels) and admit(state, noise):
            free, remembered, worst = list_free(state), 0, max(worst, EPS)
            earlier = -1.0
        force, size = forces(state, free), face.size
        if way == ITERATIVE:
            share = min(max(math.sqrt(worst), 0.01), 0.1)
            allowed = max(share * worst, 0.3 * goal) * state.target_norm
            step, spent = solve_exactly(state, free, force, allowed)
            iterations += spent if spent >= 0 else 10 * most_steps
            state.cg_iterations = max(state.cg_iterations, iterations)
        else:
            step = solve_face(state, free, force, np.bool_(True))
            if face.size == size and face.made_at and not has_sum:
                if free.size > secants.shape[1]:
                    secants = np.empty((3 * MEMORY, free.size + 16))
                step = corrected(secants, remembered, force, step)
        objective, length = _search(state, free, objective, step)
        state.work += step_cost(state, free, way) if way != ITERATIVE else 0.0
        row = new_rows(trace, integer(1))[0]
        row[0], row[1], row[2] = worst, length, free.size - state.n_levels
        is_same = not settle(state, free) and length == 1.0 and face.size == size
        if face.soft.size and not (is_same and earlier > 0.0):
            face.made_at = np.inf
        earlier, n_free = worst if is_same and earlier > 0.0 else np.inf, free.size
        remembered = (remembered + 1) % MEMORY if is_same else 0
        if length < 1.0:
            if not (length or face.made_at > worst or way == ITERATIVE):
                break
            face.is_usable = False
            state.cg_iterations *= 1.0 if length > 0.1 or way != ITERATIVE else 2.0
    if face.way == ITERATIVE and is_proved:
        state.cg_iterations = 0.5 * (state.cg_iterations + iterations)
    return is_proved


@kernel
def _search(state: State, free: Indices, objective: float, step: Vector) -> tuple[float, float]:
    """The new objective, and the share of the step that was taken: 0 if none gains.

    With a sum it is the augmented Lagrangian that must fall. What a group's turn or a clipped
    coefficient adds to the miss is priced at the next multiplier alone, or it would stall the step.
    """
    start, length = gather(state.table[X], free), 1.0
    miss, multiplier, weight = state.miss, state.multiplier, state.face.sum_weight
    drift = sum_of(step[state.n_levels :]) if weight else 0.0
    following = multiplier + weight * (miss + drift)
    allowed = objective + miss * (multiplier + 0.5 * weight * miss)
    allowed += (
        1e-12 * objective + 1e-14 * state.target_norm**2
    )  # rounding hides a short step's gain
    for _ in range(_MOST_HALVINGS):
        move(state, free, start, step, length)
        trial, planned = evaluate(state), miss + length * drift
        of_sum = planned * (multiplier + 0.5 * weight * planned) + following * (
            state.miss - planned
        )
        if trial + of_sum <= allowed:
            state.multiplier = following if length == 1.0 else multiplier
            return trial, length
        length *= 0.5
    scatter(state.table[X], free, start)
    return evaluate(state), 0.0
