"""What the method keeps from step to step.

Coefficients are numbered with the intercepts first, and then each group's members side by side. The
loss is scaled to a curvature of about 1, so that it has the units of least squares.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Record,
    Vector,
    entry,
    formula,
    integer,
    kernel,
)
from ssnfit.solver.certificate import compiled
from ssnfit.solver.linear.kernels.gram import Gram, empty_gram
from ssnfit.solver.model.matrices.design import Design

# Rows of the table of coefficients, after the certificate's.
(
    L1_WEIGHT,  # with the root of its group's size
    L2_WEIGHT,
    DATA_SQUARE,  # ‖aⱼ‖²
    TIKHONOV_SQUARE,  # the same of Γ
    ROLE,
    DIRECTION,  # the sign of its piece; in a group, x over the group's length
    LENGTH,  # of its group: the norm of L1_WEIGHT ∘ x
    EXCESS,  # its violation over its norm, or minus the room left; a resting group shares one
    CLEAR_UNTIL,  # it stays at rest until the dual point has travelled this far
    TANGENT,  # this and the next are as factored: see face.py
    SOFTNESS,
    FORCE,  # this and the next are the two sides of a solve
    MOVE,
    N_ROWS,
) = range(compiled.N_ROWS, compiled.N_ROWS + 14)

# A shadowed column is fixed, and was found to add nothing to the free ones, as a copy does.
FIXED, FREE, SHADOWED = 0.0, 1.0, -1.0
# How the Newton system is solved. The first two differ in the ridged columns that stand alone.
ALL_HARD, RIDGED_SOFT, ITERATIVE = range(3)


class RowState(Record):
    """The loss, as `model/losses/compiled.py` describes its calls. The vectors are images."""

    expand: int
    hessian_times: int  # for a coupled loss; otherwise 0
    is_quadratic: bool
    data: Matrix
    parameter: float
    offset: Vector
    reciprocals: Vector  # of the weights, with 0 for 0
    eta: Vector
    residual: Vector
    curvature: Vector
    factored_curvature: Vector
    panel: Matrix  # what a `hessian_times` in NumPy multiplies, in place; else empty


class FaceSystem(Record):
    """The Newton matrix of the free coefficients, as it was when it was factored."""

    way: int
    is_usable: bool
    made_at: float  # the kkt_relative there, or 0 if the factor is exact
    l2: float
    mean_curvature: float
    sum_weight: float  # of the square of the sum's miss
    rounding: float  # the factor's relative error, in columns of length 1
    inverse: float  # `inverse_norm`, or 0 if that is not known
    gram: Gram
    spokes: Indices  # the first coefficient of each
    size: int
    factor: Matrix
    soft: Indices
    in_rows: bool
    soft_factor: Matrix
    coupling: Matrix  # a row for each spoke
    outer: Matrix  # kept for as long as the same ridged columns are soft


class State(Record):
    design: Design
    rows: RowState
    face: FaceSystem
    table: Matrix
    ends: Indices  # for a member, one past its group's last; for any other coefficient, 0
    has_groups: bool
    n_levels: int
    root_weight: float  # an intercept's norm
    gram_rounding: float
    sum_to: float  # NaN for none
    least_norm: float
    stop: Indices
    l1: float
    l2: float
    target_norm: float
    clearance: float  # the least room of a column that is not read
    loss: float  # the half deviance, with the Tikhonov term
    miss: float  # Σx − sum_to
    multiplier: float
    read: Indices  # the coefficients that are not known to be at rest
    near: Indices  # those and the others that may be due before the dual point reaches `near_until`
    near_until: float
    dual: Vector  # as last surveyed, and then the multiplier
    travelled: float
    work: float  # rough nanoseconds, on this point
    cg_iterations: float  # what a point has lately needed
    magnification: float  # the coefficients' error over kkt_relative, in the latest proof
    descends: bool  # whether coordinate descent takes the place of conjugate gradients


@entry
def new_state(
    design: Design,
    rows: RowState,
    table: Matrix,
    ends: Indices,
    has_groups: bool,
    n_levels: int,
    root_weight: float,
    gram_rounding: float,
    sum_to: float,
    least_norm: float,
    cg_iterations: float,
) -> State:
    none, empty, zero = np.empty(0, np.int64), np.empty((0, 0)), integer(0)
    face = FaceSystem(
        zero, False, np.inf, 0.0, 1.0, 0.0, 0.0, 0.0, empty_gram(ends.size),
        none, zero, empty, none, False, empty, empty, empty,
    )  # fmt: skip
    return State(
        design, rows, face, table, ends, has_groups, n_levels, root_weight, gram_rounding, sum_to,
        least_norm, none, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, none, none, 0.0,
        np.zeros(rows.eta.size + 1), 0.0, 0.0, cg_iterations, 0.0, False,
    )  # fmt: skip


@formula
def end_of_run(ends: Indices, listed: Indices, first: int) -> int:
    """Where the group that begins at this place of a sorted list ends; or the next place."""
    stop = first + 1
    while stop < listed.size and listed[stop] < ends[listed[first]]:
        stop += 1
    return stop


@kernel
def list_free(state: State) -> Indices:
    table, read, size = state.table, state.read, 0
    free = np.empty(read.size, np.int64)
    for j in read:
        free[size] = j
        size += table[ROLE, j] == FREE
    return free[:size]
