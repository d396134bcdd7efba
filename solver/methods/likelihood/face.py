"""The Cholesky factor of a likelihood's Hessian on the free columns, kept from step to step.

Columns join and leave it under the curvature that it was made with. So it is always the exact
factor of some Hessian, and how far that is from today's can be read off the rows.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    PerColumn,
    Record,
    Vector,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import assign, dot, solve_factored, solve_transposed
from ssnfit.solver.linear.kernels.blas import inner_products
from ssnfit.solver.linear.kernels.cholesky import cholesky
from ssnfit.solver.methods.likelihood.sparse import centre_hessian, gather, sparse_hessian
from ssnfit.solver.model.matrices.columns import (
    Columns,
    correlate_dense,
    product_cost,
    write_column,
)

LENT = 1e-13  # of the diagonal: enough for a dependent column to push another one out
_FEWEST_FOR_BLAS, _LARGEST_BLOCK = 12, 2**22


class Face(Record):
    """Place 0 is the intercept's, if `lead` is 1."""

    matrix: Columns  # centred, with no weights
    l2_weight: PerColumn
    lead: int
    size: int
    columns: Indices  # at each place
    factor: Matrix
    diagonal: Vector  # of the Hessian
    curvature: Vector  # of each row, when the factor was made
    l2: float  # likewise
    inverse: float  # `inverse_norm`, or 0 if that is not known


@kernel
def refactor(face: Face, curvature: Vector, l2: float) -> bool:
    """False if the columns are dependent."""
    matrix, lead, size, factor = face.matrix, face.lead, face.size, face.factor
    columns, l2_weight, diagonal = face.columns, face.l2_weight, face.diagonal
    assign(face.curvature, curvature)
    face.l2, face.inverse = l2, 0.0
    if matrix.indptr.size:
        sparse_hessian(
            matrix.indptr, matrix.rows, matrix.values, columns[lead:size], curvature, factor, lead
        )
        if lead:
            centre_hessian(factor, columns[:size], matrix.centre, total(curvature))
    elif size >= _FEWEST_FOR_BLAS and size * curvature.size <= _LARGEST_BLOCK:
        block, roots = np.empty((size, curvature.size)), np.empty(curvature.size)
        for i in range(roots.size):
            roots[i] = math.sqrt(curvature[i])
        assign(block[0], roots)
        for place in range(lead, size):
            write_column(matrix, columns[place], 1.0, block[place])
            _multiply(block[place], roots)
        inner_products(block, size, block, size, factor)
    else:
        factor[0, 0] = total(curvature)
        for place in range(lead, size):
            products = _hessian_column(face, place)
            for other in range(place + 1):
                factor[other, place] = products[other]
    for place in range(size):
        ridge = l2 * l2_weight[columns[place]] if place >= lead else 0.0
        diagonal[place] = factor[place, place] = (factor[place, place] + ridge) * (1 + LENT)
    return cholesky(factor, size)


@kernel
def factor_cost(face: Face) -> float:
    """Rough nanoseconds for `refactor`."""
    size, n_rows = float(face.size), face.curvature.size
    product = product_cost(face.matrix, face.columns[face.lead : face.size])
    if face.matrix.indptr.size:
        return float(size**3 / 40 + size**2 + product * (4 + product / n_rows))
    return float(size**3 / 40 + size * n_rows * (1.5 + size / 16))


@kernel
def propose(face: Face, j: int) -> Vector:
    """The factor's next column, if j joined. Its last entry is the pivot's square."""
    place = face.size
    face.columns[place] = j
    column = _hessian_column(face, place)
    diagonal = face.diagonal[place] = (column[place] + face.l2 * face.l2_weight[j]) * (1 + LENT)
    solve_transposed(face.factor, column[:place])
    column[place] = max(diagonal - dot(column[:place], column[:place]), LENT * diagonal)
    return column


@kernel
def append(face: Face, column: Vector) -> None:
    """What `propose` has just given."""
    factor, place = face.factor, face.size
    for other in range(place):
        factor[other, place] = column[other]
    factor[place, place] = math.sqrt(column[place])
    face.size, face.inverse = place + 1, 0.0


@kernel
def remove(face: Face, place: int) -> None:
    columns, diagonal = face.columns, face.diagonal
    face.size -= 1
    for later in range(place, face.size):
        columns[later], diagonal[later] = columns[later + 1], diagonal[later + 1]
    _rotate_out(face.factor, face.size, place)


@kernel
def inverse_norm(face: Face, norm: Vector, root_weight: float) -> float:
    """1 over the least eigenvalue, in columns of length 1, by inverse iteration."""
    if face.inverse == 0.0 and face.size:
        probe, lengths, columns = np.empty(face.size), np.empty(face.size), face.columns
        for place in range(probe.size):
            lengths[place] = norm[columns[place]] if place >= face.lead else root_weight
            probe[place] = (place + 1.0) ** 2 * 0.6180339887498949 % 1.0 - 0.4  # patternless
        for _ in range(2):
            scale = 1.0 / math.sqrt(dot(probe, probe))
            for place in range(probe.size):
                probe[place] *= scale * lengths[place]
            solve_factored(face.factor, probe)
            _multiply(probe, lengths)
        face.inverse = math.sqrt(dot(probe, probe))
    return face.inverse


@kernel
def correlations(matrix: Columns, chosen: Indices, vector: Vector, summed: float) -> Vector:
    """Of these centred columns with a vector, whose sum is given."""
    out, centre, indptr = np.empty(chosen.size), matrix.centre, matrix.indptr
    if not indptr.size:
        correlate_dense(matrix.dense, matrix.slot, centre, chosen, vector, out)
        return out
    rows, values = matrix.rows, matrix.values
    for k in range(chosen.size):
        j = chosen[k]
        out[k] = gather(vector, rows, values, indptr[j], indptr[j + 1]) - centre[j] * summed
    return out


@leaf_kernel
def total(values: Vector) -> float:
    summed = 0.0
    for i in range(values.size):
        summed += values[i]
    return summed


@kernel
def _hessian_column(face: Face, place: int) -> Vector:
    """Down to the diagonal, without the ridge term."""
    weighted, products, lead = np.empty(face.curvature.size), np.empty(place + 1), face.lead
    write_column(face.matrix, face.columns[place], 1.0, weighted)
    _multiply(weighted, face.curvature)
    products[0] = total(weighted)
    chosen = face.columns[lead : place + 1]
    assign(products[lead:], correlations(face.matrix, chosen, weighted, products[0]))
    return products


@leaf_kernel
def _multiply(vector: Vector, factors: Vector) -> None:
    for i in range(vector.size):
        vector[i] *= factors[i]


@leaf_kernel
def _rotate_out(factor: Matrix, size: int, place: int) -> None:
    """Close the gap of one column, and restore the triangle of this size by Givens rotations."""
    one, stop = np.uint64(1), np.uint64(size)
    for i in range(size + 1):
        row = factor[i]
        for h in range(np.uint64(max(place, i - 1)), stop):
            row[h] = row[h + one]
    for i in range(place, size):
        upper, lower = factor[i], factor[i + 1]
        length = math.sqrt(upper[i] ** 2 + lower[i] ** 2)
        cosine, sine = upper[i] / length, lower[i] / length
        for h in range(np.uint64(i), stop):
            above, below = upper[h], lower[h]
            upper[h], lower[h] = cosine * above + sine * below, cosine * below - sine * above
