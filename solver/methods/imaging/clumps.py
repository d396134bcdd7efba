"""A preconditioner for a few bright pixels, which an ℓ1 penalty leaves in clumps.

The weak directions of H lie within a clump, where neighbours can stand in for each other. So each
clump's block is factored, and what couples the clumps is left to conjugate gradients.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.methods.imaging.stencil import Stencil

_NEAR = 0.3  # the correlation of two columns that puts them in one clump
_MOST_PAIRS, _LARGEST_CLUMP = 2**21, 3000


def inverse_by_clumps(
    stencils: list[tuple[float, Stencil]], members: Integers, damping: float
) -> Callable[[Floats], Floats] | None:
    """None if the pixels are too crowded."""
    from scipy.spatial import KDTree  # slow to import, and rarely needed

    shape, count = stencils[0][1].image_shape, members.size
    reach = np.max([each.taps.shape for _, each in stencils], axis=0) // 2
    offsets = np.moveaxis(np.indices(tuple(2 * reach + 1)), 0, -1) - reach
    taps = np.ascontiguousarray(sum(weight * each.at(offsets) for weight, each in stencils))
    places, middle = np.column_stack(np.unravel_index(members, shape)), taps[tuple(reach)]
    tree = KDTree(places / (reach + 0.5))
    if tree.count_neighbors(tree, 1.0, np.inf) > 2 * _MOST_PAIRS:
        return None
    first, second = tree.query_pairs(1.0, np.inf, output_type="ndarray").T
    along = places @ (np.array(taps.strides) // taps.itemsize)
    entries = taps.ravel()[along[first] - along[second] + taps.size // 2]

    def matrix(kept: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((entries[kept], (first[kept], second[kept])), (count, count))

    clumps = connected_components(matrix(np.abs(entries) >= _NEAR * middle), directed=False)[1]
    if np.bincount(clumps).max() > _LARGEST_CLUMP:
        return None
    upper = matrix(clumps[first] == clumps[second])
    blocks = upper + upper.T + (middle * (1 + 1e-9) + damping) * sparse.eye_array(count)
    factor = splu(blocks.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return lambda r: np.asarray(factor.solve(r.astype(float)), r.dtype)
