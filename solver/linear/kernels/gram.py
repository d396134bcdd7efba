"""Inner products of the columns that were lately active, each computed once."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Record, Vector, integer, kernel
from ssnfit.solver.linear.kernels.blas import inner_products
from ssnfit.solver.model.matrices.columns import Columns, combine, correlate, write_column

_ALWAYS_KEPT = 192  # columns; a whole small dictionary stays, so many targets share it
PANEL = 96  # columns on each side of one matrix product
FEWEST_FOR_PANELS = 12  # below this, copying the columns costs more than BLAS saves


class Gram(Record):
    products: Matrix
    held: Indices  # the column in each row of `products`
    size: int
    place: Indices  # for every column, its row of `products`, or −1


@kernel
def empty_gram(n_columns: int) -> Gram:
    return Gram(np.empty((0, 0)), np.empty(0, np.int64), integer(0), absent(n_columns))


@kernel
def absent(n_columns: int) -> Indices:
    places = np.empty(n_columns, np.int64)
    for j in range(n_columns):
        places[j] = -1
    return places


@kernel
def count_missing(gram: Gram, chosen: Indices) -> int:
    place, missing = gram.place, 0
    for j in chosen:
        missing += place[j] < 0
    return missing


@kernel
def cover(gram: Gram, columns: Columns, chosen: Indices) -> None:
    """Make `gram` hold every product among the chosen columns."""
    first_new = reserve(gram, chosen)
    if columns.dense.size and gram.size - first_new >= FEWEST_FOR_PANELS:
        _fill_by_panels(gram, columns, first_new)
    elif gram.size > first_new:
        _fill_one_by_one(gram, columns, first_new)


@kernel
def reserve(gram: Gram, chosen: Indices) -> int:
    """Give each chosen column a row. Returns the first of the rows that are still to be filled."""
    if gram.size + count_missing(gram, chosen) > gram.held.size:
        _make_room(gram, chosen)
    first_new, place, held = gram.size, gram.place, gram.held
    for j in chosen:
        if place[j] < 0:
            place[j], held[gram.size] = gram.size, j
            gram.size += 1
    return first_new


@kernel
def forget(gram: Gram) -> None:
    place = gram.place
    for j in gram.held[: gram.size]:
        place[j] = -1
    gram.size = 0


@kernel
def add_products(
    gram: Gram, columns: Columns, chosen: Indices, sources: Indices, values: Vector, out: Vector
) -> None:
    """out += A[:, chosen]ᵀ A[:, sources] values, reading A only for the products not held."""
    place, products, sources_held = gram.place, gram.products, count_missing(gram, sources) == 0
    unheld, where, n_unheld = np.empty(chosen.size, np.int64), np.empty(chosen.size, np.int64), 0
    for k in range(chosen.size):
        if sources_held and place[chosen[k]] >= 0:
            for h in range(sources.size):
                out[k] += values[h] * products[place[sources[h]], place[chosen[k]]]
        else:
            unheld[n_unheld], where[n_unheld] = chosen[k], k
            n_unheld += 1
    if n_unheld:
        rest = correlate(columns, unheld[:n_unheld], combine(columns, sources, values))
        for k in range(n_unheld):
            out[where[k]] += rest[k]


@kernel
def _make_room(gram: Gram, chosen: Indices) -> None:
    """Keep only the chosen columns, with room for a third as many again."""
    capacity = max(_ALWAYS_KEPT, chosen.size + chosen.size // 3)
    old, place = gram.products, gram.place
    products, held = np.empty((capacity, capacity)), np.empty(capacity, np.int64)
    size = integer(0)
    for j in chosen:
        if place[j] >= 0:
            held[size] = j
            size += 1
    for row in range(size):
        for column in range(size):
            products[row, column] = old[place[held[row]], place[held[column]]]
    forget(gram)
    for row in range(size):
        place[held[row]] = row
    gram.products, gram.held, gram.size = products, held, size


@kernel
def _fill_one_by_one(gram: Gram, columns: Columns, first_new: int) -> None:
    products, column = gram.products, np.empty(columns.root_weights.size)
    for new in range(first_new, gram.size):
        write_column(columns, gram.held[new], 1.0, column)
        row = correlate(columns, gram.held[: new + 1], column)
        for old in range(new + 1):
            products[new, old] = products[old, new] = row[old]


@kernel
def _fill_by_panels(gram: Gram, columns: Columns, first_new: int) -> None:
    products, held, length = gram.products, gram.held, columns.root_weights.size
    width = min(PANEL, gram.size, max(8, 2**22 // length))  # at most 32 MB a panel
    left, right = np.empty((width, length)), np.empty((width, length))
    tile = np.empty((width, width))
    for new in range(first_new, gram.size, width):
        n_new = min(width, gram.size - new)
        for k in range(n_new):
            write_column(columns, held[new + k], 1.0, left[k])
        for old in range(0, new + n_new, width):
            n_old = min(width, new + n_new - old)
            for k in range(n_old):
                write_column(columns, held[old + k], 1.0, right[k])
            inner_products(left, n_new, right, n_old, tile)
            for k in range(n_new):
                for h in range(n_old):
                    products[new + k, old + h] = products[old + h, new + k] = tile[k, h]
