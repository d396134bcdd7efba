"""The groups' norms within the interior-point method, with the scaling of Nesterov and Todd.

A group has two points in the second-order cone: (height, gaps) and (1, −pulls).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.model.terms.program import Norms

_BEYOND_SAFE = 1.02  # steps stay a little further from a curved boundary than from a flat one


@dataclass(frozen=True, eq=False)
class Cones:
    norms: Norms
    heights: Floats
    gaps: Floats
    pulls: Floats

    @classmethod
    def centred(cls, norms: Norms, z: Floats, barrier: float) -> "Cones":
        gaps = norms.gaps(z)
        return cls(norms, barrier + 2 * norms.lengths(gaps), gaps, np.zeros(gaps.size))

    def __bool__(self) -> bool:
        return bool(self.heights.size)

    @property
    def product(self) -> float:
        return float(self.heights.sum() - self.gaps @ self.pulls) if self else 0.0

    @cached_property
    def scaling(self) -> AnyMatrix:
        """The inverse root of the members' compliance, size²(I + 2·axis·axisᵀ)."""
        size, _, axis = self._scaling_point
        along = 1 / (size * np.sqrt(1 + 2 * self.norms.sums(axis**2)))
        return self.norms.stretch(self.norms.directions(axis), along, 1 / size)

    def right_side(self, aim: float) -> Floats:
        wanted = aim * self.pulls / self._room[self.norms.owners]
        return np.asarray(self.scaling @ (wanted - self.gaps))

    def steps(self, aim: float, scaled: Floats) -> tuple[Floats, Floats]:
        """Of the pulls and the heights, from the multipliers of the scaled rows."""
        if not self:
            return scaled, scaled
        (size, top, axis), pulls = self._scaling_point, self.scaling @ scaled
        turn = 2 * size**2 * top * self.norms.sums(axis * pulls)
        return pulls, aim / self._room - self.heights + turn

    def haste(self, dz: Floats, pulls: Floats, heights: Floats) -> float:
        """1 over the step at which a point would leave its cone."""
        if not self:
            return 0.0
        gaps, ones = self.norms.weights * dz[self.norms.columns], np.ones(heights.size)
        primal = self._haste(self.heights, self.gaps, heights, gaps)
        return _BEYOND_SAFE * max(primal, self._haste(ones, self.pulls, 0 * ones, pulls))

    def moved(self, step: float, dz: Floats, pulls: Floats, heights: Floats) -> "Cones":
        if not self:
            return self
        gaps = self.gaps + step * self.norms.weights * dz[self.norms.columns]
        return Cones(self.norms, self.heights + step * heights, gaps, self.pulls + step * pulls)

    def are_moving(self, before: "Cones") -> np.ndarray:
        """Whether each group is away from its centre, by Tapia's indicator."""
        return self._room * before.heights < self.heights * before._room

    @cached_property
    def _room(self) -> Floats:
        return 1 - self.norms.sums(self.pulls**2)

    @cached_property
    def _scaling_point(self) -> tuple[Floats, Floats, Floats]:
        norms = self.norms
        primal, dual = np.sqrt(self.heights**2 - norms.sums(self.gaps**2)), np.sqrt(self._room)
        cosine = (self.heights - norms.sums(self.gaps * self.pulls)) / (primal * dual)
        length = np.sqrt(2 * (1 + cosine))
        axis = self.gaps / (primal * length)[norms.owners]
        axis += self.pulls / (dual * length)[norms.owners]
        return np.sqrt(primal / dual), (self.heights / primal + 1 / dual) / length, axis

    def _haste(self, top: Floats, rest: Floats, d_top: Floats, d_rest: Floats) -> float:
        sums = self.norms.sums
        now, slope = top**2 - sums(rest**2), top * d_top - sums(rest * d_rest)
        spread = np.sqrt(np.maximum(slope**2 - now * (d_top**2 - sums(d_rest**2)), 0.0))
        return float(((spread - slope) / now).max())
