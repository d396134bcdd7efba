"""One point, from wherever the coefficients stand."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, boolean, integer, kernel
from ssnfit.solver.base.jit.table import Table, new_rows
from ssnfit.solver.base.jit.vectors import dot, gather, scatter, sum_of
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    X,
)
from ssnfit.solver.methods.active_set.costs import choose_way, pays_to_refactor, step_cost
from ssnfit.solver.methods.active_set.descent import descend, list_swept
from ssnfit.solver.methods.active_set.face import refactor
from ssnfit.solver.methods.active_set.moves import admit, find_face, move, settle
from ssnfit.solver.methods.active_set.proof import certify
from ssnfit.solver.methods.active_set.secants import MEMORY, corrected, new_secants
from ssnfit.solver.methods.active_set.solve import MOST_ITERATIONS, solve_exactly, solve_face
from ssnfit.solver.methods.active_set.state import ALL_HARD, ITERATIVE, State, list_free
from ssnfit.solver.methods.active_set.survey import NOISE, evaluate, forces, survey

_MOST_HALVINGS, _MOST_FAILED_PROOFS = 30, 8
CLOSE = 1e-8  # a kkt_relative at which a new factor is as good as the solution's own
# The least kkt_relative that is asked of conjugate gradients, and of an old factor.
_FLOOR, _FLOOR_OF_A_FACTOR = 3e-15, 1e-13
_MOST_SWEEPS = 500  # for a point; then conjugate gradients takes over
_CHEAP_PROOF = 64  # free coefficients
_TELLING = 1e-11  # a gain, over the objective, that its rounding does not hide
_SEPARATED = 1e-9  # an objective, over the null model's


@kernel
def solve_point(
    state: State, tol: float, most_steps: int, wants_own_factor: bool, out: Vector, trace: Table
) -> bool:
    """Whether it was proved. `wants_own_factor` asks for a factor that is made at the solution."""
    face, has_sum = state.face, not math.isnan(state.sum_to)
    objective, least = evaluate(state), 0.0 if state.rows.is_quadratic else _SEPARATED
    earlier, failed_proofs, iterations, n_free = np.inf, 0, 0, -1  # `earlier` is on the same face
    secants, remembered, is_proved = np.empty((0, 0)), integer(0), False
    overshoot = 0.0
    for count in range(most_steps + 1):
        if state.stop[0] or not least * state.target_norm**2 <= objective < np.inf:
            break
        worst, free = survey(state), list_free(state)
        if count:
            trace.rows[trace.size - 1, 0] = worst
        if free.size != n_free:
            earlier, remembered = np.inf, 0
        way, is_wanted = choose_way(state, free), wants_own_factor or failed_proofs > 1
        if _is_stale(state, free, way, worst, max(worst / earlier, overshoot), tol, is_wanted):
            if not refactor(state, free, way):
                break
            is_exact = state.rows.is_quadratic and way == ALL_HARD and not state.has_groups
            face.made_at, remembered = 0.0 if is_exact else max(worst, EPS), 0

        is_near = worst <= _goal(state, tol) or 0.5 * earlier < worst <= 0.5 * tol
        if is_near or out[c.ALLOWED_GAP]:
            takes_step = is_near and (way != ITERATIVE or failed_proofs > 0)
            is_proved, failed_proofs = (
                certify(state, free, tol, takes_step, out),
                failed_proofs + is_near,
            )
        if is_near and out[c.COEFFICIENT_ERROR]:
            state.magnification = min(out[c.COEFFICIENT_ERROR] / max(worst, EPS), 1 / EPS)
        if is_proved or count == most_steps or failed_proofs > _MOST_FAILED_PROOFS:
            break

        if way == ITERATIVE and state.descends and not is_near and iterations < _MOST_SWEEPS:
            share = out[c.ALLOWED_GAP] * out[c.OBJECTIVE] / out[c.DUALITY_GAP]
            # The gap falls as the violations do, or as their square where a ridge term bounds it.
            # Small moves add up in close columns, so each further round asks for more.
            fall = 0.5 ** (count + 1) * min(max(math.sqrt(share) if state.l2 else share, 0.01), 1.0)
            objective, length, spent = _take_sweeps(state, objective, worst, fall)
            row = new_rows(trace, integer(1))[0]
            row[0], row[1], row[2] = worst, length, free.size - state.n_levels
            iterations, state.descends = iterations + spent, length > 0.0
            state.cg_iterations = max(state.cg_iterations, iterations)
            continue

        # Until a step has found the sum's multiplier, the slopes say little of who should enter.
        may_admit = count or not has_sum or free.size == state.n_levels
        noise = (NOISE if failed_proofs < 2 else 10 * EPS) * state.target_norm
        has_grown = may_admit and admit(state, noise) > 0
        if has_grown:
            free, remembered = list_free(state), 0
        force, size = forces(state, free), face.size
        if way == ITERATIVE:
            allowed = max(min(max(math.sqrt(worst), 0.01), 0.1) * worst, 0.3 * _goal(state, tol))
            step, spent = solve_exactly(
                state, free, force, allowed * state.target_norm, MOST_ITERATIONS
            )
            iterations += spent if spent >= 0 else 10 * most_steps
            state.cg_iterations = max(state.cg_iterations, iterations)
        else:
            step = solve_face(state, free, force, boolean(True))
            state.work += step_cost(state, free, way)
        # A sum's multiplier moves the force between steps, which would pass for curvature.
        is_old = way != ITERATIVE and face.size == size and face.made_at > 0.0
        uses_secants = is_old and not has_sum
        if uses_secants:
            secants = secants if free.size <= secants.shape[1] else new_secants(free.size)
            step = corrected(secants, remembered, force, step)
        before, slope = objective, dot(force, step)
        objective, length = _search(state, free, objective, step)
        # An old factor may swing past the minimum, and change the face too often to show a rate.
        is_telling = slope > _TELLING * before and not (has_sum or state.has_groups)
        overshoot = 1.0 - 2 * (before - objective) / slope if is_telling else 0.0
        row = new_rows(trace, integer(1))[0]
        row[0], row[1], row[2] = worst, length, free.size - state.n_levels

        is_same = not settle(state, free) and length == 1.0 and face.size == size
        if face.soft.size and (has_grown or not is_same):
            face.made_at = np.inf
        earlier, n_free = worst if is_same and not has_grown else np.inf, free.size
        remembered = (remembered + 1) % MEMORY if is_same and uses_secants else 0
        if length < 1.0:
            if not (length or face.made_at > worst or way == ITERATIVE):
                break  # not even a new factor gave a step that gains
            face.is_usable = False
            state.cg_iterations *= 2.0 if length < 0.1 and way == ITERATIVE else 1.0
    if face.way == ITERATIVE and is_proved:
        state.cg_iterations = 0.5 * (state.cg_iterations + iterations)
    return is_proved


@kernel
def _goal(state: State, tol: float) -> float:
    """The kkt_relative at which a proof should hold, going by the last point's.

    With a factor of any size, a proof that fails costs several steps, and two bring a new factor.
    """
    face = state.face
    if face.way != ITERATIVE and (face.size <= _CHEAP_PROOF or not face.made_at):
        return 0.5 * tol
    floor = _FLOOR if face.way == ITERATIVE else _FLOOR_OF_A_FACTOR
    return max(min(0.5 * tol, 0.3 * COEFFICIENT_TOLERANCE / state.magnification), floor)


@kernel
def _is_stale(
    state: State, free: Indices, way: int, worst: float, rate: float, tol: float, is_wanted: bool
) -> bool:
    """Groups always want a factor of the solution's own, since their curvature moves fast."""
    face = state.face
    if not face.is_usable or way != face.way:
        return True
    if way == ITERATIVE or not face.made_at:
        return False
    if (is_wanted or state.has_groups) and worst <= CLOSE < face.made_at:
        return True
    fall = 2 * worst * max(1 / tol, min(state.magnification, 1e4) / COEFFICIENT_TOLERANCE)
    return fall > 1.0 and pays_to_refactor(state, free, worst, rate, fall)


@kernel
def _take_sweeps(
    state: State, objective: float, worst: float, fall: float
) -> tuple[float, float, int]:
    """As `_search`, for coordinate descent to this share of `worst`. Also counts the sweeps."""
    table, worst = state.table, worst * state.target_norm
    swept = list_swept(state, worst)
    start, length = gather(table[X], swept), 1.0
    spent = descend(state, swept, fall * worst, integer(_MOST_SWEEPS // 5))
    trial = evaluate(state)
    while length and not trial <= objective:
        length = 0.5 * length if length > 1e-3 else 0.0
        for k in range(swept.size):
            table[X, swept[k]] = 0.5 * (table[X, swept[k]] + start[k]) if length else start[k]
        trial = evaluate(state)
    find_face(table, state.ends, swept, state.n_levels, state.l1, state.l2)
    return trial, length, spent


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
