"""The semismooth Newton driver, for DSSN, PSSN and the subproblems of SSNAL.

Each step fixes a piece for every coefficient and solves the linear equations of those pieces.
The methods differ only in how they choose the pieces and the step length.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Pieces,
    Record,
    Vector,
    integer,
    kernel,
)
from ssnfit.solver.base.jit.table import Table, new_rows
from ssnfit.solver.base.jit.vectors import move_towards
from ssnfit.solver.certificate.rules import BROKE_DOWN, OUT_OF_STEPS, SOLVED
from ssnfit.solver.linear.kernels.gram import add_products
from ssnfit.solver.linear.kernels.system import CG, KeptSystem, solve_system
from ssnfit.solver.methods.semismooth import dssn, pssn
from ssnfit.solver.methods.semismooth.subproblem import (
    Iterate,
    Subproblem,
    evaluate,
    is_feasible,
    violation_of,
)
from ssnfit.solver.model.penalties.coordinate import clip
from ssnfit.solver.model.penalties.pieces import AT_LOWER, AT_UPPER, NEGATIVE, POSITIVE

AUTO, DSSN, PSSN, SSNAL = range(4)
_ROUNDING = 4e-16
_LOOSE_SOLVE, _TIGHT_SOLVE = 3e-2, 1e-7  # what conjugate gradients leaves of the residual


class NewtonRun(Record):
    """The settings of a solve, and what it has done so far."""

    system: KeptSystem
    method: int
    tol: float
    max_iterations: int
    working_sets: bool
    proximal_weight: float  # SSNAL's 1/σ, carried from one subproblem to the next
    factored_weight: float  # the weight of the latest Newton step
    used_proximal: bool
    trace: Table  # residual, step length and size of the active set, for each step


@kernel
def aim(run: NewtonRun) -> float:
    """Two digits beyond `tol`, so that a point that reaches `tol` by chance is still finished."""
    return 0.01 * run.tol


@kernel
def newton(
    run: NewtonRun, problem: Subproblem, start: Iterate, most_steps: int
) -> tuple[Iterate, int]:
    """Solve one subproblem. Unless SOLVED, the iterate returned may lie outside the bounds."""
    primal, slack = run.method == PSSN, 0.5 * aim(run)
    iterate = Iterate(start.x.copy(), start.residual.copy(), start.correlation.copy())
    pieces = (
        pssn.primal_pieces(problem, start) if primal else dssn.first_pieces(problem, start, slack)
    )
    correlations, fewest_changes, settled = start.correlation, pieces.size + 1, math.inf
    accuracy = _LOOSE_SOLVE

    for _ in range(most_steps):
        if run.system.stop[0]:
            break
        endpoint, n_active = _newton_endpoint(run, problem, iterate, pieces, accuracy)
        violation = violation_of(problem, endpoint)
        if n_active < 0 or not math.isfinite(violation):
            return iterate, BROKE_DOWN
        after, endpoint_correlations, changes = dssn.pieces_after(problem, endpoint, pieces, slack)
        # With the right pieces, further steps only refine; they stop when rounding has won.
        solved = violation <= aim(run) or (changes == 0 and violation > 0.5 * settled)
        solved = solved and is_feasible(problem, endpoint.x)
        settled = violation if changes == 0 else math.inf
        if solved or changes == 0:
            step, accuracy = 1.0, 0.0
        elif primal:
            step, accuracy = pssn.armijo_step(problem, iterate, endpoint), _TIGHT_SOLVE
        elif changes < fewest_changes:
            # Full steps are fastest. This can hold only finitely often, so convergence stands.
            step, fewest_changes = 1.0, changes
        elif accuracy == _LOOSE_SOLVE and run.system.used == CG:
            # A line search is sound only between accurate points, so first make one.
            step, accuracy, fewest_changes = 1.0, _TIGHT_SOLVE, pieces.size + 1
        else:
            step = dssn.exact_step(
                problem, iterate.x, correlations, endpoint.x, endpoint_correlations
            )
            accuracy = min(accuracy, _TIGHT_SOLVE)
            if (
                step < _ROUNDING
            ):  # the solve's error hid the descent; start afresh from the endpoint
                step, accuracy = 1.0, 0.0
        record = new_rows(run.trace, integer(1))[0]
        record[0], record[1], record[2] = violation, step, n_active
        if solved:
            return endpoint, SOLVED
        if step == 0.0:
            return iterate, BROKE_DOWN

        if step == 1.0:
            iterate, correlations, pieces = endpoint, endpoint_correlations, after
        else:
            move_towards(iterate.x, endpoint.x, step)
            move_towards(iterate.residual, endpoint.residual, step)
            move_towards(iterate.correlation, endpoint.correlation, step)
            if not primal:
                move_towards(correlations, endpoint_correlations, step)
                dssn.settle_pieces(problem, pieces, after, correlations)
        if primal and changes:
            pieces = pssn.primal_pieces(problem, iterate)
    return iterate, OUT_OF_STEPS


@kernel
def _newton_endpoint(
    run: NewtonRun, problem: Subproblem, iterate: Iterate, pieces: Pieces, accuracy: float
) -> tuple[Iterate, int]:
    """The end of the full step, and the size of the active set (−1 if it cannot be solved).

    The system is solved for a correction to x, so a repeated step is iterative refinement
    against A itself, and rounding is never divided by the curvature.
    """
    columns, members = run.system.columns, problem.members
    x, free = _fix_coefficients(problem, iterate.x, pieces)
    size, correlation, all_curvature = free.size, iterate.correlation, problem.curvature
    threshold, shift, all_squared_norm, unit = (
        problem.threshold,
        problem.shift,
        problem.squared_norm,
        problem.unit,
    )
    active, table = np.empty(size, np.int64), np.empty((4, size))
    curvature, squared_norm, rhs, allowance = table[0], table[1], table[2], table[3]
    for h in range(size):
        k = free[h]
        active[h], curvature[h], squared_norm[h] = members[k], all_curvature[k], all_squared_norm[k]
        rhs[h] = correlation[k] + shift[k] - pieces[k] * threshold[k] - curvature[h] * x[k]

    # The coefficients that were just fixed have moved, which changes the correlations of the rest.
    before, moved, moves, n_moved = iterate.x, np.empty(x.size, np.int64), np.empty(x.size), 0
    for k in range(x.size):
        if before[k] != x[k]:
            moved[n_moved], moves[n_moved] = members[k], before[k] - x[k]
            n_moved += 1
    if n_moved:
        add_products(run.system.active.gram, columns, active, moved[:n_moved], moves[:n_moved], rhs)

    worst = 0.0
    for h in range(size):
        worst = max(worst, abs(rhs[h]) / unit[free[h]])
    for h in range(size):
        allowance[h] = max(accuracy * worst, 0.5 * aim(run)) * unit[free[h]]
    correction, solvable = solve_system(run.system, active, curvature, squared_norm, rhs, allowance)
    if not solvable:
        return iterate, -1
    lower, upper = problem.lower, problem.upper
    for h in range(size):
        k = free[h]
        noise = _ROUNDING * unit[k] / (squared_norm[h] + curvature[h])
        x[k] = _snap(x[k] + correction[h], noise, lower[k], upper[k])
    return evaluate(columns, members, x, problem.target), size


@kernel
def _fix_coefficients(problem: Subproblem, start: Vector, pieces: Pieces) -> tuple[Vector, Indices]:
    """Put each fixed coefficient on its piece's value, and list the free ones."""
    x, lower, upper = start.copy(), problem.lower, problem.upper
    free, size = np.empty(x.size, np.int64), 0
    for k in range(x.size):
        if pieces[k] == POSITIVE or pieces[k] == NEGATIVE:
            free[size] = k
            size += 1
        elif pieces[k] == AT_UPPER:
            x[k] = upper[k]
        else:
            x[k] = lower[k] if pieces[k] == AT_LOWER else 0.0
    return x, free[:size]


@kernel
def _snap(x: float, noise: float, lower: float, upper: float) -> float:
    """What is zero or on a bound but for rounding becomes exactly so."""
    if abs(x) <= noise:
        return 0.0
    bounded = clip(x, lower, upper)
    return bounded if abs(x - bounded) <= noise else x
