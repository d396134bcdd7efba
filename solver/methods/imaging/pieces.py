"""The ℓ1 term and the bounds, with few passes over the pixels that they hold at rest."""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.methods.imaging.terms import part
from ssnfit.solver.model.penalties import coordinate
from ssnfit.solver.model.penalties.separable import Separable


class Face(NamedTuple):
    """The pixels that are free or would move, each with an interval where its term is linear."""

    is_member: np.ndarray
    members: Integers
    x: Floats
    tilt: Floats  # the ℓ1 term's derivative
    violation: Floats  # the slope, less that
    low: Floats
    high: Floats


class Pieces:
    """Each of the three arrays has no dimensions where one number serves every pixel."""

    def __init__(self, threshold: Floats, lower: Floats, upper: Floats) -> None:
        self.threshold, self.lower, self.upper = threshold, lower, upper
        self.whole, self.has_kinks = Separable(threshold, lower, upper), bool(threshold.any())
        self.is_smooth = not (self.has_kinks or np.isfinite([lower.max(), upper.min()]).any())
        self._rest = coordinate.clip(0.0, lower, upper)
        self._restful = coordinate.optimal_slopes(self._rest, threshold, lower, upper)

    def on(self, chosen: Integers) -> Separable:
        return Separable(*(part(each, chosen) for each in (self.threshold, self.lower, self.upper)))

    def value(self, x: Floats) -> float:
        return float(np.sum(self.threshold * np.abs(x))) if self.has_kinks else 0.0

    def face(self, x: Floats, slope: Floats, ignored: Floats | None = None) -> Face:
        """A held pixel stays out unless its violation is above `ignored`."""
        is_member, (least, most) = self.whole.is_free(x), self._restful
        doubtful = np.flatnonzero(
            ~is_member & ((x != self._rest) | (slope < least) | (slope > most))
        )
        excess = self.on(doubtful).excess(x[doubtful], slope[doubtful])
        is_member[doubtful] = excess > (0.0 if ignored is None else ignored[doubtful])

        members = np.flatnonzero(is_member)
        own, x, slope = self.on(members), x[members], slope[members]
        if not self.has_kinks:
            return Face(is_member, members, x, np.zeros(()), slope, own.lower, own.upper)
        sign = np.sign(np.where(x, x, slope))
        tilt = own.threshold * sign
        return Face(is_member, members, x, tilt, slope - tilt, *own.piece(sign))
