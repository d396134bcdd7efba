"""One point of a likelihood, by Newton's method on the face."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Matrix, Vector, integer, kernel, leaf_kernel
from ssnfit.solver.base.jit.vectors import assign, dot, solve_factored
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.methods.likelihood.face import factor_cost, refactor, total
from ssnfit.solver.methods.likelihood.proof import ALLOWED_ERROR, proves
from ssnfit.solver.methods.likelihood.secants import MEMORY, corrected
from ssnfit.solver.methods.likelihood.state import State, evaluate, survey
from ssnfit.solver.methods.likelihood.step import admit, find_face, minimise_model, violations
from ssnfit.solver.model.matrices.columns import product_cost

_MOST_HALVINGS = 30
_PATIENT_PROOFS, _MOST_FAILED_PROOFS = 4, 8  # after the first many, every step has a new factor
_SECANTS_GAIN = 0.4  # about what they leave of an old factor's rate
_SEPARATED = 1e-9  # a deviance, over the null model's


@kernel
def solve_point(
    state: State, aim: float, is_factored: bool, figures: Vector, trace: Matrix
) -> tuple[bool, int]:
    """Whether it was proved, and the steps taken. `trace` has a row for each that is allowed."""
    face, rows = state.face, state.rows
    objective, earlier, failed_proofs, count = evaluate(state), np.inf, 0, 0
    remembered = integer(0)
    while objective < np.inf and objective > _SEPARATED * rows.null_half_deviance:
        excesses, worst = survey(state)
        if count:
            trace[count - 1, 0] = worst
        if not (is_factored or refactor(face, state.curvature, state.l2)):
            break
        violation = violations(state)
        step = _solved(state, violation)
        decrement = math.sqrt(abs(dot(violation, step)))
        if worst <= aim:
            figures[c.OBJECTIVE], figures[c.KKT_RELATIVE] = objective, worst
            is_proved = proves(state, excesses, decrement, figures)
            state.magnification = figures[c.COEFFICIENT_ERROR] / max(worst, EPS)
            if is_proved:
                return True, count
            failed_proofs += 1
        if count == len(trace) or failed_proofs == _MOST_FAILED_PROOFS:
            break
        fall = worst * max(1 / aim, state.magnification / ALLOWED_ERROR)
        is_stale = is_factored and (
            failed_proofs > _PATIENT_PROOFS or _pays_to_refactor(state, fall, decrement, earlier)
        )
        if is_stale and not refactor(face, state.curvature, state.l2):
            break
        admitted = admit(state, excesses)
        if admitted < 0:
            break
        if admitted or is_stale:
            violation, remembered = violations(state), 0
            step = _solved(state, violation)
        earlier, size = math.sqrt(abs(dot(violation, step))), face.size
        step = corrected(state.secants, remembered, violation, step)
        objective, length = _search(state, objective, violation, step)
        trace[count, 0], trace[count, 1], trace[count, 2] = worst, length, size - face.lead
        count, is_factored = count + 1, length == 1.0
        remembered = (remembered + 1) % MEMORY if is_factored and face.size == size else 0
        if not (is_factored or (length > 0.0 and find_face(state))):
            break
    return False, count


@kernel
def _solved(state: State, violation: Vector) -> Vector:
    step = np.empty(violation.size)
    assign(step, violation)
    solve_factored(state.face.factor, step)
    return step


@kernel
def _search(state: State, objective: float, violation: Vector, step: Vector) -> tuple[float, float]:
    """The new objective, and the share of the step that was taken: 0 if none gains."""
    read, x, level = state.read, state.x, state.level
    start, length = np.empty(read.size), 1.0
    for k in range(read.size):
        start[k] = x[read[k]]
    minimise_model(state, violation, step)
    for halvings in range(_MOST_HALVINGS + 1):
        trial = evaluate(state)
        if trial <= objective + 1e-12 * (objective + state.rows.loss_size):
            return trial, length
        kept = 0.5 if halvings < _MOST_HALVINGS else 0.0
        for k in range(read.size):
            x[read[k]] = start[k] + kept * (x[read[k]] - start[k])
        state.level, length = level + kept * (state.level - level), kept * length
    return objective, 0.0


@kernel
def _pays_to_refactor(state: State, fall: float, decrement: float, earlier: float) -> bool:
    """Whether the steps that a new factor would save, on the way to this fall, cost more."""
    face, weight = state.face, total(state.curvature)
    drift = _distance(state.curvature, face.curvature) / weight
    rate = max(drift, decrement / earlier, 1e-8)
    if not rate < 0.7:
        return True
    rate *= _SECANTS_GAIN
    fresh_rate = min(max(decrement / math.sqrt(weight), 1e-8), 0.5)
    saved = math.log(fall) * (1 / math.log(fresh_rate) - 1 / math.log(rate))
    product = product_cost(face.matrix, face.columns[face.lead : face.size])
    step_cost = 2 * product + 5 * face.curvature.size + 0.5 * face.size**2 + 0.3 * state.x.size
    return saved * (step_cost + 2000) > factor_cost(face)


@leaf_kernel
def _distance(left: Vector, right: Vector) -> float:
    summed = 0.0
    for i in range(left.size):
        summed += abs(left[i] - right[i])
    return summed
