"""Semismooth Newton on the primal equation, damped and projected so that it always converges.

A step solves the Newton system of the face inexactly, with a proximal term that fades as steps
succeed, and clips the result to the face. It must gain a fixed share of what a proximal gradient
step is sure to gain, or else that step is taken.

Under a weak penalty the pixels of a step cancel each other, so clipping a few ruins it. A careful
step then holds those at their bounds and solves again for the others, until little is lost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS, LEAST_WEIGHT
from ssnfit.solver.certificate.rules import OUT_OF_STEPS, SOLVED
from ssnfit.solver.methods.imaging.pieces import Face, Pieces
from ssnfit.solver.methods.imaging.system import System, Systems
from ssnfit.solver.methods.imaging.terms import part

_PRODUCTS_PER_ITERATION = 100  # on average, of max_iterations
_FIRST_DAMPING, _FIRST_DAMPING_IF_WARM = 0.1, 0.02  # of the metric
_SHARES = 0.4 ** np.arange(1, 8)  # of a step, in the order tried
_SUFFICIENT = 1e-4
# The accuracy and the products of a solve, while the face keeps changing.
_HASTILY, _CAREFULLY = (0.1, 25), (0.02, 100)
_SETBACKS = 3  # steps that were cut short, after which the rest are careful
_MOST_ROUNDS = 20
_AT_LENGTH = 1000  # products, once it has settled
# How far the new slope may be from the predicted, as a share of the violation before the step.
_SURPRISE_IN_SINGLE, _SURPRISE_IN_DOUBLE = 0.03, 0.3


class _Move(NamedTuple):
    x: Floats  # of the face's members
    change: Floats  # H times the move, there
    gain: float


class Newton:
    def __init__(self, systems: Systems, pieces: Pieces, x: Floats, max_iterations: int) -> None:
        self.systems, self.pieces, self.x = systems, pieces, x
        self._quadratic = quadratic = systems.quadratic
        self._max_iterations = max_iterations
        self._damping = _FIRST_DAMPING_IF_WARM if x.any() else _FIRST_DAMPING
        if pieces.is_smooth and quadratic.l2:
            self._damping = LEAST_WEIGHT
        self._lipschitz = 1.0  # of the slope, in the metric. It doubles until it is true enough
        target = quadratic.misfit.target
        self._target_norm = float(np.linalg.norm(target)) or 1.0
        typical_slope = np.sqrt(target @ target / target.size) * quadratic.norms + pieces.threshold
        self._noise = 4 * EPS * typical_slope
        self._setbacks = 0
        self._was_member: np.ndarray | None = None
        self.trace: list[tuple[float, float, int]] = []
        self.inverse_norm = 0.0  # of H, in the metric: the most that a late step has shown
        self.is_spent = False  # rounding or the limits allow no further step
        self._look()

    def run(self, shortfall: Callable[["Newton"], float]) -> int:
        """Step until the factor by which the violation must still fall is 1. Returns a status."""
        while not self.is_spent and self.face.violation.any() and (factor := shortfall(self)) > 1:
            most = _PRODUCTS_PER_ITERATION * self._max_iterations - self.systems.products
            if len(self.trace) >= self._max_iterations or most <= 0:
                self.is_spent = True
                return OUT_OF_STEPS
            self._step(0.5 / factor, most)
        return SOLVED

    def move_to(self, x: Floats) -> None:
        self.x = x
        self._look()

    def _look(self) -> None:
        self.residual, self.slope = self._quadratic.residual_and_slope(self.x)
        self.face = face = self.pieces.face(self.x, self.slope, self._noise)
        self._root = root = np.sqrt(part(self._quadratic.metric, face.members))
        self.worst = float(
            np.max(np.abs(face.violation) / self._quadratic.norms[face.members], initial=0)
        )
        self.violation_norm = float(np.linalg.norm(face.violation / root))

    def _step(self, enough: float, most: int) -> None:
        face, root, systems = self.face, self._root, self.systems
        system = systems.on(face.members, self._damping)
        accuracy, usual = self._effort(face)
        step, _ = system.solve(face.violation, max(accuracy, enough), min(usual, most))
        length = float(np.linalg.norm(root * step))
        self.inverse_norm = max(0.5 * self.inverse_norm, length / self.violation_norm)

        share, move = self._search(system, face, step)

        before, self.x[face.members] = self.violation_norm, move.x
        self._look()
        self.trace.append((self.worst / self._target_norm, float(share), face.members.size))
        expected = face.violation + face.tilt - move.change
        surprise = float(np.linalg.norm((self.slope[face.members] - expected) / root)) / before
        is_stuck = length <= 2 * EPS * np.linalg.norm(root * move.x)
        if systems.is_single:
            systems.is_single = surprise <= _SURPRISE_IN_SINGLE and not is_stuck
        else:
            self.is_spent = bool(is_stuck or not surprise <= _SURPRISE_IN_DOUBLE)

    def _effort(self, face: Face) -> tuple[float, int]:
        """How well to solve, and within how many products. A face that will change needs less."""
        earlier, self._was_member = self._was_member, face.is_member
        if self.pieces.is_smooth:
            changed = 0.0
        elif earlier is None:
            changed = 1.0
        else:
            changed = np.count_nonzero(earlier != face.is_member) / face.members.size
        finest = 1e-4 if self.systems.is_single else 1e-7
        roughly, briefly = _HASTILY if self._setbacks < _SETBACKS else _CAREFULLY
        return min(max(30 * changed, finest), roughly), briefly if changed else _AT_LENGTH

    def _search(self, system: System, face: Face, step: Floats) -> tuple[float, _Move]:
        """The share of the step that is taken, and the move. The damping follows its success."""
        needed = _SUFFICIENT * self.violation_norm**2 / self._lipschitz
        promised, move = (
            0.5 * float(step @ face.violation),
            self._move_to(system, face, face.x + step),
        )
        fading = 0.1 if move.gain >= 0.95 * promised else 0.5 if move.gain >= 0.3 * promised else 1
        if self._setbacks >= _SETBACKS and fading > 0.1:
            move, fading = self._mend(system, face, step, move, 0.98 * promised), 0.3
        if move.gain >= needed:
            self._damping = max(fading * self._damping, LEAST_WEIGHT)
            return 1.0, move
        self._damping, self._setbacks = min(2 * self._damping, 1.0), self._setbacks + 1
        for share in _SHARES:
            move = self._move_to(system, face, face.x + share * step)
            if move.gain >= needed:
                return share, move
        while True:
            step = face.violation / (self._lipschitz * self._root**2)
            move = self._move_to(system, face, face.x + step)
            length = np.linalg.norm(self._root * (move.x - face.x))
            if not move.gain < 0.25 * self._lipschitz * length**2:
                return 0.0, move
            self._lipschitz *= 2

    def _mend(self, system: System, face: Face, step: Floats, move: _Move, enough: float) -> _Move:
        """The best move on ever smaller faces."""
        best, unclipped, is_free = move, face.x + step, np.ones(step.size, bool)
        for _ in range(_MOST_ROUNDS):
            is_clipped = unclipped != move.x
            is_free &= ~is_clipped
            if best.gain >= enough or not (is_clipped.any() and is_free.any()):
                break
            smaller, unclipped = (
                self.systems.on(face.members[is_free], self._damping),
                move.x.copy(),
            )
            unclipped[is_free] += smaller.solve(
                (face.violation - move.change)[is_free], *_CAREFULLY
            )[0]
            move = self._move_to(system, face, unclipped)
            best = max(best, move, key=lambda each: each.gain)
        return best

    @staticmethod
    def _move_to(system: System, face: Face, unclipped: Floats) -> _Move:
        x = np.clip(unclipped, face.low, face.high)
        step = x - face.x
        change = system.times(step)
        return _Move(x, change, float(step @ face.violation - 0.5 * (step @ change)))
