"""A fit's rows in a program: the loss's, the limits, the ridge term's and the ℓ1 term's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.terms.limits import Limits
from ssnfit.solver.model.terms.program import DataSizes, Functions, Norms, Program
from ssnfit.solver.model.terms.stack import Stack


class Scales(NamedTuple):
    """Typical sizes. They set the program's units, and have no effect on its solution."""

    norms: Floats  # of the columns, the level's included, or more
    move: float  # of a coefficient, times its column's norm
    force: float  # on a coefficient, over its column's norm
    data: DataSizes  # before scaling, but for the target


class _Block(NamedTuple):
    matrix: AnyMatrix
    knots: Floats
    weights: Floats


class Layout:
    """It serves every pair of strengths that is zero in the same places."""

    def __init__(
        self,
        problem: Problem,
        data: AnyMatrix,
        scales: Scales,
        limits: Limits,
        has: tuple[bool, bool],
    ) -> None:
        """`has` says whether l1 and l2 are above zero."""
        spec, self.limits, self.n_features = problem.spec, limits, problem.n_features
        self.prior = np.zeros(self.n_features) if spec.prior is None else spec.prior
        self.units = _power_of_two(scales.move / scales.norms)
        self.cost_unit = float(_power_of_two(np.asarray(scales.move * scales.force)))
        l1_weight, self._norms = self._split_groups(problem, problem.l1_weight * has[0])
        self._ridge = self._block(spec.tikhonov, problem.l2_weight * has[1], 0.5)
        self._sparse = self._block(spec.l1_matrix, l1_weight, 1.0)
        blocks = [limits.matrix, self._ridge.matrix, self._sparse.matrix]
        below = sparse.vstack(blocks, format="csr")
        below.resize(below.shape[0], self.units.size)
        if sparse.issparse(data):
            dense, below = (
                np.empty((0, self.units.size)),
                sparse.vstack([data, below], format="csr"),
            )
        else:
            dense = data * self.units
        below.eliminate_zeros()
        below.data *= self.units[below.indices]
        owners = np.repeat(np.arange(below.shape[0]), np.diff(below.indptr))
        squares = np.append(
            np.vecdot(dense, dense), np.bincount(owners, below.data**2, below.shape[0])
        )
        lengths = np.sqrt(np.where(squares, squares, scales.move**2))
        self.row_units = _power_of_two(lengths)
        dense /= self.row_units[: len(dense), None]
        below.data /= self.row_units[len(dense) :][owners]
        self.matrix, self.n_data = Stack(dense, below), data.shape[0]
        columns, residual_units, target = scales.data
        self._data = DataSizes(
            columns / scales.norms,
            residual_units * scales.move / self.row_units[: self.n_data],
            target,
        )

    def program(self, loss: Functions, l1: float, l2: float) -> Program:
        """`loss` is for the data's rows. An infinite l1 holds its rows at their knots."""
        limits, ridge, thresholds = self.limits, self._ridge, l1 * self._sparse.weights
        lowest, highest = (
            np.where(side * limits.sides < 0, 0.0, side * np.inf) for side in (-1, 1)
        )
        parts = [
            loss,
            Functions(limits.knots, 0.0, lowest, highest),
            Functions(ridge.knots, 1 / (l2 * ridge.weights)),
            Functions(self._sparse.knots, 0.0, -thresholds, thresholds),
        ]
        table, top = np.empty((4, self.row_units.size)), 0
        for part in parts:
            for row, values in zip(table, part, strict=True):
                row[top : top + part.knots.size] = values
            top += part.knots.size
        knots, compliance, low, high = table
        per_y, norms = self.row_units / self.cost_unit, self._norms
        units = self.units[norms.columns]
        weights = l1 * norms.weights * units / self.cost_unit
        return Program(
            self.matrix,
            knots / self.row_units,
            compliance / (per_y * self.row_units),
            low * per_y,
            high * per_y,
            Norms(norms.columns, norms.owners, weights, norms.centres / units),
            self.units,
            self._data,
        )

    def is_like(self, other: "Layout") -> bool:
        """Whether a point of one program can start the other."""
        is_same_size = self.matrix.shape == other.matrix.shape and self.cost_unit == other.cost_unit
        is_same_size &= self._norms.count == other._norms.count
        return is_same_size and np.array_equal(self.units, other.units)

    def multipliers(self, y: Floats) -> Floats:
        """In the data's units, for each of the limits."""
        rows = slice(self.n_data, self.n_data + self.limits.knots.size)
        return y[rows] * self.cost_unit / self.row_units[rows]

    def least_l1_that_holds(self, y: Floats) -> float:
        """From the multipliers at an infinite l1."""
        rows = slice(y.size - self._sparse.knots.size, None)
        pulls = np.abs(y[rows]) * self.cost_unit / self.row_units[rows] / self._sparse.weights
        return float(pulls.max(initial=0.0))

    def _block(self, matrix: AnyMatrix | None, weights: Floats, power: float) -> _Block:
        """With no matrix the rows stay unit vectors, so that their knots are the prior exactly."""
        if matrix is None or not weights.any():
            used = np.flatnonzero(weights)
            parts = np.ones(used.size), used, np.arange(used.size + 1)
            rows = sparse.csr_array(parts, (used.size, weights.size))
            return _Block(rows, self.prior[used], weights[used])
        rows, largest = matrix.tocsr(copy=True).astype(np.float64), weights.max()
        rows.data *= ((weights / largest) ** power)[rows.indices]
        return _Block(rows, rows @ self.prior, np.full(rows.shape[0], largest))

    def _split_groups(self, problem: Problem, weights: Floats) -> tuple[Floats, Norms]:
        """The weights of the columns that are alone, and the norms of the others."""
        members = owners = np.empty(0, np.int64)
        sizes = np.empty(0)
        if (groups := problem.spec.groups) is not None:
            members = groups.members[weights[groups.members] > 0]
            owners = np.unique(groups.of_column[members], return_inverse=True)[1]
            sizes = weights[members] * np.sqrt(groups.size_of_column[members])
        weights[members] = 0.0
        return weights, Norms(members, owners, sizes, self.prior[members])


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest one. Scaling by it rounds nothing."""
    return np.asarray(np.ldexp(1.0, np.frexp(sizes * 0.5**0.5)[1]))
