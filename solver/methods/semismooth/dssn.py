"""DSSN's half of a Newton step: which columns are active, and how far to go.

The dual objective is h(z) = ½‖z‖² + bᵀz + Σⱼ penaltyⱼ*(correlationⱼ). Along a Newton direction it
is piecewise quadratic, and its slope needs only the correlations at both ends: no product with A.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import Pieces, Vector, kernel
from ssnfit.solver.methods.semismooth.subproblem import Iterate, Subproblem
from ssnfit.solver.model.penalties.coordinate import excess, prox
from ssnfit.solver.model.penalties.pieces import NEGATIVE, POSITIVE, piece_at, piece_of

_SEARCH_STEPS = 60
_FLAT_ENOUGH = 1e-3  # of the distance to the minimum along the line


@kernel
def first_pieces(problem: Subproblem, start: Iterate, slack: float) -> Pieces:
    """The free coefficients of a start stay free, and fixed ones that are drawn in join them."""
    x, threshold, lower, upper = start.x, problem.threshold, problem.lower, problem.upper
    pieces = np.empty(x.size, np.int8)
    for k in range(x.size):
        pieces[k] = piece_at(x[k], threshold[k], lower[k], upper[k])
    return pieces_after(problem, start, pieces, slack)[0]


@kernel
def pieces_after(
    problem: Subproblem, endpoint: Iterate, pieces: Pieces, slack: float
) -> tuple[Pieces, Vector, int]:
    """The pieces at a Newton endpoint, the correlations that select them, and how many change.

    A free column's correlation is taken from the Newton equation: the computed one differs by the
    solve's error, which a tiny curvature would magnify. A fixed column stays fixed while it is
    within `slack` of optimal, so rounding cannot make the active set cycle.
    """
    x, threshold, curvature, shift = endpoint.x, problem.threshold, problem.curvature, problem.shift
    lower, upper, unit, computed = problem.lower, problem.upper, problem.unit, endpoint.correlation
    after, correlations, changes = pieces.copy(), np.empty(x.size), 0
    for k in range(x.size):
        if pieces[k] == POSITIVE or pieces[k] == NEGATIVE:
            correlations[k] = pieces[k] * threshold[k] + curvature[k] * x[k]
            stays = piece_at(x[k], threshold[k], lower[k], upper[k]) == pieces[k]
        else:
            correlations[k] = computed[k] + shift[k]
            slope = correlations[k] - curvature[k] * x[k]
            stays = excess(x[k], slope, threshold[k], lower[k], upper[k]) <= slack * unit[k]
        if not stays:
            after[k] = piece_of(correlations[k], threshold[k], curvature[k], lower[k], upper[k])
            changes += after[k] != pieces[k]
    return after, correlations, changes


@kernel
def exact_step(
    problem: Subproblem,
    x: Vector,
    correlations: Vector,
    endpoint_x: Vector,
    endpoint_correlations: Vector,
) -> float:
    """The step in (0, 1] that minimises h, by bracketed Newton iterations on its slope."""
    threshold, curvature = problem.threshold, problem.curvature
    lower, upper = problem.lower, problem.upper
    low, high, step = 0.0, 1.0, 1.0
    for _ in range(_SEARCH_STEPS):
        slope = bend = 0.0
        for k in range(x.size):
            fall, move = correlations[k] - endpoint_correlations[k], endpoint_x[k] - x[k]
            answer = prox(
                correlations[k] - step * fall, threshold[k], curvature[k], lower[k], upper[k]
            )
            slope += (x[k] + step * move - answer) * fall
            bend += move * fall
            if answer != 0.0 and lower[k] < answer < upper[k]:
                bend += fall * fall / curvature[k]
        if slope > 0.0:
            high = step
        elif step == 1.0:
            break
        else:
            low = step
        guess = step - slope / bend
        if guess == step or high - low <= _FLAT_ENOUGH * 1e-6 * high:
            break
        if abs(guess - step) <= 1e-12 * step:
            return guess
        step = guess if low < guess < high else 0.5 * (low + high)
    return step


@kernel
def settle_pieces(problem: Subproblem, pieces: Pieces, after: Pieces, correlations: Vector) -> None:
    """Pieces part of the way to an endpoint. One that holds at both ends holds in between."""
    threshold, curvature = problem.threshold, problem.curvature
    lower, upper = problem.lower, problem.upper
    for k in range(pieces.size):
        if after[k] != pieces[k]:
            pieces[k] = piece_of(correlations[k], threshold[k], curvature[k], lower[k], upper[k])
