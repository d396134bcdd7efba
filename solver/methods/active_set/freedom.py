"""The trace of the hat matrix at a proved point, without the intercepts."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    boolean,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import dot, fill, sum_of
from ssnfit.solver.base.rounding import EPS, HAT_ACCURACY
from ssnfit.solver.certificate.compiled import (
    NORM,
    RIDGE,
)
from ssnfit.solver.linear.kernels.blas import solve_columns, solve_rows
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal
from ssnfit.solver.linear.kernels.traces import ENOUGH_ACCURACY, MOST_PROBES, random_sign
from ssnfit.solver.methods.active_set.face import stiffness_of
from ssnfit.solver.methods.active_set.hessian import add_penalty_times, hessian_times
from ssnfit.solver.methods.active_set.proof import weakness
from ssnfit.solver.methods.active_set.solve import MOST_ITERATIONS, solve_exactly, solve_face
from ssnfit.solver.methods.active_set.state import (
    DIRECTION,
    ITERATIVE,
    L1_WEIGHT,
    LENGTH,
    State,
    end_of_run,
)

# For a point that a few sweeps found. What they leave unknown goes into the error.
_HURRIED_ITERATIONS = integer(8)


@kernel
def exact_trace(state: State, free: Indices) -> float:
    """From a factor that was made at the point. NaN where rounding would show."""
    face, table, ends, size = state.face, state.table, state.ends, state.face.size
    side, factor, n_held = (
        face.coupling.shape[1],
        face.factor,
        state.n_levels + (face.sum_weight > 0.0),
    )
    if not (side or state.l2):
        return (
            float(max(free.size - n_held, 0))
            if face.way == ITERATIVE or _is_clear(state, free, 1e-2)
            else np.nan
        )
    if not _is_clear(state, free, HAT_ACCURACY * max(size + side, 1)):
        return np.nan
    trace = 0.0
    if side:
        across = face.coupling[:size].copy()
        solve_rows(face.soft_factor, across, size, boolean(False))
        solve_columns(factor, across)
        trace = side - sum_of(inverse_diagonal(face.soft_factor, side))
        for place in range(size):
            trace += dot(across[place], across[place]) * (1.0 if face.in_rows else -1.0)
    if not face.in_rows:
        diagonal = inverse_diagonal(factor, size)
        for place in range(size):
            trace += 1.0 - stiffness_of(table, ends, face.spokes[place], face.l2) * diagonal[place]
    if face.sum_weight and free.size > state.n_levels:  # its row counts for a little under 1
        ones, bent = np.ones(free.size), np.zeros(free.size)
        fill(ones[: state.n_levels], 0.0)
        falls = solve_face(state, free, ones, boolean(False))
        add_penalty_times(table, ends, free, state.l1, falls, bent)
        trace += dot(falls, bent) / dot(falls, ones)
    return max(trace - n_held, 0.0)


@kernel
def _is_clear(state: State, free: Indices, allowed: float) -> bool:
    """Whether the factor's rounding, in its weakest direction, is within this."""
    face, table, least = state.face, state.table, np.inf
    for j in free[state.n_levels :]:
        least = min(least, table[RIDGE, j] / (table[NORM, j] ** 2 + table[RIDGE, j]))
    return face.rounding <= allowed * least or face.rounding * weakness(state, free) <= allowed


@kernel
def estimated_trace(state: State, free: Indices, budget: float) -> tuple[float, float]:
    """Hutchinson's estimate and its standard error, from as many probes as the budget allows.

    The penalty's curvature is FFᵀ, and takes the trace of B = FᵀH⁻¹F from the free coefficients'
    number. A probe z's variance is at most twice the mean of ‖Bz‖², or of ‖z − Bz‖².
    """
    table, ends, size, began = state.table, state.ends, free.size, state.work
    whole = size - state.n_levels - (state.face.sum_weight > 0.0)
    roots, signs, taken, spread, count = (
        np.zeros((2, size)),
        np.empty((2, size)),
        0.0,
        np.zeros(2),
        0,
    )
    for k in range(size):
        j = free[k]
        roots[0, k] = math.sqrt(table[RIDGE, j])
        roots[1, k] = (
            table[L1_WEIGHT, j] * math.sqrt(state.l1 / table[LENGTH, j]) if ends[j] else 0.0
        )
    is_hurried, unknown = (
        state.descends and not state.has_groups and state.face.way == ITERATIVE,
        0.0,
    )
    most = _HURRIED_ITERATIONS if is_hurried else MOST_ITERATIONS
    while count < MOST_PROBES:
        force, largest = np.empty(size), 0.0
        for k in range(size):
            for part in range(2):
                signs[part, k] = random_sign(free[k], 2 * count + part) * (roots[part, k] > 0.0)
            force[k] = roots[1, k] * signs[1, k]
        _across(table, ends, free, force, boolean(True))
        for k in range(size):
            force[k] += roots[0, k] * signs[0, k]
            largest += (force[k] / table[NORM, free[k]]) ** 2
        solved, spent = solve_exactly(state, free, force, 0.1 * math.sqrt(largest / size), most)
        if spent < 0:
            unsolved = _left_of_probe(state, free, force, solved)
            if not (is_hurried and unsolved < np.inf):
                return np.nan, 0.0
            taken, unknown = taken + 0.5 * unsolved, unknown + 0.5 * unsolved
        taken, count, turned = taken + dot(force, solved), count + 1, solved.copy()
        _across(table, ends, free, turned, boolean(False))
        for k in range(size):
            ridged, bent = roots[0, k] * solved[k], roots[1, k] * turned[k]
            spread[0] += ridged**2 + bent**2
            spread[1] += (signs[0, k] - ridged) ** 2 + (signs[1, k] - bent) ** 2
        error = (math.sqrt(2 * min(spread[0], spread[1])) + unknown) / count
        if error <= ENOUGH_ACCURACY * (whole - taken / count) or state.work - began > budget:
            break
    return max(whole - taken / count, 0.0), max(error, EPS)


@kernel
def _left_of_probe(state: State, free: Indices, force: Vector, solved: Vector) -> float:
    """A bound on what an unfinished solve misses of zᵀBz: H is above the ridge, and B below I."""
    product, left, count = hessian_times((state, free), solved), 0.0, 0.0
    for k in range(free.size):
        ridge = state.table[RIDGE, free[k]]
        left += (force[k] - product[k]) ** 2 / ridge if k >= state.n_levels else 0.0
        count += ridge > 0.0
    return float(min(count - dot(force, solved), left))


@leaf_kernel
def _across(table: Matrix, ends: Indices, free: Indices, vector: Vector, is_force: bool) -> None:
    """Take out of a move, or of a force, its part along each group's direction."""
    first = 0
    while first < free.size:
        stop, along = end_of_run(ends, free, first), 0.0
        for k in range(first, stop if ends[free[first]] else first):
            weight = 1.0 if is_force else table[L1_WEIGHT, free[k]] ** 2
            along += weight * table[DIRECTION, free[k]] * vector[k]
        for k in range(first, stop if ends[free[first]] else first):
            weight = table[L1_WEIGHT, free[k]] ** 2 if is_force else 1.0
            vector[k] -= weight * table[DIRECTION, free[k]] * along
        first = stop
