"""What a change of support could gain, for every column that may enter and each that may leave.

The support's other coefficients follow freely, with their penalties and bounds replaced by the
tangent at x. That is a relaxation, so under squared error no move gains more than it promises.
"""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties import coordinate
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.separable import Separable

_MOST_CANDIDATES = 2000
_FAINT = 1e-12  # of ‖aⱼ‖²: a ridge that lets dependent columns be inverted


class Exchanges:
    """At an x that is optimal on `members`, which include its support."""

    def __init__(self, problem: Instance, x: Floats, members: Integers) -> None:
        phi, slope = problem.penalty, problem.slope(x)
        has_sum = isinstance(phi, FixedSum)
        if isinstance(phi, FixedSum):
            slope -= phi.restrict(members).multiplier(x[members], slope[members])
            phi = phi.inner
        assert isinstance(phi, Separable)
        self.candidates = _candidates(phi, members, phi.excess(x, slope) / problem.norms)
        self._outside, self._slope = phi.restrict(self.candidates), slope[self.candidates]
        self._x = x[members]
        # How far each member's penalty at zero is above its tangent.
        self._kink = slope[members] * self._x - phi.threshold[members] * np.abs(self._x)

        block, size = problem.A.block(members), members.size
        whole = problem.A.squared_norms + problem.curvature + _FAINT * problem.squared_norms
        gram, cross = block.T @ block, problem.A.take(self.candidates).transposed_times(block).T
        gram[np.diag_indices(size)] = whole[members]
        scale = 1 / np.sqrt(whole[members])
        if has_sum:
            gram = np.block([[gram, np.ones((size, 1))], [np.ones(size), 0.0]])
            cross = np.vstack([cross, np.ones(self.candidates.size)])
            scale = np.append(scale, 1 / scale.max())
        inverse = scale * np.linalg.inv(scale * gram * scale[:, None]) * scale[:, None]
        follow = inverse @ cross
        bend = whole[self.candidates] - np.vecdot(cross.T, follow.T)
        self._bend = np.maximum(bend, _FAINT * whole[self.candidates])
        self._follow = follow[:size]  # how far each member falls as a candidate rises by 1
        self._give = np.maximum(inverse.diagonal()[:size], _FAINT * scale[:size] ** 2)

    def of_adding(self) -> Floats:
        """For each candidate."""
        return self._gain(self._slope, self._bend)[0]

    def of_dropping(self) -> Floats:
        """For each member; never positive."""
        return -0.5 * self._x**2 / self._give - self._kink

    def of_swapping(self) -> Floats:
        """With a row for each member, and a column for each candidate."""
        x, give, follow = self._x[:, None], self._give[:, None], self._follow
        _, t = self._gain(self._slope + x * follow / give, self._bend + follow**2 / give)
        gain = t * (self._slope - 0.5 * self._bend * t) - self._outside.threshold * np.abs(t)
        return np.asarray(gain - 0.5 * (x - follow * t) ** 2 / give - self._kink[:, None])

    def _gain(self, slope: Floats, bend: Floats) -> tuple[Floats, Floats]:
        """At the candidate's best value, and that value."""
        phi = self._outside
        t = coordinate.prox(slope, phi.threshold, bend, phi.lower, phi.upper)
        return t * (slope - 0.5 * bend * t) - phi.threshold * np.abs(t), t


def _candidates(phi: Separable, members: Integers, scores: Floats) -> Integers:
    is_outside = phi.lower < phi.upper
    is_outside[members] = False
    outside = np.flatnonzero(is_outside)
    if outside.size <= _MOST_CANDIDATES:
        return outside
    return np.sort(outside[np.argpartition(-scores[outside], _MOST_CANDIDATES)[:_MOST_CANDIDATES]])
