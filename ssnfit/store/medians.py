"""What is kept of each feature: its median fills gaps, and its spread sizes its effect."""

import numpy as np
from scipy import sparse

from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.dataset import Blur, Floats, Matrix

_BLOCK = 1 << 17  # entries sorted at a time: the copy stays in cache


def column_medians(X: Matrix) -> Floats:
    """Filling a column with its median leaves that as it was, so the filled data can give it."""
    rows, columns = X.shape
    medians = np.zeros(columns)
    if isinstance(X, Blur):  # it has no columns with gaps to fill
        return medians
    if isinstance(X, Genotypes):  # whose gaps are filled with the mean
        return np.asarray(X.means)
    # A sparse column that is less than half filled has the median 0.
    is_sparse = sparse.issparse(X)
    wanted = np.flatnonzero(2 * np.diff(X.indptr) >= rows) if is_sparse else np.arange(columns)
    step = max(1, _BLOCK // rows)
    for start in range(0, len(wanted), step):
        part = wanted[start : start + step]
        block = X[:, part].T.toarray() if is_sparse else X.T[part].astype(float, copy=False)
        block.partition(rows // 2)  # one place is several times quicker than numpy.median's two
        upper = block[:, rows // 2]
        medians[part] = upper if rows % 2 else (block[:, : rows // 2].max(axis=1) + upper) / 2
    return medians


def column_moments(X: Matrix, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The weighted means and standard deviations."""
    rows, columns = X.shape
    shares = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    means, variances = np.zeros((2, columns))
    if isinstance(X, Genotypes):
        summary = X.summarize(shares, 0 * shares, True, 1)
        return summary.mean, np.sqrt(summary.squared_norms)
    if sparse.issparse(X):
        means = np.asarray(X.T @ shares)
        unstored = np.ones(columns)  # the share of each column's zeros
        for start in range(0, X.nnz, _BLOCK):
            at = np.arange(start, min(start + _BLOCK, X.nnz))
            column, share = np.searchsorted(X.indptr, at, side="right") - 1, shares[X.indices[at]]
            np.add.at(variances, column, share * (X.data[at] - means[column]) ** 2)
            np.subtract.at(unstored, column, share)
        return means, np.sqrt(variances + unstored.clip(0) * means**2)
    step = max(1, _BLOCK // rows)
    for start in range(0, columns, step):
        part = slice(start, start + step)
        block = X[:, part].astype(float, copy=False)
        means[part] = shares @ block
        variances[part] = shares @ np.square(block - means[part])
    return means, np.sqrt(variances)
