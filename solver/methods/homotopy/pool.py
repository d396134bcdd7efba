"""A growing set of columns, scaled to length 1, with their inner products."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.limits import pool_capacity
from ssnfit.solver.linear import in_place
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.problem import Problem


class PoolIsFull(Unsolvable):
    pass


class Pool:
    """The columns stay in the order in which they came."""

    def __init__(self, problem: Problem, columns: Integers) -> None:
        self._problem, self.columns = problem, np.empty(0, np.int64)
        self.capacity = pool_capacity(problem.n_rows, problem.n_features)
        # Pages that are never written cost no memory.
        self._gram = np.empty((self.capacity,) * 2, order="F")
        self._entries = np.empty((problem.n_rows, self.capacity), order="F")
        self.add(columns)

    @property
    def gram(self) -> Floats:
        """Only its upper triangle is set."""
        return self._gram[: self.columns.size, : self.columns.size]

    def add(self, columns: Integers) -> None:
        whole, old = self._problem.loss.operator, self.columns.size
        if old + columns.size > self.capacity:
            raise PoolIsFull
        self.columns = np.append(self.columns, columns)
        new, norms = slice(old, self.columns.size), self._problem.norm[self.columns]
        self.ridge_weight = self._problem.l2_weight[self.columns] / norms**2
        block, ones = whole.data_block(columns) / norms[new], np.ones(self.columns.size)
        if isinstance(whole.storage, Sparse):
            scaled = Sparse(whole.storage.matrix[:, self.columns] @ sparse.diags_array(1 / norms))
            centre = whole.centre[self.columns] / norms
            self.operator = replace(whole, storage=scaled, centre=centre, squared_norms=ones)
            self.gram[:, new] = self.operator.transposed_times(block)
            return
        entries = self._entries[:, : new.stop]
        entries[:, new] = block
        self.operator = Operator(InPlace(entries), np.ones(len(block)), 0 * ones, False, ones)
        for first in range(old, new.stop, 256):
            part = slice(first, min(first + 256, new.stop))
            out = self.gram[: part.stop, part]
            in_place.inner_products(entries[:, : part.stop], entries[:, part], out)

    def in_data_units(self, x: Floats) -> Floats:
        """A coefficient on a bound stays exactly on it."""
        problem, columns = self._problem, self.columns
        lower, upper, norms = problem.lower[columns], problem.upper[columns], problem.norm[columns]
        inside = np.clip(x / norms, lower, upper)
        return np.where(x == lower * norms, lower, np.where(x == upper * norms, upper, inside))

    def instance(self, l1: float, l2: float) -> Instance:
        problem, columns = self._problem, self.columns
        norms = problem.norm[columns]
        bounds = problem.lower[columns] * norms, problem.upper[columns] * norms
        return Instance(
            A=self.operator,
            b=problem.loss.targets[0],
            curvature=l2 * self.ridge_weight,
            penalty=Separable(l1 * problem.l1_weight[columns] / norms, *bounds),
            norms=self.operator.squared_norms,
            scale=problem.scale[columns] / norms,
            target_norm=problem.target_norms[0],
            gram_rounding=problem.gram_rounding,
        )


class InPlace(Dense):
    """Multiplies with the tableau's BLAS, so that only one library's threads are awake."""

    def times(self, x: Floats) -> Floats:
        return in_place.times(self.array, x)

    def transposed_times(self, z: Floats) -> Floats:
        return in_place.times(self.array.T, z)
