"""Predictions from sparse coefficients. Only the monomials that a model uses are formed."""

from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssnfit.solver.base.arrays import (
    AnyMatrix,
    Floats,
    Integers,
    is_stored,
    read_offset,
    require_finite,
)
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.solver.model.matrices.foreign import as_matrix_in_place
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.matrices.polynomial import expanded_columns, expanded_size

_BLOCK_ENTRIES = 2**22  # 32 MB of expanded columns at a time


def predict(
    A: Any,
    indices: ArrayLike,
    values: ArrayLike,
    intercept: float,
    *,
    polynomial_degree: int = 1,
    fit_intercept: bool = True,
    loss: str = "squared",
    offset: ArrayLike | None = None,
) -> Floats:
    """One model's predicted means for the rows of A, which is given unexpanded."""
    matrix, columns = as_matrix_in_place(A), np.asarray(indices, dtype=np.int64)
    size = expanded_size(matrix.shape[1], polynomial_degree, fit_intercept)
    if columns.size and columns.max() >= size:
        raise InputError("A", f"A has {matrix.shape[1]} columns, too few for this model")
    coef = sparse.csr_array((np.asarray(values, float), columns, [0, columns.size]), (1, size))
    return predict_many(
        matrix,
        coef,
        [intercept],
        polynomial_degree=polynomial_degree,
        fit_intercept=fit_intercept,
        loss=loss,
        offset=offset,
    )[:, 0]


def predict_many(
    A: Any,
    coef: AnyMatrix,
    intercepts: ArrayLike,
    *,
    polynomial_degree: int = 1,
    fit_intercept: bool = True,
    loss: str = "squared",
    offset: ArrayLike | None = None,
) -> Floats:
    """A column of predicted means for each row of the sparse matrix `coef`."""
    matrix, coef = as_matrix_in_place(A), sparse.csr_array(coef)
    if expanded_size(matrix.shape[1], polynomial_degree, fit_intercept) != coef.shape[1]:
        message = f"A has {matrix.shape[1]} columns, not as many as the model was fitted on"
        raise InputError("A", message)
    mean = loss_named(loss).mean
    eta = _linear(matrix, coef, intercepts, polynomial_degree, fit_intercept)
    if offset is not None:
        eta += read_offset(offset, *eta.shape).reshape(len(eta), -1)
    return mean(eta)


def _linear(
    matrix: AnyMatrix, coef: AnyMatrix, intercepts: ArrayLike, degree: int, fit_intercept: bool
) -> Floats:
    if not is_stored(matrix):
        return np.add(storage_of(matrix).times(coef.toarray().T), intercepts)
    require_finite(matrix)
    used, places = np.unique(coef.indices, return_inverse=True)
    compact = sparse.csr_array((coef.data, places, coef.indptr), (coef.shape[0], used.size))
    predictions: Floats = np.zeros((matrix.shape[0], coef.shape[0])) + np.asarray(intercepts)
    width = max(1, _BLOCK_ENTRIES // matrix.shape[0])
    for first in range(0, used.size, width):
        part = slice(first, first + width)
        columns = expanded_columns(matrix, degree, fit_intercept, used[part])
        predictions += times_coefficients(
            columns, compact if used.size <= width else compact[:, part]
        )
    return predictions


def unexpanded_size(n_columns: int, degree: int, fit_intercept: bool) -> int:
    """How many features give an expansion of so many columns."""
    size = partial(expanded_size, degree=degree, fit_intercept=fit_intercept)
    return n_columns if degree == 1 else bisect_left(range(n_columns + 1), n_columns, key=size)


def times_coefficients(rows: AnyMatrix, coef: AnyMatrix) -> Floats:
    """rows · coefᵀ, through BLAS unless the coefficients are very sparse."""
    if 20 * coef.nnz >= coef.shape[0] * coef.shape[1]:
        return np.asarray(rows @ coef.toarray().T)
    product = coef @ rows.T
    return np.asarray(product.toarray() if sparse.issparse(product) else product).T


def by_output(indices: Integers, values: Floats, n_outputs: int, n_features: int) -> AnyMatrix:
    """A CSR row for each output, from rising indices that count through them in turn."""
    ends = np.append(np.searchsorted(indices, n_features * np.arange(n_outputs)), len(indices))
    return sparse.csr_array((values, indices % n_features, ends), (n_outputs, n_features))
