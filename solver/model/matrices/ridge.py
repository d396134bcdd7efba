"""The matrix of a ridge problem in standard form, where the penalty is (l2/2)‖u‖²."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.threads import ranges, stop_if_interrupted
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES, EVERY_ROW

# A column's mean over its spread, up to which sums are centred instead of entries.
_HARMLESS_OFFSET, _TOLERABLE_OFFSET = 3.0, 100.0
_SPARSE_FILLING = 0.03  # above it, dense blocks make the Gram matrix faster


class RidgeMatrix:
    """B = A·diag(scale), so x = scale ∘ u. G is the smaller of BBᵀ and BᵀB.

    A column with a scale of 0 is held at zero. Several vectors are passed as the rows of an array.
    """

    def __init__(self, operator: Operator, scale: Floats) -> None:
        self.operator, self.scale = operator, scale
        self.in_rows = operator.shape[0] < operator.shape[1]
        self.side = min(operator.shape)
        self.squared_norms = operator.squared_norms * scale * scale
        self.spectrum: Any = None  # kept by `Spectrum.of`
        self.trace = float(self.squared_norms.sum())  # of G

    def fitted(self, x: Floats, most_offset: float = _HARMLESS_OFFSET) -> Floats:
        """Ax for each row."""
        operator, storage = self.operator, self.operator.storage
        if self._offset > most_offset:
            return operator.times(x.T).T
        product: Floats = (
            x @ storage.array.T if isinstance(storage, Dense) else storage.times(x.T).T
        )
        if self._offset:
            product -= (x @ operator.centre)[:, None]
        product *= operator.root_weights
        return product

    def correlations(
        self, residuals: Floats, most_offset: float = _HARMLESS_OFFSET, out: Floats | None = None
    ) -> Floats:
        """Aᵀr for each row. `out` is in C order."""
        operator, storage = self.operator, self.operator.storage
        out = np.empty((len(residuals), storage.shape[1])) if out is None else out
        if self._offset > most_offset:
            out[:] = operator.transposed_times(residuals.T).T
            return out
        weighted = residuals * operator.root_weights
        if isinstance(storage, Dense):
            np.matmul(weighted, storage.array, out=out)
        else:
            out[:] = storage.transposed_times(weighted.T).T
        if self._offset:
            blas.dger(-1.0, operator.centre, weighted.sum(axis=1), a=out.T, overwrite_a=True)
        return out

    def gram_times(self, vector: Floats) -> Floats:
        """Gv. It may lose two digits to offsets, so it serves to solve but not to prove."""
        rows, scale, offset = vector[None], self.scale, _TOLERABLE_OFFSET
        if self.in_rows:
            image = self.fitted(self.correlations(rows, offset) * scale * scale, offset)
        else:
            image = self.correlations(self.fitted(rows * scale, offset), offset) * scale
        return np.asarray(image[0])

    def gram(self) -> Floats:
        """G in Fortran order. Only its lower triangle is to be read."""
        if self.is_sparse:
            return self._sparse_gram()
        gram, length = np.zeros((self.side, self.side), order="F"), max(self.operator.shape)
        for part in ranges(length, 1 + length // max(BLOCK_ENTRIES // 8 // self.side, 256)):
            stop_if_interrupted()
            if self.in_rows:
                block = self.block(EVERY_ROW, slice(*part))
            else:
                block = self.block(slice(*part), slice(None)).T
            by_rows = not block.flags.f_contiguous
            block = block.T if by_rows else block
            gram = blas.dsyrk(1.0, block, 1.0, gram, trans=by_rows, lower=True, overwrite_c=True)
        return gram

    def block(self, rows: slice, columns: slice) -> Floats:
        """Those entries of B."""
        operator, storage = self.operator, self.operator.storage
        if isinstance(storage, Dense):
            entries = storage.array[rows, columns]
        else:
            entries = storage.columns(np.arange(*columns.indices(storage.shape[1])), rows)
        block: Floats = entries - operator.centre[columns]
        block *= self.scale[columns]
        if (operator.root_weights[rows] != 1).any():
            block *= operator.root_weights[rows, None]
        return block

    @property
    def is_sparse(self) -> bool:
        storage = self.operator.storage
        entries = storage.shape[0] * storage.shape[1]
        return isinstance(storage, Sparse) and storage.size <= _SPARSE_FILLING * entries

    def _sparse_gram(self) -> Floats:
        operator, storage = self.operator, self.operator.storage
        assert isinstance(storage, Sparse)
        # B = stored − left·rightᵀ
        left, right = operator.root_weights, operator.centre * self.scale
        stored = sparse.diags_array(left) @ storage.matrix @ sparse.diags_array(self.scale)
        if not self.in_rows:
            stored, left, right = stored.T, right, left
        gram = (stored @ stored.T).toarray(order="F")
        shared = stored @ right - 0.5 * (right @ right) * left
        return np.asarray(blas.dsyr2(-1.0, left, shared, lower=True, a=gram, overwrite_a=True))

    @cached_property
    def _offset(self) -> float:
        operator, free = self.operator, self.scale > 0
        if not operator.centre.any():
            return 0.0
        offsets = np.abs(operator.centre[free]) / np.sqrt(operator.squared_norms[free])
        return float(offsets.max(initial=0.0) * np.linalg.norm(operator.root_weights))
