"""Factors of the saddle-point system, by whichever structure its matrix has.

    diag(ridge)·dz + Mᵀdy = f,        M·dz − diag(compliance)·dy = g

Rows with one entry fold into the diagonal. What is left goes to a dense Cholesky factor in the
columns or in the rows, or to a banded or sparse factor with a border for its few long lines.
"""

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.limits import LARGEST_FACTOR
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.model.terms.stack import Stack

_FEW_COLUMNS = 120  # up to here a dense factor is quicker than looking for structure
_LONG_LINE = 100  # entries, of a row or column that would spoil a band
_MOST_BORDER_COLUMNS = 50
_GRAPH_LIKE = 6  # entries in an average row, up to which a sparse factor stays sparse
_SMALL_GRAPH = 600  # columns, up to which a dense factor is quicker all the same
_MOST_OVERLAPS = 6
_FIRM = 1e-4  # a diagonal that is safe to divide by
_LARGEST_PIVOTED = 2500
_LIFTS = (0.0, 1e-14, 1e-11, 1e-8)  # of the diagonal, where rounding has made it indefinite
_IN_ORDER = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
    # Padded supernodes double the factor of an image, and take four times as long.
    "relax": 1,
    "panel_size": 4,
}


class Factor(NamedTuple):
    solve: Callable[[Floats, Floats], tuple[Floats, Floats]]
    log_determinant: Callable[[], float]


class _Inverse(NamedTuple):
    times: Callable[[Floats], Floats]
    pivots: Callable[[], Floats]  # their product is the determinant, but for its sign


class Saddle:
    """The structure is found once, and serves any diagonals."""

    def __init__(self, matrix: Stack) -> None:
        self._singles, (self._height, self._width) = matrix.singles, matrix.shape
        top, counts = len(matrix.dense), matrix.counts
        is_long = counts > min(_LONG_LINE, max(self._width // 4, 3))
        if counts[is_long].size * self._width > 8 * counts[is_long].sum() + 2**22:
            is_long[:] = False  # too many to write out
        if 0 < np.count_nonzero(counts > 1) <= top // 4:
            is_long = counts > 1  # beside so many dense rows, they are not worth a sparse product
        long, short = np.flatnonzero(is_long), np.flatnonzero(~is_long & (counts != 1))
        dense = matrix.dense
        if long.size:
            dense = np.vstack([dense, matrix.sparse[long].toarray()])
        self._rest = Stack(dense, matrix.sparse[short]) if short.size else Stack.of_dense(dense)
        self._dense, self._sparse = dense, self._rest.sparse
        self._short = top + short
        self._rows = np.concatenate([np.arange(top), top + long, self._short])
        self._is_in_order = short.size == counts.size
        is_dense = self._width <= _FEW_COLUMNS or len(self._dense) >= self._width / 2
        self._core = None if is_dense or not short.size else _Core(self._sparse)
        if self._core and not self._core.is_thin and min(self._rest.shape) <= LARGEST_FACTOR:
            self._core = None

    @cached_property
    def is_independent(self) -> np.ndarray:
        """Marks rows that are sure to be independent, since each starts in a column of its own."""
        marked, rows = np.zeros(self._height, bool), self._sparse
        if self.is_banded and np.diff(rows.indptr).all():
            firsts = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
            marked[self._short] = np.bincount(firsts).max() == 1
        return marked

    @property
    def is_banded(self) -> bool:
        return self._core is not None and self._core.band is not None

    @cached_property
    def _overlaps(self) -> list[AnyMatrix]:
        """If each row meets only the next few: for each distance, the products of their entries."""
        rows = self._sparse
        if not self.is_banded or len(self._dense) or not self._rest.counts.all():
            return []
        columns = rows.tocsc()
        starts = columns.indptr[:-1][np.diff(columns.indptr) > 0]
        reach = int((np.maximum.reduceat(columns.indices, starts) - columns.indices[starts]).max())
        if reach > _MOST_OVERLAPS:
            return []
        return [rows.power(2), *(rows[:-d].multiply(rows[d:]) for d in range(1, max(reach, 1) + 1))]

    def factor(self, ridge: Floats, compliance: Floats, pivots: bool = False) -> Factor:
        """`pivots` asks for the slower factor that does not square the condition number."""
        singles, width = self._singles, self._width
        if self._is_in_order:
            return self._factor_rest(ridge, compliance, pivots)
        give = compliance[singles.rows]
        stiffness = singles.entries / give
        diagonal = ridge + np.bincount(singles.columns, singles.entries * stiffness, width)
        inner = self._factor_rest(diagonal, compliance[self._rows], pivots)

        def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
            own, dy = g[singles.rows], np.empty(self._height)
            folded = f + np.bincount(singles.columns, stiffness * own, width)
            dz, dy[self._rows] = inner.solve(folded, g[self._rows])
            dy[singles.rows] = (singles.entries * dz[singles.columns] - own) / give
            return dz, dy

        return Factor(solve, lambda: inner.log_determinant() + _log_product(give))

    def _factor_rest(self, diagonal: Floats, compliance: Floats, pivots: bool) -> Factor:
        rest = self._rest
        if not pivots and diagonal.min(initial=1.0) > _FIRM and self._overlaps:
            with contextlib.suppress(Unsolvable):
                return _by_rows(
                    rest, _banded_cholesky(self._overlaps, diagonal, compliance), diagonal
                )
        if self._core:
            return self._core.bordered(self._dense, diagonal, compliance, pivots)
        if pivots and sum(rest.shape) <= _LARGEST_PIVOTED:
            rows = np.vstack([rest.dense, rest.sparse.toarray()])
            whole = _pivoted(np.block([[np.diag(diagonal), rows.T], [rows, -np.diag(compliance)]]))

            def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
                both = whole.times(np.concatenate([f, g]))
                return both[: f.size], both[f.size :]

            return Factor(solve, lambda: _log_product(whole.pivots()))
        is_wide = 0 < rest.shape[0] < 0.75 * self._width and self._width > _FEW_COLUMNS
        return (_in_rows if is_wide else _in_columns)(rest, diagonal, compliance)


def _in_columns(rows: Stack, diagonal: Floats, compliance: Floats) -> Factor:
    top, roots = len(rows.dense), 1 / np.sqrt(compliance)
    normal = np.zeros((diagonal.size,) * 2, order="F")
    if rows.sparse.nnz:
        weighted = rows.sparse.copy()
        weighted.data *= np.repeat(roots[top:], rows.counts)
        (weighted.T @ weighted).toarray(out=normal)
    if top and diagonal.size:
        block = (rows.dense * roots[:top, None]).T
        normal = blas.dsyrk(1.0, block, 1.0, normal, lower=True, overwrite_c=True)
    inverse = _cholesky(normal, diagonal)

    def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        dz = inverse.times(f + rows.transposed_times(g / compliance))
        return dz, (rows.times(dz) - g) / compliance

    return Factor(solve, lambda: _log_product(inverse.pivots(), compliance))


def _in_rows(rows: Stack, diagonal: Floats, compliance: Floats) -> Factor:
    top, roots = len(rows.dense), 1 / np.sqrt(diagonal)
    dense = rows.dense * roots
    if rows.sparse.shape[0]:
        weighted = rows.sparse @ sparse.diags_array(roots)
        schur = np.zeros((compliance.size,) * 2, order="F")
        schur[:top, :top], schur[top:, :top] = dense @ dense.T, weighted @ dense.T
        schur[top:, top:] = (weighted @ weighted.T).toarray()
    else:
        schur = blas.dsyrk(1.0, dense.T, trans=True, lower=True)
    return _by_rows(rows, _cholesky(schur, compliance), diagonal)


def _by_rows(rows: Stack, inverse: _Inverse, diagonal: Floats) -> Factor:
    """`inverse` is that of the system with dz eliminated."""

    def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        dy = inverse.times(rows.times(f / diagonal) - g)
        return (f - rows.transposed_times(dy)) / diagonal, dy

    return Factor(solve, lambda: _log_product(inverse.pivots(), diagonal))


class _Core:
    """The system of the short rows, without their long columns. Those join the border."""

    def __init__(self, rows: AnyMatrix) -> None:
        counts = np.bincount(rows.indices, minlength=rows.shape[1])
        is_long = counts > max(_LONG_LINE, 10 * counts.mean())
        is_long &= np.count_nonzero(is_long) <= _MOST_BORDER_COLUMNS
        self._long, self._kept = np.flatnonzero(is_long), np.flatnonzero(~is_long)
        self._side = rows[:, self._long].toarray() if self._long.size else None
        self._rows = rows = rows[:, self._kept] if self._long.size else rows
        self.band = _Interleaving.of(rows)
        is_graph = rows.nnz <= _GRAPH_LIKE * rows.shape[0] and rows.shape[1] > _SMALL_GRAPH
        self.is_thin = self.band is not None or is_graph

    def bordered(self, dense: Floats, diagonal: Floats, compliance: Floats, pivots: bool) -> Factor:
        """`compliance` is that of the dense rows, and then of the short ones."""
        top, kept, long = len(dense), self._kept, self._long
        own = np.concatenate([diagonal[kept], -compliance[top:]])
        core = self.band.inverse(own) if self.band else self._sparse_inverse(own, pivots)
        edge = np.zeros((own.size, top + long.size), order="F")
        edge[: kept.size, :top], edge[kept.size :, top:] = dense[:, kept].T, self._side
        corner = np.diag(np.concatenate([-compliance[:top], diagonal[long]]))
        corner[:top, top:], corner[top:, :top] = dense[:, long], dense[:, long].T
        reach = core.times(edge) if edge.size else edge
        border = _pivoted(corner - edge.T @ reach)

        def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
            inner = core.times(np.concatenate([f[kept] if long.size else f, g[top:]]))
            if not edge.size:
                return inner[: f.size], inner[f.size :]
            outer = border.times(np.concatenate([g[:top], f[long]]) - inner @ edge)
            inner, dz = inner - reach @ outer, np.empty(f.size)
            dz[kept], dz[long] = inner[: kept.size], outer[top:]
            return dz, np.concatenate([outer[:top], inner[kept.size :]])

        return Factor(solve, lambda: _log_product(core.pivots(), border.pivots()))

    @cached_property
    def _couplings(self) -> AnyMatrix:
        return sparse.block_array([[None, self._rows.T], [self._rows, None]], format="csc")

    def _sparse_inverse(self, diagonal: Floats, pivots: bool) -> _Inverse:
        """The matrix is quasi-definite, so it has a factor in any order of its diagonal."""
        matrix = self._couplings + sparse.diags_array(diagonal, format="csc")
        try:
            lu = splu(matrix) if pivots else splu(matrix, **_IN_ORDER)
        except RuntimeError:
            raise Unsolvable from None
        return _Inverse(lu.solve, lambda: lu.U.diagonal())


class _Interleaving(NamedTuple):
    """Columns and rows interleaved, each row at the middle of its entries."""

    order: Integers
    places: Integers
    width: int
    couplings: Floats  # in LAPACK's layout

    @classmethod
    def of(cls, rows: AnyMatrix) -> "_Interleaving | None":
        (height, columns), counts = rows.shape, np.diff(rows.indptr)
        owners = np.repeat(np.arange(height), counts)
        middles = np.bincount(owners, rows.indices, height) / np.maximum(counts, 1)
        middles = np.where(counts, middles, columns)
        order = np.argsort(np.concatenate([np.arange(columns), middles]), kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(order.size)
        first, second = places[rows.indices], places[columns + owners]
        width = max(int(np.abs(first - second).max(initial=0)), 1)
        if width > 24 + 4 * rows.nnz / columns or 8 * width > order.size:
            return None
        couplings = np.zeros((3 * width + 1, order.size), order="F")
        couplings[2 * width + first - second, second] = rows.data
        couplings[2 * width + second - first, first] = rows.data
        return cls(order, places, width, couplings)

    def inverse(self, diagonal: Floats) -> _Inverse:
        order, places, width = self.order, self.places, self.width
        if width == 1:
            beside = self.couplings[3, :-1]
            *parts, failed = lapack.dgttrf(beside, diagonal[order], beside)
            inverse = _Inverse(
                lambda v: lapack.dgttrs(*parts, v[order], overwrite_b=True)[0][places],
                lambda: parts[1],
            )
        else:
            band = self.couplings.copy(order="F")
            band[2 * width] = diagonal[order]
            lu, swaps, failed = lapack.dgbtrf(band, width, width, overwrite_ab=True)
            inverse = _Inverse(
                lambda v: lapack.dgbtrs(lu, width, width, v[order], swaps)[0][places],
                lambda: lu[2 * width],
            )
        if failed:
            raise Unsolvable
        return inverse


_EMPTY = _Inverse(lambda values: values, lambda: np.empty(0))


def _cholesky(lower: Floats, added: Floats) -> _Inverse:
    if not added.size:
        return _EMPTY
    diagonal = lower.diagonal() + added
    for lift in _LIFTS:
        np.fill_diagonal(lower, diagonal * (1 + lift))
        root, failed = lapack.dpotrf(lower, lower=True, clean=False)
        if not failed:
            break
    else:
        raise Unsolvable
    return _Inverse(
        lambda v: blas.dtrsv(root, blas.dtrsv(root, v, lower=True), lower=True, trans=True),
        lambda: root.diagonal() ** 2,
    )


def _banded_cholesky(overlaps: list[AnyMatrix], diagonal: Floats, compliance: Floats) -> _Inverse:
    softness = 1 / diagonal
    lines = [each @ softness for each in overlaps]
    lines[0] += compliance
    if len(lines) == 2:
        pivots, beside, failed = lapack.dpttrf(*lines, overwrite_d=True, overwrite_e=True)
        inverse = _Inverse(lambda v: lapack.dpttrs(pivots, beside, v)[0], lambda: pivots)
    else:
        band = np.zeros((len(lines), compliance.size), order="F")
        for row, line in zip(band, lines, strict=True):
            row[: line.size] = line
        root, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        inverse = _Inverse(lambda v: lapack.dpbtrs(root, v, lower=True)[0], lambda: root[0] ** 2)
    if failed:
        raise Unsolvable
    return inverse


def _pivoted(matrix: Floats) -> _Inverse:
    if not matrix.size:
        return _EMPTY
    lu, swaps, failed = lapack.dgetrf(matrix)
    if failed:
        raise Unsolvable
    return _Inverse(lambda values: lapack.dgetrs(lu, swaps, values)[0], lu.diagonal)


def _log_product(*factors: Floats) -> float:
    return float(sum(np.log(np.abs(each)).sum() for each in factors))
