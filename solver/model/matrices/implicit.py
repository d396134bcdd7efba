"""A matrix known only by its products: a SciPy LinearOperator, or anything like one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES, EVERY_ROW, Storage, Summary

MOST_PRODUCTS = 2048  # that exact norms may take, one for each column or for each row
_LARGEST_WRITTEN_OUT = 2**22  # entries of a working set
_PROBES = 32  # they leave a norm with an error of about an eighth
_ADJOINT_ERROR = 1e-4  # relative; it lets single precision through


class Implicit(Storage):
    """`chosen` narrows it to those columns."""

    def __init__(self, operator: Any, chosen: Integers | None = None) -> None:
        self.operator, self.chosen = aslinearoperator(operator), chosen
        n_rows, self._n_all = map(int, self.operator.shape)
        self.shape = n_rows, self._n_all if chosen is None else chosen.size
        self.size = n_rows + self._n_all

    @property
    def has_exact_norms(self) -> bool:
        return min(self.shape) <= MOST_PRODUCTS

    def times(self, x: Floats) -> Floats:
        padded = np.zeros((self._n_all, *x.shape[1:]))
        padded[slice(None) if self.chosen is None else self.chosen] = x
        return np.array(self.operator @ padded, float)  # a copy, in case it reuses a buffer

    def transposed_times(self, z: Floats) -> Floats:
        try:
            product = self.operator.rmatvec(z) if z.ndim == 1 else self.operator.rmatmat(z)
        except (NotImplementedError, TypeError) as error:
            raise InputError("A", "A is an operator without rmatvec, the product Aᵀz") from error
        return self.narrowed(np.array(product, float))

    def narrowed(self, of_all_columns: Floats) -> Floats:
        return of_all_columns if self.chosen is None else of_all_columns[self.chosen]

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        out = np.empty((len(range(self.shape[0])[rows]), chosen.size), order="F")
        for first, stop in ranges(chosen.size, 1 + chosen.size * self.size // BLOCK_ENTRIES):
            units = np.zeros((self.shape[1], stop - first))
            units[chosen[first:stop], np.arange(stop - first)] = 1.0
            out[:, first:stop] = self.times(units)[rows]
        return out

    def take(self, chosen: Integers) -> Storage:
        if self.shape[0] * chosen.size <= _LARGEST_WRITTEN_OUT:
            return Dense(self.columns(chosen))
        return type(self)(self.operator, chosen if self.chosen is None else self.chosen[chosen])

    @np.errstate(all="ignore")
    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        """From each column, or each row, or else from random mixtures of the rows."""
        self._require_true_adjoint()
        if self.shape[1] <= MOST_PRODUCTS:
            return super().summarize(weights, weighted_target, centred, threads)
        mean, correlation = self.means_and_correlations(weights, weighted_target, centred)
        squares, spread = np.zeros((2, self.shape[1]))
        for mixture in _mixtures(np.sqrt(weights)):
            entries = self.transposed_times(mixture) - mean * mixture.sum()
            squares += entries**2
            spread += np.abs(entries)
        return Summary(mean, squares, correlation, spread)

    def means_and_correlations(
        self, weights: Floats, weighted_target: Floats, centred: bool
    ) -> tuple[Floats, Floats]:
        mean = (
            self.transposed_times(weights / weights.sum()) if centred else np.zeros(self.shape[1])
        )
        return mean, self.centred_transposed_times(weighted_target, mean)

    def _require_true_adjoint(self) -> None:
        """With a false one, the optimality conditions would be met at the wrong point."""
        random = np.random.default_rng(0)
        x, z = random.standard_normal(self.shape[1]), random.standard_normal(self.shape[0])
        forward, backward = self.times(x), self.transposed_times(z.copy())
        if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
            raise InputError("A", "A is an operator whose products hold NaN or inf")
        size = np.linalg.norm(forward) + np.linalg.norm(backward)
        if size and abs(z @ forward - x @ backward) > _ADJOINT_ERROR * size:
            message = f"z·matvec(x) is {z @ forward:.6g}, but x·rmatvec(z) is {x @ backward:.6g}"
            raise InputError("A", f"A's rmatvec is not the transpose of its matvec: {message}")


def _mixtures(root_weights: Floats) -> Iterator[Floats]:
    """Vectors whose outer products add up to the weights, exactly or on average."""
    rows, random = np.flatnonzero(root_weights), np.random.default_rng(0)
    if rows.size <= MOST_PRODUCTS:
        yield from (root_weights * (np.arange(root_weights.size) == row) for row in rows)
    else:
        for _ in range(_PROBES):
            yield root_weights * random.standard_normal(root_weights.size) / _PROBES**0.5
