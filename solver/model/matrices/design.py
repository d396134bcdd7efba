"""From any coefficients to the linear predictors, and back: the matrix as any loss sees it."""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    DataRows,
    DataVector,
    Indices,
    Matrix,
    Record,
    Vector,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import fill, scatter, sum_of
from ssnfit.solver.model.matrices.columns import (
    Columns,
    add_sparse,
    add_unweighted,
    correlate_unweighted,
    sparse_dot,
)

INTERCEPT_COLUMN = -1


class Design(Record):
    """An *image* has each output's rows in turn, and then those of √l2·Γ. No row is weighted."""

    columns: Columns
    column: Indices  # of each coefficient
    output: Indices  # likewise
    n_outputs: int
    # Γ in CSC form, with a column for each coefficient. Its rows are numbered as in an image.
    indptr: Indices
    rows: DataRows
    values: DataVector
    root_l2: float


@kernel
def write_image(design: Design, chosen: Indices, coefficients: Vector, out: Vector) -> None:
    columns, column, output = design.columns, design.column, design.output
    own, values, m = np.empty(chosen.size, np.int64), np.empty(chosen.size), columns.n_samples
    for each in range(design.n_outputs):
        size, level = integer(0), 0.0
        for k in range(chosen.size):
            j = np.uint64(chosen[k])
            if output[j] == each and column[j] == INTERCEPT_COLUMN:
                level = coefficients[k]
            elif output[j] == each:
                own[size], values[size] = column[j], coefficients[k]
                size += 1
        part = out[each * m : each * m + m]
        fill(part, level)
        add_unweighted(columns, own[:size], values[:size], part)
    indptr = design.indptr
    if indptr.size:
        fill(out[design.n_outputs * m :], 0.0)
        for k in range(chosen.size):
            j, factor = chosen[k], design.root_l2 * coefficients[k]
            add_sparse(out, factor, design.rows, design.values, indptr[j], indptr[j + 1])


@kernel
def correlate_image(design: Design, chosen: Indices, image: Vector) -> Vector:
    columns, column, output = design.columns, design.column, design.output
    own, places = np.empty(chosen.size, np.int64), np.empty(chosen.size, np.int64)
    found, out, m = np.empty(chosen.size), np.empty(chosen.size), columns.n_samples
    for each in range(design.n_outputs):
        size, part = integer(0), image[each * m : each * m + m]
        for k in range(chosen.size):
            j = np.uint64(chosen[k])
            if output[j] == each and column[j] == INTERCEPT_COLUMN:
                out[k] = sum_of(part)
            elif output[j] == each:
                own[size], places[size] = column[j], k
                size += 1
        correlate_unweighted(columns, own[:size], part, found)
        scatter(out, places[:size], found)
    indptr = design.indptr
    if indptr.size:
        for k in range(chosen.size):
            first, stop = indptr[chosen[k]], indptr[chosen[k] + 1]
            out[k] += design.root_l2 * sparse_dot(image, design.rows, design.values, first, stop)
    return out


@kernel
def image_cost(design: Design, chosen: Indices) -> float:
    """Rough nanoseconds for either product."""
    columns, column = design.columns, design.column
    indptr, per_column = columns.indptr, 5.0 + 0.15 * columns.dense.shape[1]
    cost = 0.5 * design.n_outputs * columns.n_samples + chosen.size * per_column
    for j in chosen[: chosen.size if indptr.size else 0]:
        if column[j] != INTERCEPT_COLUMN:
            cost += 0.7 * (indptr[column[j] + 1] - indptr[column[j]])
    return float(cost)


@kernel
def write_columns(design: Design, chosen: Indices, out: Matrix) -> None:
    """The image of each coefficient alone, in the first entries of a row."""
    columns, one = design.columns, np.ones(1)
    if columns.dense.size and design.n_outputs == 1 and not design.indptr.size:
        write_dense(design, chosen, out)
        return
    for k in range(chosen.size):
        write_image(design, chosen[k : k + 1], one, out[k])


@kernel
def write_dense(design: Design, chosen: Indices, out: Matrix) -> None:
    """The same of a dense matrix, on the rows of each one's own output alone."""
    _write_dense(design.columns.dense, design.columns.centre, design.column, chosen, out)


@leaf_kernel
def _write_dense(
    dense: DataMatrix, centre: Vector, column: Indices, chosen: Indices, out: Matrix
) -> None:
    for k in range(chosen.size):
        j, row = column[chosen[k]], out[k, : dense.shape[1]]
        if j == INTERCEPT_COLUMN:
            fill(row, 1.0)
            continue
        stored, mean = dense[j], centre[j]
        for i in range(row.size):
            row[i] = stored[i] - mean
