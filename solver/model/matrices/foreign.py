"""Matrices that the kernels cannot read: how one is recognised, and how it is written out."""

from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Integers, as_matrix, refuse_masked
from ssnfit.solver.model.matrices.compact import Compact
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.matrices.storage import Storage

MOST_COPIED = 2**24  # entries, or 128 MB: up to here a copy is quicker than reading in place


def as_matrix_in_place(A: Any) -> AnyMatrix:
    """As `as_matrix`, but a large array that it would have to copy becomes a `Storage`."""
    if isinstance(A, np.ndarray) and A.ndim == 2 and A.size > MOST_COPIED:
        is_ready = A.dtype == float and A.flags.forc and A.flags.aligned
        if A.dtype.kind in "biuf" and not is_ready:
            refuse_masked(A, "A")
            return Compact(A)
    if hasattr(type(A), "__dask_graph__") and hasattr(type(A), "rechunk"):
        from ssnfit.solver.model.matrices.chunked import Chunked  # Dask is optional

        return Chunked(A)
    return as_matrix(A)


def is_foreign(matrix: AnyMatrix) -> bool:
    """Whether it is a `Storage` with no routes of its own."""
    is_known = isinstance(matrix, Dense | Sparse | Implicit | Monomials)
    return isinstance(matrix, Storage) and not is_known


def write_out(storage: Storage, chosen: Integers | None = None) -> AnyMatrix:
    """Those columns, or all, as an array or a sparse matrix."""
    if chosen is None and isinstance(storage, Compact | Dense):
        return as_matrix(storage.array)
    chosen = np.arange(storage.shape[1]) if chosen is None else chosen
    taken = storage.take(chosen)
    if isinstance(taken, Sparse):
        return as_matrix(taken.matrix)
    return as_matrix(taken.array if isinstance(taken, Dense) else storage.columns(chosen))


def at_hand(matrix: AnyMatrix) -> AnyMatrix:
    """Written out, if it is foreign and there is room."""
    return write_out(matrix) if is_foreign(matrix) and matrix.may_write_out else matrix
