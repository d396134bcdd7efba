"""Which way solves the Newton system, and when a new factor pays. Costs are rough nanoseconds."""

import math

from ssnfit.solver.base.jit.decorators import Indices, Vector, kernel, leaf_kernel
from ssnfit.solver.base.jit.vectors import sum_of
from ssnfit.solver.base.limits import LARGEST_FACTOR
from ssnfit.solver.certificate.compiled import (
    RIDGE,
)
from ssnfit.solver.methods.active_set.state import ALL_HARD, ITERATIVE, RIDGED_SOFT, State
from ssnfit.solver.model.matrices.design import image_cost

_ALWAYS_FACTORED, _NEVER_SWEPT = 300, 64  # a factor's side
_FEWEST_SOFTENED = 256  # ridged columns; and twice the rows
_MOST_COUPLING = 2**25  # entries
_SECANTS_GAIN = 0.4  # about what they leave of an old factor's rate


@kernel
def choose_way(state: State, free: Indices) -> int:
    face, table, n_rows, size = state.face, state.table, state.rows.eta.size, free.size
    if size <= (_NEVER_SWEPT if state.descends else _FEWEST_SOFTENED):
        return ALL_HARD
    n_ridged = 0
    for j in free:
        n_ridged += table[RIDGE, j] > 0.0 and not state.ends[j]
    # The margins keep a face near a limit from changing its way at every step.
    keeps = 0.8 if face.way == RIDGED_SOFT else 1.0
    is_wide = n_ridged > keeps * max(2 * n_rows, _FEWEST_SOFTENED) and not state.rows.hessian_times
    way = RIDGED_SOFT if is_wide else ALL_HARD
    side, n_spokes = _sides(state, free, way)
    if max(side, n_spokes) > LARGEST_FACTOR or side * n_spokes > _MOST_COUPLING:
        return ITERATIVE
    if max(side, n_spokes) <= (_NEVER_SWEPT if state.descends else _ALWAYS_FACTORED):
        return way
    product = image_cost(state.design, free)
    # For one point: its share of a factor, the columns that join, and its steps.
    share = 1.0 if state.has_groups else 0.3 if state.l2 or not state.rows.is_quadratic else 0.0
    by_factor = share * factor_cost(state, free, way) + 0.04 * n_spokes * (
        product + 0.25 * n_spokes**2
    )
    by_factor += 6 * step_cost(state, free, way)
    by_iterations = 2.2 * state.cg_iterations * product
    return ITERATIVE if by_iterations < (1.5 if face.way == ITERATIVE else 1.0) * by_factor else way


@kernel
def _sides(state: State, free: Indices, way: int) -> tuple[float, float]:
    """Of the two levels."""
    table, ends, n_soft, n_spokes = state.table, state.ends, 0, 0
    for k in range(free.size):
        j = free[k]
        is_soft = ends[j] > 0 or (way == RIDGED_SOFT and table[RIDGE, j] > 0.0)
        n_soft += is_soft
        n_spokes += (k == 0 or ends[free[k - 1]] != ends[j]) if ends[j] else not is_soft
    in_rows = n_soft > state.rows.eta.size and not state.rows.hessian_times
    return float(state.rows.eta.size if in_rows else n_soft), float(n_spokes)


@kernel
def factor_cost(state: State, free: Indices, way: int) -> float:
    (side, n_spokes), n_rows, size = _sides(state, free, way), state.rows.eta.size, free.size
    cost = (side + n_spokes) ** 3 / 60 + (side + n_spokes) ** 2
    if side == n_rows:
        return float(
            cost
            + size * n_rows * (1.5 + n_rows / 50) * (state.has_groups or not state.face.outer.size)
        )
    if state.rows.is_quadratic:
        return float(cost)
    product = image_cost(state.design, free)
    if not state.design.columns.indptr.size:
        return float(cost + size * n_rows * (2.5 + size / 32 / state.design.n_outputs))
    if state.rows.hessian_times or state.design.indptr.size:
        return float(cost + size * (0.5 * product + 4 * n_rows))
    return float(cost + sparse_gram_cost(product, n_rows))


@kernel
def sparse_gram_cost(product: float, n_rows: int) -> float:
    return product * (6 + 2 * product / n_rows)


@kernel
def inverse_cost(state: State, free: Indices) -> float:
    side, n_spokes = _sides(state, free, state.face.way)
    return float((side + n_spokes) ** 3 / 60)


@kernel
def step_cost(state: State, free: Indices, way: int) -> float:
    (side, n_spokes), n_rows = _sides(state, free, way), state.rows.eta.size
    products = (4 if side == n_rows else 2) * image_cost(state.design, free)
    by_callback = 5.0 * n_rows * (state.rows.hessian_times > 0)
    by_callback += 3e4 + 10 * n_rows if len(state.rows.panel) else 0.0
    others = 5 * n_rows + 0.3 * state.ends.size + 30 * free.size + 2000
    return float(products + 0.4 * (side + n_spokes) ** 2 + by_callback + others)


@kernel
def pays_to_refactor(state: State, free: Indices, worst: float, rate: float, fall: float) -> bool:
    """Whether the steps that a new factor would save, on the way to this fall, cost more.

    `rate` is what the last step left of the violation, or 0 if that is not known.
    """
    rows, way = state.rows, state.face.way
    if not rows.is_quadratic:
        rate = max(
            rate, _distance(rows.curvature, rows.factored_curvature) / sum_of(rows.curvature)
        )
    if not rate < 0.7:
        return True
    rate = max(rate * (_SECANTS_GAIN if math.isnan(state.sum_to) else 1.0), 1e-8)
    fresh_rate = min(max(worst * math.sqrt(free.size), 1e-8), 0.5)
    saved = math.log(fall) * (1 / math.log(fresh_rate) - 1 / math.log(rate))
    return saved > 0.0 and saved * step_cost(state, free, way) > factor_cost(state, free, way)


@leaf_kernel
def _distance(left: Vector, right: Vector) -> float:
    summed = 0.0
    for i in range(left.size):
        summed += abs(left[i] - right[i])
    return summed
