"""The Hessian on some coefficients: its entries at the factored curvature, and its products."""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    call,
    formula,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import add_multiple, assign, gather, multiply, scatter, sum_of
from ssnfit.solver.certificate.compiled import (
    RIDGE,
)
from ssnfit.solver.linear.kernels.blas import inner_products
from ssnfit.solver.linear.kernels.gram import FEWEST_FOR_PANELS, PANEL, reserve
from ssnfit.solver.linear.kernels.sparse_gram import centre_gram, sparse_gram
from ssnfit.solver.methods.active_set.costs import sparse_gram_cost
from ssnfit.solver.methods.active_set.state import (
    DIRECTION,
    L1_WEIGHT,
    LENGTH,
    RowState,
    State,
    end_of_run,
)
from ssnfit.solver.model.matrices.design import (
    correlate_image,
    image_cost,
    write_columns,
    write_dense,
    write_image,
)

_PANEL_ENTRIES = 2**22  # 32 MB
_TILE = 16  # rows that are transposed together, to stay in the cache


@kernel
def weigh(rows: RowState, curvature: Vector, images: Matrix, count: int) -> None:
    """Multiply the first images by the loss's Hessian, in place."""
    size, panel = rows.offset.size, rows.panel
    if not (rows.hessian_times and len(panel)):
        for k in range(count):
            image = images[k, :size]
            if rows.hessian_times:
                call(rows.hessian_times, rows.data, size, rows.parameter, curvature, image, image)
            else:
                multiply(image, curvature)
        return
    for first in range(0, count, len(panel)):
        some = min(len(panel), count - first)
        for k in range(some):
            assign(panel[k], images[first + k, :size])
        call(rows.hessian_times, curvature, some, 0.0, panel, panel, panel)
        for k in range(some):
            assign(images[first + k], panel[k])


@kernel
def weighed_image(state: State, curvature: Vector, chosen: Indices, values: Vector) -> Vector:
    images = np.empty((1, state.rows.eta.size))
    image: Vector = images[0]
    write_image(state.design, chosen, values, image)
    weigh(state.rows, curvature, images, integer(1))
    return image


@kernel
def hessian_times(parts: tuple[State, Indices], vector: Vector) -> Vector:
    """On the free coefficients, at the current point, with the penalty's and the sum's terms."""
    state, free = parts
    image = weighed_image(state, state.rows.curvature, free, vector)
    product = correlate_image(state.design, free, image)
    add_penalty_times(state.table, state.ends, free, state.l1, vector, product)
    pull = state.face.sum_weight * sum_of(vector[state.n_levels :])
    for k in range(state.n_levels, free.size):
        product[k] += pull
    keep_along_new_groups(state.table, state.ends, free, product)
    return product


@leaf_kernel
def keep_along_new_groups(table: Matrix, ends: Indices, free: Indices, force: Vector) -> None:
    """A group of length 0 cannot turn, so no step could answer a force across it."""
    first = 0
    while first < free.size:
        stop, j, outward = end_of_run(ends, free, first), free[first], 0.0
        if ends[j] and not table[LENGTH, j]:
            for k in range(first, stop):
                outward += table[DIRECTION, free[k]] * force[k]
            for k in range(first, stop):
                force[k] = outward * table[L1_WEIGHT, free[k]] ** 2 * table[DIRECTION, free[k]]
        first = stop


@leaf_kernel
def add_penalty_times(
    table: Matrix, ends: Indices, free: Indices, l1: float, vector: Vector, out: Vector
) -> None:
    """A group's norm bends only across its direction, and the more the shorter the group is."""
    first = 0
    while first < free.size:
        stop, length = (
            end_of_run(ends, free, first),
            table[LENGTH, free[first]] if ends[free[first]] else 0.0,
        )
        along = lengthening(table, free[first:stop], vector[first:stop]) if length else 0.0
        for k in range(first, stop):
            j = free[k]
            out[k] += table[RIDGE, j] * vector[k]
            if length:
                across = vector[k] - along * table[DIRECTION, j]
                out[k] += l1 * table[L1_WEIGHT, j] ** 2 / length * across
        first = stop


@formula
def lengthening(table: Matrix, members: Indices, move: Vector) -> float:
    """What a move adds to a group's length, to first order."""
    along = 0.0
    for k in range(members.size):
        along += table[L1_WEIGHT, members[k]] ** 2 * table[DIRECTION, members[k]] * move[k]
    return along


@kernel
def cover(state: State, chosen: Indices) -> None:
    """Make the face's Gram matrix hold the loss's Hessian among these coefficients."""
    gram, design, curvature = state.face.gram, state.design, state.rows.factored_curvature
    first_new = reserve(gram, chosen)
    held, products, one = gram.held[: gram.size], gram.products, np.ones(1)
    is_sparse = design.columns.indptr.size > 0
    can_meet = is_sparse and not (state.rows.hessian_times or design.indptr.size)
    if can_meet and (not first_new or _pays_to_refill(state, held, held.size - first_new)):
        _fill_sparse(state, held, products)
    elif not is_sparse and held.size - first_new >= FEWEST_FOR_PANELS:
        if design.n_outputs > 1 and not design.indptr.size:
            _fill_by_outputs(state, held, first_new, products)
        else:
            _fill_by_panels(state, held, first_new, products)
    else:
        for new in range(first_new, held.size):
            image = weighed_image(state, curvature, held[new : new + 1], one)
            row = correlate_image(design, held[: new + 1], image)
            for old in range(new + 1):
                products[new, old] = products[old, new] = row[old]


@kernel
def _pays_to_refill(state: State, held: Indices, n_new: int) -> bool:
    """Whether all the products of sparse columns cost less than a pass for each new one."""
    if n_new < FEWEST_FOR_PANELS or (state.n_levels and held[0]):
        return False
    product, n_rows = image_cost(state.design, held), state.rows.eta.size
    return sparse_gram_cost(product, n_rows) + held.size**2 < n_new * (product + n_rows)


@kernel
def _fill_sparse(state: State, held: Indices, products: Matrix) -> None:
    """There is one output, and its intercept comes first."""
    columns, weights, lead = state.design.columns, state.rows.factored_curvature, state.n_levels
    chosen = np.empty(held.size, np.int64)
    for k in range(held.size):
        chosen[k] = state.design.column[held[k]]
    sparse_gram(
        columns.indptr, columns.rows, columns.values, chosen[lead:], weights, products, lead
    )
    if lead:
        centre_gram(products, chosen, columns.centre, sum_of(weights))
    # Without an intercept of its own, least squares is centred on the means under these weights.
    removed = sum_of(weights) if columns.centred and not lead else 0.0
    centre = gather(columns.centre, chosen[lead:])
    for row in range(held.size if removed else 0):
        add_multiple(products[row, row : held.size], -removed * centre[row], centre[row:])
    _mirror(products.T, integer(0), held.size)


@kernel
def _fill_by_panels(state: State, held: Indices, first_new: int, products: Matrix) -> None:
    length, design = state.rows.eta.size, state.design
    width = min(PANEL, held.size, max(8, _PANEL_ENTRIES // length))
    left, right = np.empty((width, length)), np.empty((width, length))
    tile = np.empty((width, width))
    for new in range(first_new, held.size, width):
        n_new = min(width, held.size - new)
        write_columns(design, held[new : new + n_new], left)
        weigh(state.rows, state.rows.factored_curvature, left, n_new)
        for old in range(0, new + n_new, width):
            n_old = min(width, new + n_new - old)
            write_columns(design, held[old : old + n_old], right)
            inner_products(left, n_new, right, n_old, tile)
            for k in range(n_new):
                assign(products[new + k, old:], tile[k, :n_old])
    _mirror(products, first_new, held.size)


@kernel
def _fill_by_outputs(state: State, held: Indices, first_new: int, products: Matrix) -> None:
    """A coefficient's image is zero outside its own output's rows, so only those are multiplied."""
    design, m = state.design, state.design.columns.n_samples
    width = min(PANEL, held.size, max(8, _PANEL_ENTRIES // state.rows.eta.size))
    images, tile = np.empty((1, state.rows.eta.size)), np.empty((width, width))
    left, right = np.empty((design.n_outputs, width, m)), np.empty((width, m))
    places, chosen = np.empty(held.size, np.int64), np.empty(held.size, np.int64)
    for new in range(first_new, held.size, width):
        n_new = min(width, held.size - new)
        for k in range(n_new):
            write_columns(design, held[new + k : new + k + 1], images)
            weigh(state.rows, state.rows.factored_curvature, images, integer(1))
            for output in range(design.n_outputs):
                assign(left[output, k], images[0, output * m : output * m + m])
        for output in range(design.n_outputs):
            count = 0
            for old in range(new + n_new):
                places[count], chosen[count] = old, held[old]
                count += design.output[held[old]] == output
            for old in range(0, count, width):
                n_old = min(width, count - old)
                write_dense(design, chosen[old : old + n_old], right)
                inner_products(left[output], n_new, right, n_old, tile)
                for k in range(n_new):
                    scatter(products[new + k], places[old : old + n_old], tile[k, :n_old])
    _mirror(products, first_new, held.size)


@leaf_kernel
def _mirror(products: Matrix, first: int, stop: int) -> None:
    """From those rows' part of the lower triangle."""
    for top in range(first, stop, _TILE):
        for other in range(stop):
            for row in range(np.uint64(max(top, other + 1)), np.uint64(min(top + _TILE, stop))):
                products[other, row] = products[row, other]
