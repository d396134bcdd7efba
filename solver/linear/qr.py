"""The Newton system by QR, for where Cholesky would lose too many digits.

Both forms solve the augmented equations  δr + Aδx = f,  Aᵀδr − Cδx = g,  which never square A.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS

_DOMINANT = 1e12  # how far a column with no ridge outweighs the others in the row form


class StableFactor(Protocol):
    independent: Integers  # the columns that move; the others are within rounding of their span

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        """δr and δx."""

    def complements(self) -> Floats:
        """1 − Hᵢᵢ for the hat matrix H, with no cancellation."""


def rank_tolerance(shape: tuple[int, ...]) -> float:
    return float(EPS * (np.sqrt(shape[0]) + 16 * np.sqrt(shape[1])))


class InColumns:
    """QR of A above √C."""

    def __init__(self, matrix: Floats, curvature: Floats) -> None:
        self._n_rows, self._n_columns = matrix.shape
        ridged = np.flatnonzero(curvature)
        below = np.zeros((ridged.size, self._n_columns))
        below[np.arange(ridged.size), ridged] = np.sqrt(curvature[ridged])
        stacked = np.vstack([matrix, below])
        self._qr, self.independent = _Householder(stacked), np.arange(self._n_columns)
        if self._qr.rank() < self._n_columns:
            levelled = _Householder(_level_rows(stacked * self._qr.scale, self._n_rows))
            self.independent = np.sort(levelled.pivots[: levelled.rank()])
            self._qr = _Householder(stacked[:, self.independent])

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        padded, move = np.zeros(self._qr.n_rows), np.zeros(self._n_columns)
        padded[: self._n_rows] = f
        residual, move[self.independent] = self._qr.solve(padded, g[self.independent])
        return residual[: self._n_rows], move

    def complements(self) -> Floats:
        basis = self._qr.basis()[: self._n_rows]
        complements: Floats = 1.0 - np.vecdot(basis, basis)
        high = np.flatnonzero(complements < 1e-3)  # hardly more of them than columns
        units = np.zeros((self._qr.n_rows, high.size))
        units[high, np.arange(high.size)] = 1.0
        complements[high] = np.square(self._qr.rotate(units)[self.independent.size :]).sum(axis=0)
        return complements


class InRows:
    """QR of (A C^−½)ᵀ above I, for more columns than rows. Wide ridge is well conditioned so."""

    def __init__(self, matrix: Floats, curvature: Floats) -> None:
        norms, ridged = np.linalg.norm(matrix, axis=0), curvature > 0
        self._root = np.sqrt(curvature)
        # Refinement takes away the faint curvature that the others are lent.
        faint = np.min(self._root[ridged] / norms[ridged], initial=1.0) / _DOMINANT
        self._root[~ridged] = faint * norms[~ridged]
        self._qr = _Householder(np.vstack([(matrix / self._root).T, np.eye(len(matrix))]), False)
        self.independent = np.arange(matrix.shape[1])

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        left, change = self._qr.solve(np.append(g / self._root, f), np.zeros(f.size))
        return change, -left[: g.size] / self._root

    def complements(self) -> Floats:
        return self._qr.inverse_gram_diagonal()


def _level_rows(stacked: Floats, n_rows: int) -> Floats:
    """Weights must not decide the rank. A faint ridge stays as faint beside the lightest row."""
    sizes = np.abs(stacked).max(axis=1)
    lightest = np.min(sizes[:n_rows], where=sizes[:n_rows] > 0, initial=1.0)
    levelled: Floats = stacked / np.maximum(sizes, lightest)[:, None]
    return levelled


class _Householder:
    """With its rows sorted and its columns pivoted, QR is stable under any scaling of either."""

    def __init__(self, matrix: Floats, levels_columns: bool = True) -> None:
        """Levelling would hide how heavy a row is, where it has zeros."""
        self.n_rows = len(matrix)
        sizes = np.abs(matrix).max(axis=0, initial=0.0) * levels_columns
        self.scale = np.ldexp(1.0, -np.frexp(sizes)[1])  # powers of two, which round nothing
        scaled = matrix * self.scale
        self._order = np.argsort(-np.abs(scaled).max(axis=1, initial=0.0), kind="stable")
        self._packed, self.pivots, self._tau = scaled[self._order], np.arange(0), np.empty(0)
        if matrix.size:
            self._packed, pivots, self._tau, _, _ = lapack.dgeqp3(
                self._packed, lwork=64 * (matrix.shape[1] + 1)
            )
            self.pivots = pivots - 1
        self._upper = np.asfortranarray(self._packed[: self._tau.size, : self._tau.size])

    def rank(self) -> int:
        diagonal = np.abs(self._upper.diagonal())
        least = rank_tolerance(self._packed.shape) * diagonal.max(initial=0.0)
        return int(np.count_nonzero(diagonal > least))

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        """r and x with r + Mx = f and Mᵀr = g."""
        size, x = g.size, np.empty(g.size)
        rotated = self.rotate(f[:, None])
        inside = self._solve_upper((g * self.scale)[self.pivots], "T")
        x[self.pivots] = self._solve_upper(rotated[:size, 0] - inside, "N")
        rotated[:size, 0] = inside
        return self._rotate_back(rotated)[:, 0], x * self.scale

    def rotate(self, vectors: Floats) -> Floats:
        """Qᵀ vectors."""
        return self._reflect(vectors[self._order], "T")

    def basis(self) -> Floats:
        return self._rotate_back(np.eye(self.n_rows, self._tau.size))

    def inverse_gram_diagonal(self) -> Floats:
        inverse, diagonal = self._solve_upper(np.eye(self._tau.size), "N"), np.empty(self._tau.size)
        diagonal[self.pivots] = np.square(inverse * self.scale[self.pivots, None]).sum(axis=1)
        return diagonal

    def _rotate_back(self, vectors: Floats) -> Floats:
        out = np.empty_like(vectors)
        out[self._order] = self._reflect(vectors, "N")
        return out

    def _reflect(self, vectors: Floats, way: str) -> Floats:
        if not (self._tau.size and vectors.size):
            return vectors
        room = 1 if vectors.shape[1] == 1 else 64 * vectors.shape[1] + 4160
        reflected: Floats = lapack.dormqr("L", way, self._packed, self._tau, vectors, room)[0]
        return reflected

    def _solve_upper(self, rhs: Floats, way: str) -> Floats:
        solution: Floats = solve_triangular(self._upper, rhs, way, check_finite=False)
        return solution
