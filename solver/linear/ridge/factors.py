"""Factorizations of a ridge problem's Gram matrix G, each of which solves with G + l2·I.

Cholesky serves one strength, and a tridiagonal form all of them. The eigenvectors cost twice as
much again, and give the hat matrix's diagonal as well.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS, HAT_ACCURACY, LEAST_WEIGHT
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.unlocked_lapack import call_lapack
from ssnfit.solver.model.matrices.ridge import RidgeMatrix


class RidgeSolver(ABC):
    """Every method takes an l2 for each point, and a row for each point or one for all."""

    def __init__(self, matrix: RidgeMatrix) -> None:
        self.matrix = matrix

    @abstractmethod
    def solve(self, rhs: Floats, l2: Floats) -> Floats:
        """(G + l2·I)⁻¹ rhs."""

    @abstractmethod
    def hat_traces(self, l2: Floats) -> Floats:
        """A row of traces of G(G + l2·I)⁻¹, above one of their standard errors.

        A trace is NaN where rounding would show.
        """

    def right_hand_sides(self, targets: Floats) -> Floats:
        matrix = self.matrix
        return targets if matrix.in_rows else matrix.correlations(targets) * matrix.scale

    def coefficients(self, targets: Floats, l2: Floats, out: Floats) -> None:
        """The minimisers, in the data's units."""
        matrix, solved = self.matrix, self.solve(self.right_hand_sides(targets), l2)
        if matrix.in_rows:
            matrix.correlations(solved, out=out)
            out *= matrix.scale * matrix.scale
        else:
            np.multiply(solved, matrix.scale, out=out)


class GramFactor(RidgeSolver):
    """G is zero along an intercept, a row of no weight and a column that is held at zero.

    No right-hand side has a part there, so those directions get a typical eigenvalue, `filler`.
    The factor then stays well conditioned however small l2 is.
    """

    def __init__(self, matrix: RidgeMatrix) -> None:
        super().__init__(matrix)
        gram, operator = matrix.gram(), matrix.operator
        self.filler = matrix.trace / matrix.side
        unused = np.flatnonzero((operator.root_weights if matrix.in_rows else matrix.scale) == 0)
        gram[unused, unused] = self.filler
        self._n_filled = unused.size
        if matrix.in_rows and operator.centred:
            unit = operator.root_weights / np.linalg.norm(operator.root_weights)
            gram = blas.dsyr(self.filler, unit, lower=True, a=gram, overwrite_a=True)
            self._n_filled += 1
        self._factorize(gram)

    @abstractmethod
    def _factorize(self, gram: Floats) -> None:
        """From the lower triangle, which may be overwritten."""

    @abstractmethod
    def _inverse_traces(self, l2: Floats) -> Floats:
        """Of (G + l2·I)⁻¹."""

    @abstractmethod
    def least_eigenvalues(self, l2: Floats) -> Floats:
        """Of G + l2·I, or less."""

    def rounding(self, l2: Floats) -> Floats:
        """The relative error of a solve."""
        return EPS * (self.matrix.trace + l2) / self.least_eigenvalues(l2)

    def hat_traces(self, l2: Floats) -> Floats:
        filled = self._n_filled * self.filler / (self.filler + l2)
        traces = self.matrix.side - l2 * self._inverse_traces(l2) - filled
        traces = np.where(self.rounding(l2) <= HAT_ACCURACY, np.maximum(traces, 0.0), np.nan)
        return np.array([traces, np.zeros(len(l2))])


class Cholesky(GramFactor):
    def __init__(self, matrix: RidgeMatrix, l2: float) -> None:
        self._l2 = l2
        super().__init__(matrix)

    def _factorize(self, gram: Floats) -> None:
        gram[np.diag_indices(len(gram))] += self._l2
        call_lapack("dpotrf", b"L", len(gram), gram, len(gram))
        self._lower = gram

    def solve(self, rhs: Floats, l2: Floats) -> Floats:
        solved = lapack.dpotrs(self._lower, rhs.T, lower=True)[0].T
        return np.broadcast_to(solved, (len(l2), self.matrix.side))

    def _inverse_traces(self, l2: Floats) -> Floats:
        return np.full(len(l2), self._inverse_trace)

    def least_eigenvalues(self, l2: Floats) -> Floats:
        return np.maximum(l2, 1 / self._inverse_trace)

    @cached_property
    def _inverse_trace(self) -> np.float64:
        inverse, side = self._lower.copy("F"), self.matrix.side
        call_lapack("dtrtri", b"L", b"N", side, inverse, side)
        return np.float64(np.square(lapack.dlantr("F", inverse, uplo="L")))


class _WithEigenvalues(GramFactor):
    eigenvalues: Floats  # rising, and none below zero

    def _inverse_traces(self, l2: Floats) -> Floats:
        return np.asarray(np.sum(1 / (self.eigenvalues + l2[:, None]), axis=1))

    def least_eigenvalues(self, l2: Floats) -> Floats:
        return np.asarray(self.eigenvalues[0] + l2)


class Tridiagonal(_WithEigenvalues):
    """G = QTQᵀ, with Q kept as reflections. It needs a side of at least 2."""

    def _factorize(self, gram: Floats) -> None:
        side, work = len(gram), np.empty(32 * len(gram))
        self._diagonal, (self._beside, self._tau) = np.empty(side), np.empty((2, side - 1))
        form = self._diagonal, self._beside, self._tau
        call_lapack("dsytrd", b"L", side, gram, side, *form, work, work.size)
        self._reflections, eigenvalues = np.asfortranarray(gram[1:, :-1]), self._diagonal.copy()
        call_lapack("dsterf", side, eigenvalues, self._beside.copy())
        self.eigenvalues = np.maximum(eigenvalues, 0.0)

    def solve(self, rhs: Floats, l2: Floats) -> Floats:
        shifts = np.maximum(l2, LEAST_WEIGHT * self.eigenvalues[-1])  # T may be barely indefinite
        solved = solve_tridiagonal(self._diagonal, self._beside, self._rotate(rhs, "T"), shifts)
        return self._rotate(solved, "N")

    def _rotate(self, rows: Floats, transpose: str) -> Floats:
        work = 1 if len(rows) == 1 else 64 * len(rows) + 65 * 64  # blocks do not pay for one row
        rest = lapack.dormqr("L", transpose, self._reflections, self._tau, rows[:, 1:].T, work)[0]
        return np.column_stack([rows[:, 0], rest.T])


class Spectrum(_WithEigenvalues):
    """G = V·diag(eigenvalues)·Vᵀ."""

    @classmethod
    def of(cls, matrix: RidgeMatrix) -> Self:
        """The solve and leave-one-out share it."""
        spectrum: Self = matrix.spectrum or cls(matrix)
        matrix.spectrum = spectrum
        return spectrum

    def _factorize(self, gram: Floats) -> None:
        side, eigenvalues = len(gram), np.empty(len(gram))
        reals, integers = np.empty(2 * side * (side + 32) + 1), np.empty(5 * side + 3, np.int64)
        work = reals, reals.size, integers, integers.size
        call_lapack("dsyevd", b"V", b"L", side, gram, side, eigenvalues, *work)
        self.eigenvalues, self.vectors = np.maximum(eigenvalues, 0.0), gram

    def solve(self, rhs: Floats, l2: Floats) -> Floats:
        return np.asarray((rhs @ self.vectors / (self.eigenvalues + l2[:, None])) @ self.vectors.T)


def solve_tridiagonal(diagonal: Floats, beside: Floats, rhs: Floats, shifts: Floats) -> Floats:
    """(T + shift·I)⁻¹ rhs for each shift, as one system with the blocks end to end."""
    diagonals = diagonal + shifts[:, None]
    if diagonal.size == 1:
        return rhs / diagonals
    besides = np.zeros(diagonals.shape)
    besides[:, :-1] = beside
    rows = np.broadcast_to(rhs, diagonals.shape).ravel()
    *_, solved, failure = lapack.dptsv(diagonals.ravel(), besides.ravel()[:-1], rows)
    if failure:
        raise Unsolvable
    return np.asarray(solved.reshape(diagonals.shape))
