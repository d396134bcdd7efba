"""The figures of a point, with bounds on its error that need no factor of H.

For a subgradient −v at x, the error e obeys eᵀHe ≤ vᵀe, and the objective is within ½vᵀH⁻¹v of its
minimum. A floor under H bounds both. Where the floor is far too low, a Newton step carries most of
v, and the floor need only bound what the step leaves.
"""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, EPS, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.methods.imaging.floors import NO_FLOOR, Floor
from ssnfit.solver.methods.imaging.newton import Newton
from ssnfit.solver.methods.imaging.terms import part
from ssnfit.solver.model.problem import Problem

_MOST_PRODUCTS, _MOST_ROUNDS = 1500, 6  # for one accurate solve
_UNLUCKY = 2e-3  # a random probe has less than this along a given direction once in 600 times


class Proof:
    def __init__(self, problem: Problem, newton: Newton, floor: Floor) -> None:
        self._newton, self._floor, self._quadratic = newton, floor, newton.systems.quadratic
        self._x, self._pieces = newton.x, newton.pieces
        self._face = self._pieces.face(newton.x, newton.slope)
        self._target_norm = float(problem.target_norms[0])
        self.figures = self._measure(problem)
        if not newton.face.members.size:  # nothing is free, and any violation is rounding
            self._record(floor, 0.0, 0.0)
        elif floor.value:
            self._bound_by_floor()

    def examine(self) -> None:
        """Tighten the bounds by a Newton step."""
        if not self._step_on_face():
            self._step_with_ties()

    def _measure(self, problem: Problem) -> Floats:
        quadratic, face, x = self._quadratic, self._face, self._x
        figures, residual, members = np.zeros(c.N_FIGURES), self._newton.residual, face.members
        squares = figures[c.SQUARED_ERROR] = residual @ residual
        ridge = quadratic.l2 * quadratic.ridge.squared_length(x)
        figures[c.OBJECTIVE] = 0.5 * (squares + ridge) + self._pieces.value(x)
        magnitude = figures[c.MAGNITUDE] = self._target_norm + quadratic.norms @ np.abs(x)
        worst = np.max(np.abs(face.violation) / quadratic.norms[members], initial=0.0)
        figures[c.KKT_RELATIVE] = worst / c.kkt_unit(self._target_norm, magnitude)
        metric = problem.scale[members] ** 2
        miss = face.x - self._pieces.on(members).prox(
            metric * face.x + face.violation + face.tilt, metric
        )
        figures[c.KKT_RESIDUAL] = np.sqrt(metric @ miss**2)
        figures[c.SUBOPTIMALITY] = figures[c.OBJECTIVE]
        figures[c.DUALITY_GAP] = figures[c.COEFFICIENT_ERROR] = np.inf
        figures[c.HAT_TRACE] = np.nan
        return figures

    def _bound_by_floor(self) -> None:
        members, right = self._face.members, self._face.violation
        if self._floor.is_level_free and members.size < self._x.size:
            return  # only the held pixels fix the level, and the step tests whether they stay
        floor = self._floor_on(members)
        if floor.value:
            root = np.sqrt(part(floor.metric, members))
            noise = 2 * EPS * np.sqrt(self.figures[c.SQUARED_ERROR])
            size = np.linalg.norm(right / root) + noise * np.max(
                self._quadratic.norms[members] / root
            )
            self._record(floor, size / floor.value**0.5, size / floor.value)

    def _step_on_face(self) -> bool:
        """False if the step, or the doubt about it, would change some pixel's piece."""
        face, floor = self._face, self._floor_on(self._face.members, may_probe=True)
        if not floor.value:
            return True  # a larger face could only be weaker
        allowed = 0.2 * COEFFICIENT_TOLERANCE * self._length(floor) * floor.value
        step, change, left = self._solve(face.members, face.violation, floor, allowed)
        moved, slope = face.x + step, self._newton.slope - change
        if (moved < face.low).any() or (moved > face.high).any():
            return False
        doubt = left / floor.value**0.5
        margins = self._margins(slope)[~face.is_member]
        # A floor that holds for all pixels needs no margin beyond optimality itself.
        if margins.min(initial=np.inf) < (0.0 if floor is self._floor else doubt):
            return False
        length = np.linalg.norm(np.sqrt(part(floor.metric, face.members)) * step)
        reach = np.sqrt(abs(step @ change[face.members])) + doubt
        self._record(floor, reach, length + left / floor.value)
        return True

    def _step_with_ties(self) -> None:
        """Count the pixels that are barely held as free, and bound the error through eᵀHe."""
        face, clear = self._face, c.CLEAR_MARGIN * self._target_norm
        members = np.flatnonzero(face.is_member | (self._margins(self._newton.slope) <= clear))
        floor, right = self._floor_on(members, may_probe=True), np.zeros(self._x.size)
        if not floor.value or (floor.is_level_free and members.size > face.members.size):
            return
        right[face.members] = face.violation
        allowed = 0.2 * COEFFICIENT_TOLERANCE * self._length(floor) * floor.value
        step, change, left = self._solve(members, right[members], floor, allowed)
        reach = np.sqrt(abs(step @ change[members])) + left / floor.value**0.5
        if reach <= clear:
            self._record(floor, reach, reach / floor.value**0.5)

    def _margins(self, slope: Floats) -> Floats:
        """An error e cannot release a held pixel while √(eᵀHe) is below its margin."""
        return -self._pieces.whole.excess(self._x, slope) / np.sqrt(self._quadratic.diagonal)

    def _floor_on(self, members: Integers, may_probe: bool = False) -> Floor:
        """For errors that are zero on all other pixels."""
        floor, held, tilt = self._floor, 1 - members.size / self._x.size, self._face.tilt
        if floor.is_level_free and held:
            floor = Floor(floor.value * held, floor.metric)
        elif floor.is_level_free and abs(tilt.sum()) > 1e-13 * np.abs(tilt).sum():
            return NO_FLOOR  # the ℓ1 term leans to one side, so the levels are not equally good
        scaled = part(floor.metric, members) / self._quadratic.diagonal[members]
        if floor.value * scaled.min() >= LEAST_WEIGHT or not may_probe:
            return floor
        if floor.is_level_free:
            return self._probe(members, Floor(0.0, np.asarray(self._quadratic.unit), True))
        return self._probe(members, Floor(0.0, self._quadratic.diagonal))

    def _probe(self, members: Integers, floor: Floor) -> Floor:
        """H⁻¹z is at least as long as z's part along the weakest direction, over its curvature."""
        root = np.sqrt(part(floor.metric, members))
        probe = root * np.random.default_rng(0).standard_normal(members.size)
        answer, _, left = self._solve(members, probe, floor, 0.5 * _UNLUCKY)
        length = float(np.linalg.norm(root * answer))
        if left < _UNLUCKY and c.sees_weakest(0.0, length / members.size**0.5):
            return replace(floor, value=(_UNLUCKY - left) / length)
        return floor

    def _solve(
        self, members: Integers, right: Floats, floor: Floor, allowed: float
    ) -> tuple[Floats, Floats, float]:
        """H⁻¹·right on the members; H times that, on all pixels; and the true residual's norm."""
        systems, quadratic = self._newton.systems, self._quadratic
        root, system = np.sqrt(part(floor.metric, members)), systems.on(members)
        step, change, stop = (
            np.zeros(self._x.size),
            np.zeros(self._x.size),
            systems.products + _MOST_PRODUCTS,
        )
        left = np.inf
        for remaining in reversed(range(_MOST_ROUNDS + 1)):
            residual = right - change[members]
            if floor.is_level_free:
                residual -= residual.mean()
            before, left = left, float(np.linalg.norm(residual / root))
            is_slow = not left < 0.1 * before
            if (
                left <= allowed
                or not remaining
                or systems.products >= stop
                or (is_slow and not systems.is_single)
            ):
                break
            if is_slow:
                systems.is_single = False
                system = systems.on(members)
            accuracy = max(0.3 * allowed / left, 1e-4 if systems.is_single else 1e-10)
            step[members] += system.solve(residual, min(accuracy, 0.01), stop - systems.products)[0]
            if floor.is_level_free:
                step -= step.mean()
            change = quadratic.unit * quadratic.times(step)
        return step[members], change, left

    def _length(self, floor: Floor) -> float:
        return float(np.linalg.norm(np.sqrt(floor.metric) * self._x))

    def _record(self, floor: Floor, reach: float, error: float) -> None:
        """`reach` bounds √(vᵀH⁻¹v), and `error` the length of e in the floor's metric."""
        relative = np.divide(error, self._length(floor)) if error else 0.0
        bounds = (
            (c.DUALITY_GAP, 0.5 * reach**2),
            (c.SUBOPTIMALITY, 0.5 * reach**2),
            (c.COEFFICIENT_ERROR, relative),
        )
        for figure, bound in bounds:
            self.figures[figure] = min(self.figures[figure], bound)
