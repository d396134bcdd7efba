"""SSNAL: the proximal-point loop whose subproblems are DSSN's.

Adding (weight/2)‖x − anchor‖² gives every coefficient curvature, so DSSN applies with l2 = 0,
duplicate columns or unpenalized ones. A small weight needs few rounds and a large one makes
each round easy, so the weight follows how hard the last round was.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import kernel
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate.rules import BROKE_DOWN, OUT_OF_STEPS, SOLVED
from ssnfit.solver.methods.semismooth.newton import AUTO, SSNAL, NewtonRun, aim, newton
from ssnfit.solver.methods.semismooth.subproblem import (
    Iterate,
    Subproblem,
    anchor,
    evaluate,
    objective_of,
    violation_of,
)
from ssnfit.solver.model.penalties.coordinate import clip

# Weights are relative to ‖aⱼ‖². Below the usual one, Cholesky starts to lose the curvature.
USUAL_WEIGHT, _MOST_WEIGHT = 1e-9, 1e-1
_PATIENCE = 15  # steps before a round is given up for an easier one
_MOST_ROUNDS = 300
_ATTAINABLE = 1e-13  # a violation this small is rounding, whatever `tol` asks


@kernel
def solve_subproblem(run: NewtonRun, problem: Subproblem, start: Iterate) -> tuple[Iterate, int]:
    """By Newton's method alone where the method and the curvature allow, else by SSNAL.

    The iterate returned is feasible.
    """
    adaptive = run.method in (AUTO, SSNAL)
    needed = run.method == SSNAL or (adaptive and _lacks_curvature(problem))
    weight = max(run.proximal_weight, USUAL_WEIGHT) if needed else 0.0
    least, violation, iterate = LEAST_WEIGHT, violation_of(problem, start), start
    best, least_violation = start, math.inf

    for _ in range(_MOST_ROUNDS):
        if violation <= aim(run):
            break
        anchor(problem, iterate.x, weight)
        can_ease = adaptive and weight < _MOST_WEIGHT
        patience = _PATIENCE + int(math.sqrt(problem.members.size)) // 2
        most_steps = min(patience, run.max_iterations) if can_ease else run.max_iterations
        steps_before = run.trace.size
        found, status = newton(run, problem, iterate, most_steps)
        if status == SOLVED and _was_lost_to_rounding(run, problem, violation, found):
            status = BROKE_DOWN
        anchor(problem, iterate.x, 0.0)
        run.used_proximal |= weight > 0.0
        run.factored_weight = weight

        if status != SOLVED:
            iterate = _better_of(run, problem, iterate, found)
            violation = violation_of(problem, iterate)
            if (
                run.system.stop[0]
                or not can_ease
                or (status == OUT_OF_STEPS and most_steps == run.max_iterations)
            ):
                return iterate, status
            if status == BROKE_DOWN:
                least = max(least, 10.0 * weight)
                weight = max(least, USUAL_WEIGHT)
            else:
                weight = min(max(1e3 * weight, 1e-4), _MOST_WEIGHT)
            continue
        iterate, before, violation = found, violation, violation_of(problem, found)
        if violation < least_violation:
            best, least_violation = iterate, violation
        if weight == 0.0:
            break
        if weight > max(USUAL_WEIGHT, least):
            easy = run.trace.size - steps_before <= 3
            weight = max(weight * (0.01 if easy else 0.1), USUAL_WEIGHT, least)
        elif violation > 0.1 * before:
            if weight <= least and (violation <= run.tol or violation > 0.98 * before):
                break
            weight = max(0.1 * weight, least)
    run.proximal_weight = weight
    return (best if least_violation < violation else iterate), SOLVED


@kernel
def _was_lost_to_rounding(
    run: NewtonRun, problem: Subproblem, before: float, found: Iterate
) -> bool:
    """Newton stops when refinement stalls, which with a poor factor can be far from the answer."""
    return violation_of(problem, found) > max(before, run.tol, _ATTAINABLE)


@kernel
def _lacks_curvature(problem: Subproblem) -> bool:
    ridge, squared_norm = problem.ridge, problem.squared_norm
    for k in range(ridge.size):  # noqa: SIM110 (numba has no generators)
        if ridge[k] < USUAL_WEIGHT * squared_norm[k]:
            return True
    return False


@kernel
def _better_of(
    run: NewtonRun, problem: Subproblem, feasible: Iterate, unfinished: Iterate
) -> Iterate:
    x, lower, upper = np.empty(feasible.x.size), problem.lower, problem.upper
    for k in range(x.size):
        x[k] = clip(unfinished.x[k], lower[k], upper[k])
    clipped = evaluate(run.system.columns, problem.members, x, problem.target)
    return clipped if objective_of(problem, clipped) < objective_of(problem, feasible) else feasible
