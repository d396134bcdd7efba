"""A matrix of dense rows above sparse ones."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers


class Singles(NamedTuple):
    """The rows that have one entry, such as bounds."""

    rows: Integers
    columns: Integers
    entries: Floats

    def where(self, chosen: np.ndarray) -> "Singles":
        return Singles(self.rows[chosen], self.columns[chosen], self.entries[chosen])


@dataclass(frozen=True, eq=False)
class Stack:
    dense: Floats
    sparse: AnyMatrix  # in CSR form, with no stored zeros

    @classmethod
    def of_dense(cls, rows: Floats) -> "Stack":
        return cls(rows, _no_rows(rows.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense) + self.sparse.shape[0], self.dense.shape[1]

    def times(self, z: Floats) -> Floats:
        if not self.counts.size:
            return self.dense @ z
        below: Floats = self.sparse @ z
        return np.concatenate([self.dense @ z, below]) if len(self.dense) else below

    def transposed_times(self, y: Floats) -> Floats:
        if not self.counts.size:
            return y @ self.dense
        top = len(self.dense)
        product: Floats = self._transposed @ y[top:]
        return product + y[:top] @ self.dense if top else product

    def take(self, rows: Integers, columns: Integers) -> "Stack":
        """`rows` and `columns` are in ascending order."""
        top = np.searchsorted(rows, len(self.dense))
        if top == rows.size:
            return Stack.of_dense(self.dense[rows][:, columns])
        dense, below = self.dense[rows[:top]], self.sparse[rows[top:] - len(self.dense)]
        if columns.size == self.shape[1]:
            return Stack(dense, below)
        return Stack(dense[:, columns], below[:, columns])

    def above(self, rows: AnyMatrix) -> "Stack":
        return Stack(self.dense, sparse.vstack([self.sparse, rows], format="csr"))

    @cached_property
    def absolute(self) -> "Stack":
        return Stack(np.abs(self.dense), abs(self.sparse) if self.counts.size else self.sparse)

    @cached_property
    def counts(self) -> Integers:
        """Of the entries in each sparse row."""
        return np.asarray(np.diff(self.sparse.indptr), np.int64)

    @cached_property
    def singles(self) -> Singles:
        rows = np.flatnonzero(self.counts == 1)
        places = self.sparse.indptr[rows]
        columns = self.sparse.indices[places].astype(np.int64)
        return Singles(len(self.dense) + rows, columns, self.sparse.data[places])

    @cached_property
    def least_entries(self) -> Floats:
        """The smallest size of a nonzero in each row, or 0 if it has none."""
        sizes, filled = self.absolute, self.counts > 0
        top = np.min(sizes.dense, axis=1, where=sizes.dense > 0, initial=np.inf)
        below = np.zeros(filled.size)
        below[filled] = np.minimum.reduceat(sizes.sparse.data, sizes.sparse.indptr[:-1][filled])
        return np.concatenate([np.where(top < np.inf, top, 0.0), below])

    @cached_property
    def _transposed(self) -> AnyMatrix:
        return self.sparse.T


@lru_cache(maxsize=256)
def _no_rows(width: int) -> AnyMatrix:
    """Making a sparse matrix costs more than a small problem's Newton step."""
    return sparse.csr_array((0, width))
