"""A penalty whose coefficients must also have a given sum (Li, Lin and Toh, arXiv 2510.06642).

The sum's multiplier ν is taken off every slope. Once it is known, the inner penalty does the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.model.penalties.multiplier import falling_root
from ssnfit.solver.model.penalties.penalty import Jacobian, Penalty
from ssnfit.solver.model.penalties.separable import Separable

SUM_ROUNDING = 4 * EPS  # of Σ|x|: how far a feasible point's sum may be from the total
_ROUNDING = 2.0**-51  # so that 49 bounds of 1/49 reach 1


@dataclass(frozen=True)
class FixedSum(Penalty):
    inner: Penalty
    total: float
    lower: Floats  # the inner penalty's bounds
    upper: Floats
    norms: Floats  # ‖aⱼ‖, never 0. A short column's slope is the most exact, and its move cheapest

    def value(self, x: Floats) -> float:
        return self.inner.value(x)

    def prox(self, u: Floats, curvature: Floats) -> Floats:
        return self.project(_shifted_prox(self.inner, self.total, u, curvature))

    def jacobian(self, x: Floats, curvature: Floats) -> Jacobian:
        free = self.inner.jacobian(x, curvature)
        return _Balanced.of(free) if free.active.size else free

    def project(self, x: Floats) -> Floats:
        """A small miss is left to the free coefficients, so that zeros stay zero."""
        x = self.inner.project(x)
        if self.is_met(x):
            return x
        free, moved = self.inner.jacobian(x, self.norms).active, x.copy()
        if (free := free[x[free] != 0]).size:
            shares = (self.norms[free].min() / self.norms[free]) ** 2
            moved[free] += self._miss(x) / shares.sum() * shares
            if self.is_met(moved := self.inner.project(moved)):
                return moved
        box, ones = Separable(np.zeros(x.size), self.lower, self.upper), np.ones(x.size)
        for _ in range(3):  # from far outside, the first leaves the rounding of that distance
            x = x if self.is_met(x) else _shifted_prox(box, self.total, x, ones)
        return x

    def is_met(self, x: Floats) -> bool:
        """To the rounding of the coefficients that can move, however large those on bounds are."""
        sizes = np.abs(x)
        mass, loose = sizes.sum(), sizes @ ((self.lower < x) & (x < self.upper))
        if 0 < 2 * loose < mass:
            return bool(abs(self._miss(x)) <= SUM_ROUNDING * loose)
        return bool(abs(x.sum() - self.total) <= SUM_ROUNDING * mass)

    def _miss(self, x: Floats) -> float:
        return math.fsum(np.append(self.total, -x[x != 0]))

    def corner(self, preference: Floats) -> Floats:
        """A feasible point with few nonzeros: the best columns are filled to their bounds."""
        x = np.minimum(np.maximum(0.0, self.lower), self.upper)
        need = self._miss(x)
        order, ends = np.argsort(-preference, kind="stable"), self.upper if need > 0 else self.lower
        room = np.abs(ends - x)[order]
        taken = np.clip(abs(need) - np.append(0.0, np.cumsum(room)[:-1]), 0.0, room)
        x[order] = np.where(taken == room, ends[order], x[order] + np.sign(need) * taken)
        return self.project(x)

    def multiplier(self, x: Floats, slope: Floats) -> float:
        """What the free coefficients' slopes share. With none free, the best for the others."""
        weights = (self.norms.min(initial=np.inf) / self.norms) ** 2
        free = self.inner.jacobian(x, self.norms).active
        if free.size:
            left, weights = self.inner.violation(x, slope)[free], weights[free]
            first = left[np.argmax(weights)]  # exact if they agree, however large they are
            return float(first + weights @ (left - first) / weights.sum())
        if has_groups := not isinstance(self.inner, Separable):
            # Within a group, only these weights make the sum below a convex function's slope.
            firmness = self.inner.firmness()
            least = firmness[firmness > 0].min(initial=np.inf)
            weights = (least / np.maximum(firmness, least)) ** 2

        def probe(shift: float) -> tuple[float, float]:
            violation = self.inner.violation(x, slope - shift)
            # A group's root may be triple, where bisection is far quicker than Newton's method.
            rate = 0.0 if has_groups else float(weights @ (violation != 0))
            return float(weights @ violation), rate

        return falling_root(probe, 0.0, float(weights.sum()))

    def violation(self, x: Floats, slope: Floats) -> Floats:
        return self.inner.violation(x, slope - self.multiplier(x, slope))

    def excess(self, x: Floats, slope: Floats) -> Floats:
        return self.inner.excess(x, slope - self.multiplier(x, slope))

    def gap(self, x: Floats, correlation: Floats, curvature: Floats) -> float:
        """At one multiplier, and so a bound on the least."""
        shift = self.multiplier(x, correlation - curvature * x)
        return self.inner.gap(x, correlation - shift, curvature)

    def dual_scale(self, correlation: Floats) -> float:
        """The multiplier would have to shrink too, and it depends on x. See `sum_measurement`."""
        return 1.0

    def least_multiple(self, correlation: Floats) -> float:
        """Exact if the resting point has the sum and every coefficient is penalized."""
        low, high = float(correlation.min()), float(correlation.max())
        for _ in range(90):  # it is convex in the multiplier
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            first, second = (self.inner.least_multiple(correlation - at) for at in (left, right))
            low, high = (low, right) if first <= second else (left, high)
        return max(first, second)

    def firmness(self) -> Floats:
        return self.inner.firmness()

    def restrict(self, chosen: Integers) -> "FixedSum":
        per_column = (each[chosen] for each in (self.lower, self.upper, self.norms))
        return FixedSum(self.inner.restrict(chosen), self.total, *per_column)

    def complete(self, chosen: Integers) -> Integers:
        return self.inner.complete(chosen)

    def keeps_face(self, x: Floats, moved: Floats, curvature: Floats) -> bool:
        return self.inner.keeps_face(x, moved, curvature)

    def bend(self, x: Floats, step: Floats) -> Floats:
        return self.inner.bend(x, step)


def _shifted_prox(inner: Penalty, total: float, u: Floats, curvature: Floats) -> Floats:
    """The inner prox at u − ν, whose sum falls as ν rises."""
    x = ended = u

    def probe(shift: float) -> tuple[float, float]:
        nonlocal x, ended
        x = ended = inner.prox(u - shift, curvature)
        free, miss = inner.jacobian(x, curvature), float(x.sum()) - total
        falls = free.root(free.transposed_root(np.ones(free.active.size)))
        rate, rounding = float(falls.sum()), SUM_ROUNDING * np.abs(x).sum()
        if rate and abs(miss) > rounding:
            # Dividing by the curvature magnifies the rounding of ν, so the last step is taken in x.
            ended = x.copy()
            ended[free.active] -= miss / rate * falls
            rounding += 2 * EPS * np.abs(falls) @ (np.abs(u[free.active]) + abs(shift))
        return (miss if abs(miss) > rounding else 0.0), rate

    steepest = float(np.sum(1 / curvature))
    falling_root(probe, (float(np.sum(u / curvature)) - total) / steepest, steepest)
    return inner.project(ended if ended is x or inner.keeps_face(x, ended, curvature) else x)


@dataclass(frozen=True)
class _Balanced(Jacobian):
    """R(I − qqᵀ)Rᵀ for the inner root R and the unit q along Rᵀ1, so that moves keep the sum.

    A reflection turns q into one axis, which is then dropped. Subtracting qqᵀ instead would leave
    rounding along q, where Cholesky expects exactly nothing.
    """

    inner: Jacobian
    mirror: Floats  # the reflection's unit normal
    pivot: int

    @classmethod
    def of(cls, inner: Jacobian) -> "_Balanced":
        mirror = inner.transposed_root(np.ones(inner.active.size))
        pivot = int(np.argmax(np.abs(mirror)))
        mirror = mirror / mirror[pivot]
        mirror[pivot] += np.linalg.norm(mirror)
        scale = inner.scale.copy()
        scale[pivot] = 0.0
        return cls(inner.active, scale, inner, mirror / np.linalg.norm(mirror), pivot)

    def root(self, values: Floats) -> Floats:
        values = values.copy()
        values[self.pivot] = 0.0
        return self.inner.root(self._reflect(values))

    def transposed_root(self, values: Floats) -> Floats:
        values = self._reflect(self.inner.transposed_root(values))
        values[self.pivot] = 0.0
        return values

    def _reflect(self, values: Floats) -> Floats:
        """In place."""
        values -= np.multiply.outer(self.mirror @ values, 2 * self.mirror).T
        return values


def can_reach(total: float, lower: Floats, upper: Floats) -> bool:
    """Whether coefficients within these bounds can have this sum, but for rounding."""
    return _at_least(math.fsum(upper), total, upper) and _at_least(total, math.fsum(lower), lower)


def _at_least(first: float, second: float, terms: Floats) -> bool:
    return first >= second or bool(second - first <= _ROUNDING * np.abs(terms).sum())
