"""One fold: the same fit with its test rows at weight zero, and what it predicts for any rows.

So means and scales are learnt from the training rows alone, and the matrix is never copied.
"""

import numpy as np
from scipy import sparse

from ssnfit.options import CV
from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, take_rows
from ssnfit.solver.base.room import IN_MEMORY
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.fitted.prediction import times_coefficients
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.matrices.scanned import Scanned
from ssnfit.solver.selection.folds import split_rows

_BYTES_TO_SCORE = 24  # for each row of the matrix and each point


class Fold:
    def __init__(self, full: Fitter, cv: CV, index: int, threads: int) -> None:
        weights, strata = full.spec.weights, full.strata()
        if strata is not None:  # rows with no weight are dealt last, so that they unbalance nothing
            strata = np.where(weights > 0, strata, strata.max() + 1)
        self.train, self.test = split_rows(cv, weights.size, index, strata)
        # Its strengths are the full fit's times this, so they are the same for each unit of weight.
        self.share = float(weights[self.train].sum() / weights.sum())
        self._full, self._threads = full, threads

    def fitter(self) -> Fitter:
        return self._full.on_rows(self.train, self._threads)

    def in_parts(self, points: Points) -> list[Points]:
        """Of so few points that there is room for their predictors, if the matrix is streamed."""
        if not isinstance(matrix := self._full.matrix, Scanned):
            return [points]
        size = _BYTES_TO_SCORE * matrix.shape[0] * self._full.loss.n_outputs * len(points)
        parts = ranges(len(points), 1 + size // (matrix.room or IN_MEMORY).most_bytes)
        return [points.part(*part) for part in parts]

    def predictors(self, points: Points, rows: Integers) -> Floats:
        """η for these rows, with a column for each point. Several outputs are a first axis."""
        matrix, offset, count = self._full.matrix, self._full.spec.offset, self._full.loss.n_outputs
        used, coef = _used_coefficients(points, matrix.shape[1], count)
        eta = _times(matrix, rows, used, coef) + points.intercepts(count).ravel()
        eta = eta if count == 1 else eta.reshape(rows.size, len(points), count).transpose(2, 0, 1)
        return np.asarray(eta if offset is None else eta + offset[rows].T[..., None])


def _used_coefficients(
    points: Points, n_columns: int, n_outputs: int
) -> tuple[Integers, AnyMatrix]:
    """The columns that some point uses, and on those a row for each point's each output."""
    width = n_outputs * n_columns
    is_full = points.values.size == len(points) * width  # as under ridge
    if is_full and (points.indices.reshape(-1, width) == np.arange(width)).all():
        return np.arange(n_columns), points.values.reshape(-1, n_columns)
    columns, is_used = points.indices, np.zeros(n_columns, bool)
    if n_outputs > 1:
        outputs, columns = np.divmod(columns, n_columns)
    is_used[columns] = True
    used = np.flatnonzero(is_used)
    shape, places = (len(points) * n_outputs, used.size), (np.cumsum(is_used) - 1)[columns]
    if n_outputs > 1:
        firsts = np.repeat(np.arange(0, shape[0], n_outputs), np.diff(points.support_ends))
        return used, sparse.csr_array((points.values, (firsts + outputs, places)), shape)
    coef = sparse.csr_array((points.values, places, points.support_ends), shape)
    return used, coef.toarray() if 2 * coef.nnz > shape[0] * shape[1] else coef


def _times(matrix: AnyMatrix, rows: Integers, used: Integers, coef: AnyMatrix) -> Floats:
    if sparse.issparse(matrix):
        block = matrix[:, used][rows]
    elif not isinstance(matrix, np.ndarray):
        dense = coef.toarray() if sparse.issparse(coef) else coef
        return storage_of(matrix).take(used).times(dense.T)[rows]
    elif 4 * used.size > matrix.shape[1]:
        block = take_rows(matrix, rows)
        block = block if used.size == matrix.shape[1] else block[:, used]
    else:
        block = matrix[np.ix_(rows, used)]
    return times_coefficients(block, coef) if sparse.issparse(coef) else np.asarray(block @ coef.T)
