"""Everything that confines the coefficients, as rows that each have one knot."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.model.spec import Spec


class Limits(NamedTuple):
    matrix: AnyMatrix
    knots: Floats
    sides: Floats  # 1 for an upper limit, −1 for a lower one, 0 for an equality
    origins: Integers  # counted through the bounds, then any sum, then the constraints

    @classmethod
    def of(cls, spec: Spec, lower: Floats, upper: Floats) -> "Limits":
        """`lower` and `upper` are the bounds, with an entry for each coefficient."""
        width = lower.size
        parts = [(sparse.eye_array(width, format="csr"), lower, upper)]
        if spec.sum_to is not None:
            total = np.array([spec.sum_to])
            parts.append((sparse.csr_array(np.ones((1, width))), total, total))
        if (stated := spec.constraints) is not None:
            parts.append((stated.matrix, stated.lower, stated.upper))
        matrices, lowers, uppers = zip(*parts, strict=True)
        lower, upper = np.concatenate(lowers), np.concatenate(uppers)
        bottoms = np.flatnonzero((lower > -np.inf) & (lower != upper))
        tops = np.flatnonzero(upper < np.inf)
        origins = np.concatenate([bottoms, tops])
        return cls(
            sparse.vstack(matrices, format="csr")[origins],
            np.concatenate([lower[bottoms], upper[tops]]),
            np.concatenate([np.full(bottoms.size, -1.0), lower[tops] != upper[tops]]),
            origins,
        )

    def violations(self, x: Floats) -> Floats:
        gaps = self.matrix @ x - self.knots
        return np.asarray(np.where(self.sides * gaps < 0, 0.0, np.abs(gaps)))
