"""The matrix as solved: centred, weighted and with any Tikhonov rows below, but only on paper."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.model.matrices.blur import Blur
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.implicit import Implicit
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES, EVERY_ROW, Storage


def storage_of(matrix: AnyMatrix) -> Storage:
    if isinstance(matrix, Storage):
        return matrix
    if isinstance(matrix, np.ndarray):
        return Dense(matrix)
    if isinstance(matrix, Convolution):
        return Blur(matrix)
    return Sparse(matrix) if sparse.issparse(matrix) else Implicit(matrix)


@dataclass(frozen=True, eq=False)
class Operator:
    """Column j is root_weights ∘ (aⱼ − centreⱼ), above column j of root_l2 · Γ."""

    storage: Storage
    root_weights: Floats
    centre: Floats
    centred: bool  # an intercept has been eliminated
    squared_norms: Floats
    tikhonov: AnyMatrix | None = None  # Γ, in CSC form
    root_l2: float = 0.0

    @property
    def n_samples(self) -> int:
        return self.storage.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_factors.size, self.storage.shape[1]

    @cached_property
    def row_factors(self) -> Floats:
        if self.tikhonov is None:
            return self.root_weights
        return np.append(self.root_weights, np.full(self.tikhonov.shape[0], self.root_l2))

    @cached_property
    def intercept_column(self) -> Floats:
        return (np.arange(self.shape[0]) < self.n_samples).astype(float)

    def above(self, tikhonov: AnyMatrix, l2: float) -> "Operator":
        squared_norms = self.squared_norms + l2 * tikhonov.power(2).sum(axis=0)
        return replace(self, squared_norms=squared_norms, tikhonov=tikhonov, root_l2=l2**0.5)

    def times(self, x: Floats) -> Floats:
        """A @ x, for a vector or a matrix."""
        product = self.storage.centred_times(x, self.centre)
        if self.tikhonov is not None:
            product = np.concatenate([product, self.tikhonov @ x])
        return (self.row_factors * product.T).T

    def transposed_times(self, z: Floats) -> Floats:
        """Aᵀ @ z, for a vector or a matrix."""
        weighted = (self.row_factors * z.T).T
        product = self.storage.centred_transposed_times(weighted[: self.n_samples], self.centre)
        if self.tikhonov is not None:
            product += self.tikhonov.T @ weighted[self.n_samples :]
        return product

    def take(self, chosen: Integers) -> "Operator":
        """Those columns alone. A small dense part is written out as solved, to multiply faster."""
        storage, centre = self.storage.take(chosen), self.centre[chosen]
        tikhonov = None if self.tikhonov is None else self.tikhonov[:, chosen]
        norms = self.squared_norms[chosen]
        if isinstance(storage, Dense) and self.shape[0] * chosen.size <= 4 * BLOCK_ENTRIES:
            block = (storage.array - centre) * self.root_weights[:, None]
            if tikhonov is not None:
                block = np.vstack([block, self.root_l2 * tikhonov.toarray()])
            return Operator(Dense(block), np.ones(len(block)), np.zeros(chosen.size), False, norms)
        return replace(self, storage=storage, centre=centre, squared_norms=norms, tikhonov=tikhonov)

    def raw(self, chosen: Integers) -> Floats:
        """Those columns, dense, with no centring or weights."""
        data = self.storage.columns(chosen)
        if self.tikhonov is None:
            return data
        return np.vstack([data, self.tikhonov[:, chosen].toarray()])

    def block(self, chosen: Integers) -> Floats:
        """Those columns, dense and as solved."""
        block, centre = self.raw(chosen), self.centre[chosen]
        if centre.any():
            block = block - np.outer(self.intercept_column, centre)
        return block * self.row_factors[:, None]

    def data_block(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        """As `block`, for these of the data's rows alone."""
        centred = self.storage.columns(chosen, rows) - self.centre[chosen]
        return centred * self.root_weights[rows, None]

    def gram(self) -> Floats:
        """AᵀA."""
        gram = self.storage.gram(self.centre, self.root_weights)
        if self.tikhonov is not None:
            gram += self.root_l2**2 * (self.tikhonov.T @ self.tikhonov).toarray()
        return gram
