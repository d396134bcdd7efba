"""The groups' norms near a point, to second order.

A group's norm is linear along the ray through its coefficients and curved across it. A group that
is at zero is *resting*. With no groups every array here is empty, and every face is flat.
"""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.model.penalties.group import Grouped


class GroupNorms:
    def __init__(self, groups: Grouped, x: Floats) -> None:
        self._members, self._weight, self._runs = groups.members, groups.weight, groups.runs
        weighted = self._weight * x[self._members]
        self._length = self._runs.norm(weighted)
        self._divisor = np.where(self._length, self._length, np.inf)
        self._ray = weighted / self._divisor
        self.gradient = self._per_column(self._weight * self._ray, x.size)
        self.is_resting = self._per_column(self._length == 0, x.size) > 0

    def rows(self, columns: Integers) -> Floats:
        """These columns of an R whose RᵀR is the Hessian.

        A reflection turns each ray into its largest member's axis, whose row is then left out.
        """
        if not self._length.any():
            return np.empty((0, columns.size))
        runs, ray, is_row = self._runs, self._ray, self._length > 0
        axes = runs.place_of_largest(np.abs(ray))
        is_row[axes] = False
        mirror = ray.copy()
        mirror[axes] += np.sign(ray[axes])
        mirror /= 1 + np.abs(ray[axes])[runs.owner]
        _, j, places = np.intersect1d(self._members, columns, True, return_indices=True)
        i = np.flatnonzero(is_row)[:, None]
        reflection = (i == j) - (runs.owner[i] == runs.owner[j]) * ray[i] * mirror[j]
        rows = np.zeros((i.size, columns.size))
        rows[:, places] = reflection * (self._weight / np.sqrt(self._divisor))[j]
        return rows

    def count_rows(self) -> int:
        return int(np.count_nonzero(np.delete(self._length, self._runs.firsts)))

    def curvature(self, direction: Floats) -> float:
        return float(self._length @ self._split(direction)[1] ** 2)

    def reach(self, direction: Floats) -> Floats:
        """For each column, the step that takes its group to zero along the group's ray."""
        return 1 / self._per_column(
            np.maximum(-self._split(direction)[0], 0.0) + 0.0, direction.size
        )

    def model_error(self, move: Floats) -> Floats:
        """A bound on how far the gradient after this move is from its linear model."""
        along, across = self._split(move)
        left, turn = np.maximum(1 + along, 0.0), self._runs.norm(across)
        error = np.abs(across * along) / left + (turn / left) ** 2 * np.abs(
            self._ray + across / left
        )
        return self._per_column(np.where(left, self._weight * error, np.inf), move.size)

    def damped(self, direction: Floats, step: float, best: float, curvature: float) -> float:
        """The step, halved until it gains half of what the model does, whose minimum is `best`."""
        along, across = self._split(direction)
        turn, curved = self._runs.norm(across), self._length * across**2
        while curved.any():
            left = np.maximum(1 + step * along, 0.0)
            # The norms exceed their linear model by step²·curved over this. Nothing cancels.
            divisor = np.hypot(left, step * turn) + left
            unforeseen = curved @ (1 / np.maximum(divisor, EPS) - 0.5)
            if not step * unforeseen > 0.5 * curvature * (best - 0.5 * step):
                break
            step *= 0.5
        return step

    def pull(self, slope: Floats) -> Floats:
        """For each column, its group's ‖slope / weight‖. Above 1, a resting group enters."""
        return self._per_column(self._runs.norm(slope[self._members] / self._weight), slope.size)

    def steepest_ray(self, column: int, slope: Floats) -> tuple[Integers, Floats, float]:
        """The members of a resting group, the ray on which they gain most, and at what rate."""
        owner = self._runs.owner
        inside = owner == owner[self._members == column]
        members, weight = self._members[inside], self._weight[inside]
        pull = float(self.pull(slope)[column])
        return members, slope[members] / weight / pull / weight, pull - 1

    def leaders(self) -> Integers:
        """The first column of each resting group."""
        firsts = self._runs.firsts
        return np.asarray(self._members[firsts[self._length[firsts] == 0]])

    def _split(self, direction: Floats) -> tuple[Floats, Floats]:
        """Its parts along and across each ray, as shares of the group's length."""
        move = self._weight * direction[self._members] / self._divisor
        along = self._runs.sum(move * self._ray)
        return along, move - along * self._ray

    def _per_column(self, values: np.ndarray, size: int) -> Floats:
        spread = np.zeros(size)
        spread[self._members] = values
        return spread
