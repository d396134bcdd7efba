"""A primal active-set method on a Gram matrix: Lawson and Hanson's, for the separable penalty.

Where neighbouring columns are nearly equal, Newton steps that admit many at once overshoot. This
admits one at a time. Its state is a table with the rows below, the list `free` of the face's free
columns, and the Cholesky factor U of their Gram matrix plus their ridge terms.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, kernel, leaf_kernel
from ssnfit.solver.base.jit.vectors import solve_factored
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate import compiled
from ssnfit.solver.certificate.compiled import LOWER, RIDGE, THRESHOLD, UPPER, X
from ssnfit.solver.linear.kernels.cholesky import append_column, cholesky, pivot_of, remove_column
from ssnfit.solver.linear.kernels.row_sums import subtract_rows
from ssnfit.solver.model.penalties.coordinate import clip, optimal_slopes
from ssnfit.solver.model.penalties.pieces import piece_at

# Rows with an entry for each column, after the certificate's. The caller fills these two as well.
SLOPE, INVERSE_NORM = range(compiled.N_ROWS, compiled.N_ROWS + 2)
# The slopes at which a fixed column rests; all of them for a free one.
LEAST, MOST = range(INVERSE_NORM + 1, INVERSE_NORM + 3)
# A free column's signed threshold, and the ends of its piece.
PULL, LOW, HIGH = range(MOST + 1, MOST + 4)
STEP, N_ROWS = HIGH + 1, HIGH + 2  # in the order of `free`

_MOST_ENTRIES = 192  # beyond this, steps that move many columns at once are faster
_ROUNDING = 4e-16  # of ‖b‖: a coefficient this near the end of its piece is at the end
_COLUMN_BITS = 0xFFFF


@kernel
def open_face(gram: Matrix, state: Matrix, free: Indices, factor: Matrix) -> int:
    """Take the face that x lies on, and return its size. If it is singular, all start fixed."""
    size = _list_free(gram, state, free, factor)
    if cholesky(factor, size):
        return size
    for h in range(size):
        _fix(state, free[h])
    return 0


@leaf_kernel
def _list_free(gram: Matrix, state: Matrix, free: Indices, factor: Matrix) -> int:
    size = 0
    for j in range(gram.shape[0]):
        piece = piece_at(state[X, j], state[THRESHOLD, j], state[LOWER, j], state[UPPER, j])
        if abs(piece) == 1:
            _release(state, j, piece > 0)
            free[size] = j
            size += 1
        else:
            _fix(state, j)
    for k in range(size):
        products, row = gram[free[k]], factor[k]
        for h in range(np.uint64(k), np.uint64(size)):
            row[h] = products[np.uint64(free[h])]
        row[k] += state[RIDGE, free[k]]
    return size


@leaf_kernel
def newton_step(state: Matrix, free: Indices, factor: Matrix, size: int) -> float:
    """Set STEP to the move to the face's minimum. Returns twice the decrease that it gives."""
    step = state[STEP, :size]
    for h in range(size):
        step[h] = state[SLOPE, free[h]] - state[PULL, free[h]]
    solve_factored(factor, step)
    decrement = 0.0
    for h in range(size):
        decrement += step[h] * (state[SLOPE, free[h]] - state[PULL, free[h]])
    return decrement


@leaf_kernel
def descend(
    gram: Matrix,
    state: Matrix,
    free: Indices,
    factor: Matrix,
    size: int,
    target_norm: float,
    slack: float,
) -> int:
    """Move x until no slope is violated by over slack·‖aⱼ‖‖b‖, or rounding stops it.

    x stays feasible, and SLOPE follows it. Returns the size of the last face.
    """
    entering = -1
    for _ in range(_MOST_ENTRIES):
        while size:
            newton_step(state, free, factor, size)
            share, blocking, end = _first_block(state, free, size, _ROUNDING * target_norm)
            _move(gram, state, free, size, share, blocking, end)
            if blocking < 0:
                break
            leaving = free[blocking]
            _fix(state, leaving)
            size = _remove(free, factor, size, blocking)
            if leaving == entering:  # it would only enter again
                return size
            entering = -1
        entering = _most_violated(state, gram.shape[0], slack * target_norm)
        if entering < 0 or not _append(gram, state, free, factor, size, entering):
            break
        x, rises = state[X, entering], state[SLOPE, entering] > state[MOST, entering]
        _release(state, entering, x > 0.0 or (x == 0.0 and rises))
        size += 1
    return size


@leaf_kernel
def _fix(state: Matrix, j: int) -> None:
    state[LEAST, j], state[MOST, j] = optimal_slopes(
        state[X, j], state[THRESHOLD, j], state[LOWER, j], state[UPPER, j]
    )


@leaf_kernel
def _release(state: Matrix, j: int, is_positive: bool) -> None:
    threshold, low, high = state[THRESHOLD, j], state[LOWER, j], state[UPPER, j]
    state[LEAST, j], state[MOST, j] = -np.inf, np.inf
    state[PULL, j] = threshold if is_positive else -threshold
    state[LOW, j] = max(low, 0.0) if threshold and is_positive else low
    state[HIGH, j] = min(high, 0.0) if threshold and not is_positive else high


@leaf_kernel
def _first_block(state: Matrix, free: Indices, size: int, noise: float) -> tuple[float, int, float]:
    """The share of STEP that stays on the face, the place that stops it or −1, and where."""
    share, blocking, blocking_end = 1.0, -1, 0.0
    for h in range(size):
        j, step = np.uint64(free[h]), state[STEP, h]
        x, inverse = state[X, j], state[INVERSE_NORM, j]
        room = min(x + step - state[LOW, j], state[HIGH, j] - (x + step))
        if room * (1.0 + state[RIDGE, j] * inverse * inverse) <= noise * inverse:
            is_low = x + step - state[LOW, j] <= state[HIGH, j] - (x + step)
            end = state[LOW, j] if is_low else state[HIGH, j]
            room_share = min((end - x) / step, 1.0) if room < 0.0 else 1.0
            if room_share <= share:
                share, blocking, blocking_end = room_share, h, end
    return share, blocking, blocking_end


@leaf_kernel
def _move(
    gram: Matrix, state: Matrix, free: Indices, size: int, share: float, blocking: int, end: float
) -> None:
    step, slope = state[STEP], state[SLOPE]
    for h in range(size):
        j = np.uint64(free[h])
        x = state[X, j]
        moved = end if h == blocking else clip(x + share * step[h], state[LOW, j], state[HIGH, j])
        state[X, j], step[h] = moved, moved - x
        slope[j] -= state[RIDGE, j] * step[h]
    subtract_rows(slope, gram, free, step, size)


@leaf_kernel
def _most_violated(state: Matrix, n_columns: int, slack: float) -> int:
    """−1 if none exceeds the slack.

    Positive doubles sort as their bits do. With the column in the last bits, the search is the
    maximum of integers, which vectorizes.
    """
    slope, least, most, inverse = state[SLOPE], state[LEAST], state[MOST], state[INVERSE_NORM]
    best = np.int64(0)
    for j in range(n_columns):
        below, above = least[j] - slope[j], slope[j] - most[j]
        amount = (below if below > above else above) * inverse[j]
        best = max(best, np.float64(amount).view(np.int64) & ~_COLUMN_BITS | j)
    column = int(best & _COLUMN_BITS)
    amount = max(least[column] - slope[column], slope[column] - most[column]) * inverse[column]
    return column if amount > slack else -1


@leaf_kernel
def _append(gram: Matrix, state: Matrix, free: Indices, factor: Matrix, size: int, j: int) -> bool:
    border, products = state[STEP, :size], gram[j]
    for h in range(size):
        border[h] = products[free[h]]
    diagonal = products[j] + state[RIDGE, j]
    pivot = pivot_of(factor, border, diagonal)
    if not pivot > -LEAST_WEIGHT * diagonal:
        return False
    # A column in the span of the others gets a long step, which soon drives one of them out.
    append_column(factor, border, max(pivot, LEAST_WEIGHT * diagonal))
    free[size] = j
    return True


@leaf_kernel
def _remove(free: Indices, factor: Matrix, size: int, gone: int) -> int:
    remove_column(factor, size, gone)
    for place in range(gone, size - 1):
        free[place] = free[place + 1]
    return size - 1
