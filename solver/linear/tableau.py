"""The Newton matrix of a pool of columns, swept on its basic ones, and kept so by pivots.

For H = AᵀA + C, basic columns B and the others N, the tableau is symmetric:

    T_BB = −H_BB⁻¹      T_BN = H_BB⁻¹ H_BN      T_NN = H_NN − H_NB H_BB⁻¹ H_BN

One product with it is a Newton step together with the change in every other correlation. Pivots
are gathered, and applied a block at a time by BLAS.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.linear import in_place
from ssnfit.solver.linear.system import Unsolvable

_GATHERED = 64


class Tableau:
    """Only the lower triangle is kept."""

    def __init__(
        self, gram: Floats, curvature: Floats, is_basic: np.ndarray, capacity: int
    ) -> None:
        """`gram` is its upper triangle. `capacity` is the most columns that it will ever have."""
        basic, others = np.flatnonzero(is_basic), np.flatnonzero(~is_basic)
        self._buffer = np.empty((capacity,) * 2, order="F")
        self._matrix = self._buffer[: len(gram), : len(gram)]
        self.is_basic, self.curvature = is_basic.copy(), curvature
        self._terms, self._signs = np.empty((_GATHERED, len(gram))), np.empty(_GATHERED)
        self._count = 0  # of pivots gathered
        if basic.size:
            self._sweep(gram, basic, others)
        else:  # BLAS takes an empty matrix for a mistake, and prints that
            self._matrix.T[:] = square_of(gram, others, curvature)

    def _sweep(self, gram: Floats, basic: Integers, others: Integers) -> None:
        matrix, curvature = self._matrix, self.curvature
        factor, failure = lapack.dpotrf(square_of(gram, basic, curvature), overwrite_a=True)
        if failure:
            raise Unsolvable
        if others.size:
            above = gram.T[np.ix_(others, basic)].T
            border = np.where(basic[:, None] < others, above, gram.T[np.ix_(basic, others)])
            half = blas.dtrsm(1.0, factor, border, trans_a=True)
            rest = blas.dsyrk(-1.0, half, 1.0, square_of(gram, others, curvature), trans=True)
            coupling = blas.dtrsm(1.0, factor, half)
            matrix.T[np.ix_(others, others)], matrix.T[np.ix_(basic, others)] = rest, coupling
            matrix.T[np.ix_(others, basic)] = coupling.T
        inverse = lapack.dpotri(factor, overwrite_c=True)[0]
        matrix.T[np.ix_(basic, basic)] = np.negative(inverse, order="C")

    def times(self, vector: Floats) -> Floats:
        product = in_place.symmetric_times(self._matrix, vector)
        terms, signs = self._terms[: self._count], self._signs[: self._count]
        return product - (signs * (terms @ vector)) @ terms

    def column(self, j: int) -> Floats:
        terms, signs = self._terms[: self._count], self._signs[: self._count]
        column = np.concatenate([self._matrix[j, :j], self._matrix[j:, j]])
        column -= (signs * terms[:, j]) @ terms
        return column

    def pivot(self, j: int, column: Floats) -> None:
        """Make column j basic, or no longer so. `column` is its column of the tableau."""
        way, pivot = -1.0 if self.is_basic[j] else 1.0, column[j]
        scale, term = abs(pivot) ** -0.5, self._terms[self._count]
        np.multiply(column, scale, out=term)
        term[j] -= way * scale
        self._signs[self._count] = way
        self._matrix[j, j] -= 2 * way
        self.is_basic[j] = way > 0
        self._count += 1
        if self._count == _GATHERED:
            self._apply_pivots()

    def extend(self, gram: Floats, curvature: Floats) -> None:
        """Add the further columns that these have, as not basic."""
        self._apply_pivots()
        old, self.curvature = len(self._matrix), curvature
        border, corner = gram[:old, old:], np.triu(gram[old:, old:]).T + np.diag(curvature[old:])
        basic = border * self.is_basic[:, None]
        border = np.asfortranarray(border - basic - in_place.symmetric_times(self._matrix, basic))
        matrix = self._matrix = self._buffer[: len(gram), : len(gram)]
        in_place.inner_products(border, np.asfortranarray(basic), matrix[old:, old:])
        matrix[old:, :old], matrix[old:, old:] = border.T, corner - matrix[old:, old:]
        self.is_basic = np.append(self.is_basic, np.zeros(len(corner), bool))
        self._terms = np.empty((_GATHERED, len(gram)))

    def inverse_diagonal(self) -> Floats:
        """The diagonal of H_BB⁻¹, with zeros for the other columns."""
        terms, signs = self._terms[: self._count], self._signs[: self._count]
        return np.asarray((signs @ terms**2 - self._matrix.diagonal()) * self.is_basic)

    def _apply_pivots(self) -> None:
        for sign in (1.0, -1.0):
            terms = self._terms[: self._count][self._signs[: self._count] == sign]
            if terms.size:
                in_place.add_outer_products(self._matrix, -sign, terms.T)
        self._count = 0


def square_of(gram: Floats, chosen: Integers, curvature: Floats) -> Floats:
    """The upper triangle of the Newton matrix of these sorted columns."""
    square = np.zeros((chosen.size,) * 2, order="F")
    for place, j in enumerate(chosen.tolist()):
        gram[:, j].take(chosen[: place + 1], out=square[: place + 1, place], mode="clip")
    square[np.diag_indices(chosen.size)] += curvature[chosen]
    return square
