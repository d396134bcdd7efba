"""A tall dense matrix, replaced by a square one with the same inner products.

If RᵀR = [A b]ᵀ[A b], then R's columns pose the same problem in at most n + 1 rows. Forming that
product is the only work that grows with m, and the folds of a cross-validation share it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy.linalg import lapack

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, take_rows
from ssnfit.solver.base.rounding import GRAM_ROUNDING
from ssnfit.solver.base.threads import in_parallel, ranges, worth_using
from ssnfit.solver.model.least_squares import LEAST_SQUARED_NORM, MOST_SQUARED_NORM, LeastSquares
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.foreign import is_foreign
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.storage import Sums

_BLOCK_ENTRIES = 2**19  # 4 MB of rows at a time
_MOST_CANCELLATION = 30.0


def is_worth_compressing(matrix: AnyMatrix, n_points: int) -> bool:
    """The product costs about n/30 passes, against a few passes for each point without it."""
    n_samples, n_features = matrix.shape
    is_dense = isinstance(matrix, np.ndarray) or is_foreign(matrix)
    tall = n_samples >= max(4 * n_features, 500) and is_dense
    return tall and n_features <= min(250 + 25 * n_points, 2500)


@dataclass(frozen=True)
class Moments:
    """ZᵀWZ for Z = [A b 1], with A and b shifted near their means if there is an intercept."""

    products: Floats
    shift: Floats
    centred: bool
    largest: Floats  # the diagonal before any rows were taken away, which sets the rounding

    def without(
        self, matrix: AnyMatrix, target: Floats, weights: Floats, rows: Integers
    ) -> "Moments":
        if isinstance(matrix, np.ndarray):
            matrix, target, weights = take_rows(matrix, rows), target[rows], weights[rows]
        else:
            weights = np.asarray(np.bincount(rows, weights[rows], weights.size), float)
        work = partial(_block_products, self.shift, self.centred, True)
        return replace(self, products=self.products - _summed(work, matrix, target, weights, 1))

    def compress(self) -> LeastSquares | None:
        """None where too many digits cancel."""
        total_weight, sums = float(self.products[-1, -1]), self.products[-1, :-1]
        offset = sums / total_weight if self.centred and total_weight > 0 else np.zeros(len(sums))
        products = self.products[:-1, :-1] - np.outer(offset, sums)
        squares = products.diagonal().copy()
        if not (self.largest <= _MOST_CANCELLATION * np.append(squares, total_weight)).all():
            return None
        root = _square_root(products)
        means = self.shift + offset
        ones, zeros = np.ones(root.shape[1]), np.zeros(len(root) - 1)
        return LeastSquares(
            operator=Operator(Dense(root[:-1].T), ones, zeros, False, squares[:-1]),
            mean=means[:-1],
            targets=root[-1:],
            target_means=means[-1:],
            raw_targets=None,
            correlation=products[-1, :-1],
            total_weight=total_weight,
        )


def measure(
    matrix: AnyMatrix, target: Floats, weights: Floats, centred: bool, threads: int
) -> Moments | None:
    """None where an entry is not finite or a column is out of range; `describe` then says which."""
    counted, shift = (weights != 0).nonzero()[0], np.zeros(matrix.shape[1] + 1)
    if centred:
        # Any value near the mean avoids cancellation, and a median is exact for a constant.
        rows = counted[:: max(1, counted.size // 32)]
        if isinstance(matrix, np.ndarray):
            sample = np.column_stack([matrix[rows], target[rows]])
        else:
            sample = np.column_stack([np.vstack([matrix[i : i + 1] for i in rows]), target[rows]])
        sample.sort(axis=0)
        shift = sample[len(sample) // 2]
        with np.errstate(all="ignore"):
            if (np.abs(shift) < 0.5 * (sample[-1] - sample[0]))[:-1].all():
                shift[:-1] = 0.0  # near enough already, and the matrix need not be copied
    work = partial(_block_products, shift, centred, False)
    products = _summed(work, matrix, target, weights, threads)
    squares = products.diagonal()
    if not (squares <= MOST_SQUARED_NORM).all():
        return None
    for j in np.flatnonzero(squares[:-1] < LEAST_SQUARED_NORM):
        column = matrix[:, [j]][:, 0] if j < matrix.shape[1] else target
        if (column[counted] != shift[j]).any():
            return None
    return Moments(products, shift, centred, squares)


def is_trustworthy(
    magnitudes: Floats, target_norm: float, squared_errors: Floats, tol: float
) -> np.ndarray:
    """Whether each point solved on the compressed matrix holds on the real one.

    Rounding in the product must be well below the tolerance in the gradient, and leave eight
    digits of the squared error.
    """
    gradient_holds = GRAM_ROUNDING * magnitudes <= 0.1 * tol * target_norm
    return gradient_holds & (GRAM_ROUNDING * magnitudes**2 <= 1e-8 * squared_errors)


def _square_root(products: Floats) -> Floats:
    """L with LLᵀ = products, whose rows stand for the columns of [A b]."""
    upper, failure = lapack.dpotrf(products.T)
    if not failure:
        return np.ascontiguousarray(upper.T)
    # Pivoting copes with dependent columns: it stops where only rounding is left.
    norms = np.sqrt(products.diagonal())
    inverse = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
    lower, pivots, rank, _ = lapack.dpstrf(
        products * inverse * inverse[:, None], tol=1e-15, lower=1
    )
    root = np.tril(lower[:, : max(rank, 1)])[np.argsort(pivots)]
    return np.ascontiguousarray(root * norms[:, None])


@np.errstate(all="ignore")
def _summed(
    work: Callable[..., Sums], matrix: AnyMatrix, target: Floats, weights: Floats, threads: int
) -> Floats:
    if not isinstance(matrix, np.ndarray):
        return np.asarray(matrix.sum_over_rows(work, (target, weights), 1, threads)[0])
    n_samples, n = matrix.shape
    height = max(_BLOCK_ENTRIES // n, 2 * n)

    def multiply(part: tuple[int, int]) -> Floats:
        total = np.zeros((n + 2, n + 2))
        with np.errstate(all="ignore"):
            for top in range(*part, height):
                rows = slice(top, min(top + height, part[1]))
                total += work(matrix[rows], target[rows], weights[rows])[0]
        return total

    threads = worth_using(threads, matrix.size * (1 + n / 30))
    parts = in_parallel(multiply, ranges(n_samples, threads), threads)
    return reduce(np.add, parts, np.zeros((n + 2, n + 2)))


@np.errstate(all="ignore")
def _block_products(
    shift: Floats, centred: bool, is_finite: bool, block: Floats, target: Floats, weights: Floats
) -> Sums:
    """Rows with no weight can be passed over once the block is known to be finite."""
    if is_finite and not weights.all():
        block, target, weights = (each[weights > 0] for each in (block, target, weights))
    n, root_weights = block.shape[1], np.sqrt(weights)
    if shift[:-1].any():
        block = block - shift[:-1]
    if (weights != 1).any():
        block = block * root_weights[:, None]
    others = np.array([(target - shift[-1]) * root_weights, root_weights])
    total = np.zeros((n + 2, n + 2))
    total[:n, :n], total[n:, n:] = block.T @ block, others @ others.T
    for extra in range(1 + centred):
        total[n + extra, :n] = total[:n, n + extra] = others[extra] @ block
    return (total,)
