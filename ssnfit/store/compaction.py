"""A large dense matrix is stored in the smallest type that holds every entry exactly."""

import numpy as np

from ssnfit.solver.base.room import IN_MEMORY, Room
from ssnfit.solver.model.matrices.foreign import MOST_COPIED
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.dataset import Matrix

COPIES_OF_COMPACT = 3  # in doubles, that a job's limit must hold before a fit may make one
_TYPES = np.int8, np.uint8, np.float32
_BLOCK = 1 << 17  # entries compared at a time


def is_compact(X: Matrix) -> bool:
    return isinstance(X, Genotypes) or (isinstance(X, np.ndarray) and X.dtype != float)


@np.errstate(all="ignore")
def compacted(X: Matrix, room: Room = IN_MEMORY) -> Matrix:
    """A small one stays as it is, since every fit would turn it back."""
    if not isinstance(X, np.ndarray) or is_compact(X) or X.size <= MOST_COPIED:
        return X
    entries = X.ravel(order="K")
    blocks = [entries[start : start + _BLOCK] for start in range(0, X.size, _BLOCK)]
    for kind in _TYPES:
        if all((block.astype(kind) == block).all() for block in blocks):
            np.copyto(compact := room.empty(X.shape, kind), X, "unsafe")
            return compact
    return X
