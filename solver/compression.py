"""A tall dense matrix, replaced by a square one with the same inner products.

If RᵀR = [A b]ᵀ[A b], then R's columns pose the same problem in at most n + 1 rows. Forming that
product is the only work that grows with m.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from solver.arrays import AnyMatrix, Floats
from solver.design import LEAST_ENERGY, MOST_ENERGY, Design, centre_targets
from solver.threads import in_parallel, ranges, worth_using

_BLOCK_ENTRIES = 2**18  # 2 MB of rows at a time
_GRAM_ROUNDING = 1e-14  # of an inner product, relative to its columns' norms


def is_worth_compressing(matrix: AnyMatrix, n_points: int) -> bool:
    """The product costs about n/30 passes, against a few passes for each point without it."""
    n_samples, n_features = matrix.shape
    tall = n_samples >= max(4 * n_features, 500)
    return tall and n_features <= min(250 + 25 * n_points, 2500) and not sparse.issparse(matrix)


def compress(
    matrix: Floats, target: Floats, weights: Floats, centred: bool, threads: int
) -> Design | None:
    """None where the product cannot be trusted, as with entries that are not finite."""
    solved, target_means = centre_targets(target, weights, centred)
    with np.errstate(all="ignore"):
        found = _centred_products(matrix, solved[0], weights, centred, threads)
    if found is None:
        return None
    products, mean = found
    energy = products.diagonal().copy()
    norms = np.sqrt(energy)
    inverse = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
    # Pivoting copes with dependent columns: it stops where only rounding is left.
    factor, pivots, rank, _ = lapack.dpstrf(products * inverse * inverse[:, None], tol=1e-15)
    root = np.zeros((max(rank, 1), len(energy)), order="F")
    root[:rank, pivots - 1] = np.triu(factor[:rank])
    root *= norms
    return Design(
        matrix=root[:, :-1],
        root_weights=np.ones(len(root)),
        centre=np.zeros(len(mean)),
        mean=mean,
        energy=energy[:-1],
        targets=root[:, -1:].T,
        target_means=target_means,
        pull=products[-1, :-1],
        total_weight=float(weights.sum()),
    )


def is_trustworthy(
    magnitudes: Floats, target_norm: float, squared_errors: Floats, tol: float
) -> np.ndarray:
    """Whether each point solved on the compressed matrix holds on the real one.

    A magnitude is Σ‖aⱼ‖|xⱼ|. Rounding in the product must be well below the tolerance in the
    gradient, and leave eight digits of the squared error.
    """
    reach = magnitudes + target_norm
    gradient_holds = _GRAM_ROUNDING * reach <= 0.1 * tol * target_norm
    return gradient_holds & (_GRAM_ROUNDING * reach**2 <= 1e-8 * squared_errors)


def _centred_products(
    matrix: Floats, target: Floats, weights: Floats, centred: bool, threads: int
) -> tuple[Floats, Floats] | None:
    n_samples, n_features = matrix.shape
    root_weights, weighted = np.sqrt(weights), bool((weights != 1).any())
    shift = np.zeros(n_features)
    if centred:
        # Any value near the mean avoids cancellation, and this one is exact for a constant.
        counted = np.flatnonzero(weights) if weighted else np.arange(n_samples)
        sample = np.sort(matrix[counted[:: max(1, counted.size // 32)]], axis=0)
        shift = sample[len(sample) // 2]
        if (np.abs(shift) < np.ptp(sample, axis=0)).all():
            shift = np.zeros(n_features)
    others = np.vstack([target, root_weights])
    height = max(_BLOCK_ENTRIES // n_features, 512)

    def multiply(part: tuple[int, int]) -> Floats:
        total = np.zeros((n_features + 2, n_features))
        with np.errstate(all="ignore"):
            for top in range(*part, height):
                rows = slice(top, min(top + height, part[1]))
                block = matrix[rows] - shift if shift.any() else matrix[rows]
                if weighted:
                    block = block * root_weights[rows, None]
                total[:-2] += block.T @ block
                total[-2] += others[0, rows] @ block
                if centred:
                    total[-1] += others[1, rows] @ block
        return total

    threads = worth_using(threads, matrix.size * (1 + n_features / 30))
    total = np.sum(list(in_parallel(multiply, ranges(n_samples, threads), threads)), axis=0)
    offset = total[-1] / weights.sum()
    products = np.empty((n_features + 1, n_features + 1))
    products[:-1, :-1] = total[:-2] - np.outer(offset, total[-1])
    products[-1, :-1] = products[:-1, -1] = total[-2] - offset * (target @ root_weights)
    products[-1, -1] = target @ target

    energy, uncentred = products.diagonal()[:-1], total.diagonal()
    vanishing = np.flatnonzero(energy < LEAST_ENERGY)
    if not ((uncentred <= MOST_ENERGY) & (uncentred <= 30 * energy)).all():
        return None
    if (matrix[:, vanishing] != shift[vanishing])[weights > 0].any():
        return None
    return products, shift + offset
