"""A SciPy sparse matrix in CSC form. It stays sparse when centred."""

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, require_finite
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.storage import EVERY_ROW, Storage, Summary, offset_columns

_SMALL = 2**15  # entries; below this, a dense product is faster at any filling


class Sparse(Storage):
    def __init__(self, matrix: AnyMatrix) -> None:
        self.matrix, self.shape, self.size = matrix, matrix.shape, matrix.nnz

    def times(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x)

    def transposed_times(self, z: Floats) -> Floats:
        return np.asarray(self.matrix.T @ z)

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        taken = self.matrix[:, chosen]
        return np.asarray((taken if rows == EVERY_ROW else taken[rows]).toarray())

    def take(self, chosen: Integers) -> Storage:
        taken = self.matrix[:, chosen]
        is_full = self.shape[0] * chosen.size <= max(_SMALL, 4 * taken.nnz)
        return Dense(taken.toarray()) if is_full else Sparse(taken)

    def gram(self, centre: Floats, root_weights: Floats) -> Floats:
        weighted = sparse.diags_array(root_weights) @ self.matrix
        sums, total = weighted.T @ root_weights, root_weights @ root_weights
        shared = np.outer(centre, sums - 0.5 * total * centre)
        return np.asarray((weighted.T @ weighted).toarray() - shared - shared.T)

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        """By subtraction, except for the columns where that would cancel."""
        with np.errstate(all="ignore"):
            squares = self._sum_columns(self.matrix.data**2, weights)
            spread = self._sum_columns(np.abs(self.matrix.data), weights)
            correlation = self.transposed_times(weighted_target)
            if not centred:
                return Summary(np.zeros(self.shape[1]), squares, correlation, spread)
            mean = self.transposed_times(weights) / weights.sum()
            squares -= mean**2 * weights.sum()
            summary = Summary(mean, squares, correlation - mean * weighted_target.sum(), spread)
        offset = offset_columns(summary, weights)
        if offset.size:
            exact = Dense(self.columns(offset)).summarize(weights, weighted_target, True, threads)
            for figures, better in zip(summary, exact, strict=True):
                figures[offset] = better
        return summary

    def without_offsets(self, summary: Summary, weights: Floats) -> tuple[Storage, Floats]:
        """Centres the columns whose mean dwarfs their spread. Those are nearly full already."""
        offset, centre = offset_columns(summary, weights), summary.mean.copy()
        if not offset.size:
            return self, centre
        centre[offset] = 0.0
        order = np.arange(self.shape[1])
        order[offset] = self.shape[1] + np.arange(offset.size)
        replacements = sparse.csc_array(self.columns(offset) - summary.mean[offset])
        return Sparse(sparse.hstack([self.matrix, replacements], format="csc")[:, order]), centre

    def require_finite(self) -> None:
        require_finite(self.matrix)

    def _sum_columns(self, entries: Floats, weights: Floats) -> Floats:
        parts = entries, self.matrix.indices, self.matrix.indptr
        return np.asarray(sparse.csr_array(parts, self.shape[::-1]) @ weights)


def sparse_parts(matrix: AnyMatrix) -> tuple[Integers, np.ndarray, Floats]:
    """Of a CSC matrix, in the types that kernels take."""
    rows = np.ascontiguousarray(matrix.indices, dtype=np.int32).view(np.uint32)
    return matrix.indptr.astype(np.int64), rows, matrix.data
