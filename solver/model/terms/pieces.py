"""The pieces of a signal or an image that its links hold flat."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ssnfit.solver.base.arrays import Integers


def pieces_of(links: Integers, size: int) -> Integers:
    """A number from 0 for each coefficient. `links` has a column for each pair that is equal."""
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
