"""The group lasso: a sum of Euclidean norms, Σ ‖weight ∘ x‖₂ over the groups.

A member's weight is the threshold that it would have alone, times the root of its group's size.
Its bounds are 0 or none. A group's *length* is its term of the sum. The *pull* on a group is the
norm of slope/weight in the directions that the bounds allow, and up to a pull of 1 it rests at 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.model.penalties.penalty import Jacobian, Penalty
from ssnfit.solver.model.penalties.runs import Runs
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.spec import Groups

_MOST_ROOT_STEPS = 100  # one or two will do, unless the curvatures in a group are far apart
_CLEAR_OF_TIE = 1 + 1e-10  # at the tie itself, rounding would decide whether a group enters


def grouped(separable: Separable, groups: Groups) -> Penalty:
    """`separable` has the thresholds and bounds that the columns would have by themselves."""
    members = groups.members[separable.threshold[groups.members] > 0]
    if not members.size:
        return separable
    threshold = separable.threshold.copy()
    weight = threshold[members] * np.sqrt(groups.size_of_column[members])
    threshold[members] = 0.0
    rest = replace(separable, threshold=threshold)
    return Grouped(rest, members, weight, Runs.of(groups.of_column[members]))


@dataclass(frozen=True)
class Grouped(Penalty):
    rest: Separable  # every bound, and the thresholds of the columns that are in no group
    members: Integers  # group after group
    weight: Floats  # of each member
    runs: Runs

    def value(self, x: Floats) -> float:
        return self.rest.value(x) + float(self._length(x)[self.runs.firsts].sum())

    def prox(self, u: Floats, curvature: Floats) -> Floats:
        x = self.rest.prox(u, curvature)
        x[self.members] = self._shrink(u, curvature)
        return x

    def jacobian(self, x: Floats, curvature: Floats) -> Jacobian:
        """The inverse of curvature + ∇²φ, which in a group is D − qqᵀ/length, for q = ∇φ."""
        length, is_free, diagonal = self._length(x), self.rest.is_free(x), curvature.copy()
        is_free[self.members] &= length > 0
        active, moves = np.flatnonzero(is_free), is_free[self.members]
        members, weight, length = self.members[moves], self.weight[moves], length[moves]
        runs, direction = Runs.of(self.runs.owner[moves]), weight * x[members] / length
        diagonal[members] += weight * (weight / length)
        # Scaled by D, the matrix is the identity but along `axis`, where only `left` remains.
        axis = weight * direction / np.sqrt(diagonal[members])
        left = runs.sum(direction**2 * curvature[members] / diagonal[members])
        mirror, pivots = axis / runs.norm(axis), runs.place_of_largest(np.abs(axis))
        mirror[pivots] += np.sign(mirror[pivots])
        places, stretch = np.searchsorted(active, members), np.ones(active.size)
        stretch[places[pivots]] = 1 / np.sqrt(left[pivots])
        scale = stretch / np.sqrt(diagonal[active])
        return _Reflected(active, scale, stretch, places, mirror / runs.norm(mirror), runs)

    def project(self, x: Floats) -> Floats:
        return self.rest.project(x)

    def violation(self, x: Floats, slope: Floats) -> Floats:
        return self.rest.violation(x, slope - self._subgradient(x, slope))

    def excess(self, x: Floats, slope: Floats) -> Floats:
        excess = self.rest.excess(x, slope - self._subgradient(x, slope))
        room = np.where(self._length(x) > 0, 0.0, np.maximum(1 - self._pull(slope), 0.0))
        excess[self.members] -= room * self._share
        return excess

    def gap(self, x: Floats, correlation: Floats, curvature: Floats) -> float:
        is_curved, pull = curvature[self.members] > 0, self._pull(correlation)
        if not (is_curved | (pull <= 1)).all():
            return np.inf
        best, inside = self._shrink(correlation, curvature), x[self.members]
        slope = correlation[self.members] - 0.5 * curvature[self.members] * (inside + best)
        gaps = self._length(x) - self.runs.norm(self.weight * best)
        gaps -= self.runs.sum((inside - best) * slope)
        outside = self.rest.gap(self._outside(x), self._outside(correlation), curvature)
        return outside + float(np.maximum(gaps[self.runs.firsts], 0.0).sum())

    def dual_scale(self, correlation: Floats) -> float:
        pull = self._pull(correlation).max(initial=0.0)
        inside = (1 - 16 * EPS) / pull if pull > 1 else 1.0
        return min(inside, self.rest.dual_scale(self._outside(correlation)))

    def least_multiple(self, correlation: Floats) -> float:
        least = self._pull(correlation).max(initial=self.rest.least_multiple(correlation))
        return float(least) * _CLEAR_OF_TIE

    def firmness(self) -> Floats:
        firmness = self.rest.threshold.copy()
        firmness[self.members] = self._share
        return firmness

    def restrict(self, chosen: Integers) -> Penalty:
        place = np.full(self.rest.threshold.size, -1)
        place[chosen] = np.arange(chosen.size)
        rest, kept = self.rest.restrict(chosen), place[self.members] >= 0
        if not kept.any():
            return rest
        runs = Runs.of(self.runs.owner[kept])
        return Grouped(rest, place[self.members[kept]], self.weight[kept], runs)

    def complete(self, chosen: Integers) -> Integers:
        is_chosen = np.zeros(self.rest.threshold.size, bool)
        is_chosen[chosen] = True
        is_chosen[self.members] = self.runs.any(is_chosen[self.members])
        return np.flatnonzero(is_chosen)

    def keeps_face(self, x: Floats, moved: Floats, curvature: Floats) -> bool:
        before, after = self._direction(x), self._direction(moved)
        is_same = (self.runs.sum(before * after) > 0) | ~self.runs.any((before != 0) | (after != 0))
        return bool(is_same.all()) and self.rest.keeps_face(x, moved, curvature)

    def bend(self, x: Floats, step: Floats) -> Floats:
        direction, length, bend = self._direction(x), self._length(x), np.zeros(x.size)
        move = self.weight * step[self.members] / np.where(length, length, np.inf)
        along = self.runs.sum(move * direction)
        across = self.runs.norm(move - along * direction)
        bend[self.members] = 4 * self.weight * across * (across + np.abs(along))
        return bend

    def flat_columns(self) -> Integers:
        return np.setdiff1d(np.arange(self.rest.threshold.size), self.members)

    @cached_property
    def _share(self) -> Floats:
        """Slopes that each move by this much move the pull by at most 1."""
        return self.weight / np.sqrt(self.runs.sum(np.ones(self.weight.size)))

    def _outside(self, values: Floats) -> Floats:
        values = values.copy()
        values[self.members] = 0.0
        return values

    def _length(self, x: Floats) -> Floats:
        return self.runs.norm(self.weight * x[self.members])

    def _direction(self, x: Floats) -> Floats:
        length = self._length(x)
        return self.weight * x[self.members] / np.where(length, length, 1.0)

    def _allowed(self, slope: Floats) -> Floats:
        return self.rest.project(slope)[self.members]

    def _pull(self, slope: Floats) -> Floats:
        return self.runs.norm(self._allowed(slope) / self.weight)

    def _subgradient(self, x: Floats, slope: Floats) -> Floats:
        """Of the norms. For a group at rest it is the slope, shrunk to a pull of at most 1."""
        direction, found = self._direction(x), np.zeros(x.size)
        resting = self._allowed(slope) / np.maximum(self._pull(slope), 1.0)
        is_moving = self.runs.any(direction != 0)
        found[self.members] = np.where(is_moving, self.weight * direction, resting)
        return found

    def _shrink(self, u: Floats, curvature: Floats) -> Floats:
        """The members' prox. Its length is where `direction` has norm 1.

        The reciprocal of that norm is concave in the length, so Newton's method rises to the root.
        """
        x, enters = np.zeros(self.weight.size), self._pull(u) > 1
        u, weight = self._allowed(u)[enters], self.weight[enters]
        runs, rate = Runs.of(self.runs.owner[enters]), curvature[self.members[enters]] / weight
        length = np.zeros(u.size)
        for _ in range(_MOST_ROOT_STEPS):
            stiffness = weight + rate * length
            norm = runs.norm(direction := u / stiffness)
            length += (norm - 1) / runs.sum((direction / norm) ** 2 * rate / stiffness)
            if not norm.max(initial=1.0) > 1 + 1e-13:
                break
        length = np.maximum(length, 0.0)
        x[enters] = u / (weight + rate * length) * (length / weight)
        return x


@dataclass(frozen=True)
class _Reflected(Jacobian):
    """R = D^−½ · reflection · stretch. The reflection turns one member into its group's axis.

    Only that member is stretched. A symmetric root would spread the stretch, which may be vast,
    over the group, and Cholesky would lose the other directions in it.
    """

    stretch: Floats
    places: Integers  # of the members in the active set
    mirror: Floats  # in each group, the unit normal of its reflection
    runs: Runs

    def root(self, values: Floats) -> Floats:
        return (self.scale / self.stretch * self._reflect((self.stretch * values.T).T).T).T

    def transposed_root(self, values: Floats) -> Floats:
        return (self.stretch * self._reflect((self.scale / self.stretch * values.T).T).T).T

    def _reflect(self, values: Floats) -> Floats:
        """In place."""
        along = self.runs.sum((self.mirror * values[self.places].T).T)
        values[self.places] -= (2 * self.mirror * along.T).T
        return values
