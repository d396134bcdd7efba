"""Mehrotra's interior-point method. It only has to show the face; `face` gives the answer.

Each finite end of a multiplier's range is a *side*. It has the *room* that is left before that
end, and a *slack*, the part of the row's gap that points that way. Their product falls to zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.saddle import Factor, Saddle
from ssnfit.solver.methods.multipliers.cones import Cones
from ssnfit.solver.methods.multipliers.face import RowFace
from ssnfit.solver.model.terms.program import Pair, Program

_WEIGHT, _CAREFUL_WEIGHT = 1e-9, 1e-12  # proximal terms, which change the steps but not the end
_LONG_CHAIN = 200
_FIRST_BARRIER, _CAREFUL_BARRIER = 0.1, 1e4  # large multipliers can jam a start at the first


class Guess(NamedTuple):
    point: Pair
    face: RowFace
    barrier: float  # the mean product of room and slack
    step: float


class _Direction(NamedTuple):
    z: Floats
    y: Floats
    room: Floats
    slack: Floats
    pulls: Floats
    heights: Floats


class Interior:
    def __init__(self, whole: Program, is_careful: bool) -> None:
        self._fold(whole)
        program = self._program
        self._saddle = saddle = Saddle(program.matrix)
        self._pivots = is_careful and saddle.is_banded
        tops, bottoms = np.flatnonzero(program.high < np.inf), np.flatnonzero(program.low > -np.inf)
        self._rows = np.concatenate([tops, bottoms])
        signs = np.repeat([1.0, -1.0], [tops.size, bottoms.size])
        self._ends = np.concatenate([program.high[tops], -program.low[bottoms]])
        weight = _CAREFUL_WEIGHT if is_careful else _WEIGHT
        self._ridge = self._curvature + weight
        self._sums = sparse.csr_array(
            (signs, (self._rows, np.arange(self._rows.size))), (program.knots.size, self._rows.size)
        )
        # From the sides to their rows, with signs and without, and from a multiplier to its rooms.
        self._plain_sums, self._spread = abs(self._sums), -self._sums.T.tocsr()
        is_equality = program.is_hard & (program.low == -program.high)
        gives = np.where(is_equality, weight, 1e-5 * weight)
        self._floor = gives * (program.is_hard & ~saddle.is_independent)
        self._is_linear = not (whole.compliance.any() or program.norms.count)
        self._has_stumbled = False
        self._start(_CAREFUL_BARRIER if is_careful else _FIRST_BARRIER)

    def guesses(self) -> Iterator[Guess]:
        """One for each step, without end."""
        while True:
            room, slack, cones = self._room, self._slack, self._cones
            step = self._advance()
            # Tapia's indicator: of a room and its slack, the one that ends at zero falls faster.
            at_end = self._room * slack < self._slack * room
            ends = np.sign(self._sums @ at_end).astype(np.int8)
            point = Pair(self._z, self._y, self._cones.pulls)
            face = RowFace(ends, self._cones.are_moving(cones))
            yield Guess(point, face, self._barrier(self._room, self._slack), step)

    def _fold(self, whole: Program) -> None:
        """Squares of single coefficients, as of a ridge or a signal, need no multipliers here."""
        singles, (height, width) = whole.matrix.singles, whole.matrix.shape
        is_square = (whole.compliance > 0) & (whole.low == -np.inf) & (whole.high == np.inf)
        self._squares = rows, columns, entries = singles.where(is_square[singles.rows])
        stiffness = entries / whole.compliance[rows]
        self._curvature: np.ndarray = np.bincount(columns, stiffness * entries, width)
        self._pull: np.ndarray = np.bincount(columns, stiffness * whole.knots[rows], width)
        self._whole, self._kept = whole, np.delete(np.arange(height), rows)
        self._program = whole.with_rows(self._kept) if rows.size else whole

    def unfolded(self, guess: Guess) -> tuple[Pair, RowFace]:
        """For all the program's rows."""
        whole, (rows, columns, entries), (z, own, pulls) = self._whole, self._squares, guess.point
        y, ends = np.empty(whole.knots.size), np.zeros(whole.knots.size, np.int8)
        y[self._kept], ends[self._kept] = own, guess.face.ends
        y[rows] = (entries * z[columns] - whole.knots[rows]) / whole.compliance[rows]
        return Pair(z, y, pulls), RowFace(ends, guess.face.moving)

    def _start(self, least_barrier: float) -> None:
        """At a least-squares fit of the rows, with every product of room and slack the same."""
        program, rows = self._program, self._rows
        is_limit = program.is_hard & ((program.low == 0) | (program.high == 0))
        compliance = np.where(program.compliance > 0, program.compliance, 1.0)
        compliance[is_limit] = np.maximum(program.knots[is_limit] ** 2, 1.0)
        factor = self._saddle.factor(self._ridge + 1e-6, compliance)
        self._z, _ = factor.solve(self._pull, program.knots)
        gaps, self._room = program.gaps(self._z), self._ends.copy()
        has_room = self._room > 0
        sizes = np.abs(gaps[rows])
        typical = (sizes * np.minimum(self._room, 1.0))[has_room]
        barrier = max(float(typical.mean()) if typical.size else 0.0, least_barrier)
        # Along a chain of limits, such as a rising curve's, the multipliers add up.
        chained = np.count_nonzero(is_limit) - np.count_nonzero(
            is_limit[program.matrix.singles.rows]
        )
        barrier = max(barrier, chained / _LONG_CHAIN)
        self._room[~has_room] = barrier / np.maximum(sizes[~has_room], 1.0)
        self._slack = barrier / self._room
        self._y = self._sums @ (self._ends - self._room)
        self._cones = Cones.centred(program.norms, self._z, barrier)

    def _advance(self) -> float:
        program, room, slack, cones = self._program, self._room, self._slack, self._cones
        softness = slack / room
        compliance = program.compliance + self._plain_sums @ softness + self._floor
        factor = self._factor(compliance)
        f = (
            self._pull
            - self._curvature * self._z
            - program.forces(Pair(self._z, self._y, cones.pulls))
        )
        g = program.compliance * self._y - program.gaps(self._z)

        def direction(aim: float, aims: Floats | None) -> _Direction:
            """`aims` are the products of room and slack to reach, over the rooms."""
            right = g if aims is None else g + self._sums @ aims
            dz, dy = factor.solve(f, np.append(right, cones.right_side(aim)) if cones else right)
            d_room = self._spread @ dy[: g.size]
            d_slack = -slack if aims is None else aims - slack
            d_slack -= softness * d_room
            return _Direction(dz, dy[: g.size], d_room, d_slack, *cones.steps(aim, dy[g.size :]))

        bold, barrier = direction(0.0, None), self._barrier(room, slack)
        primal, dual = self._reach(bold, 1.0)
        after = (room + dual * bold.room) @ (slack + primal * bold.slack)
        after += cones.moved(primal, bold.z, bold.pulls, bold.heights).product
        aim = barrier * min(float(after) / (barrier * self._count), 1.0) ** 3
        if self._has_stumbled:  # Mehrotra's correction can go round in circles
            aim = max(aim, 0.3 * barrier)
            step = direction(aim, aim / room)
        else:
            step = direction(aim, (aim - bold.room * bold.slack) / room)
        primal, dual = self._reach(
            step, 0.85 + 0.149 * min(primal, dual) * (not self._has_stumbled)
        )
        self._z, self._slack = self._z + primal * step.z, slack + primal * step.slack
        self._y, self._room = self._y + dual * step.y, room + dual * step.room
        self._cones = cones.moved(primal, step.z, step.pulls, step.heights)
        self._has_stumbled = (
            not self._has_stumbled and self._barrier(self._room, self._slack) > 0.95 * barrier
        )
        return min(primal, dual)

    def _factor(self, compliance: Floats) -> Factor:
        if not self._cones:
            return self._saddle.factor(self._ridge, compliance, self._pivots)
        rows = self._cones.scaling @ self._program.norms.as_rows(self._ridge.size)
        saddle = Saddle(self._program.matrix.above(rows))
        compliance = compliance + _WEIGHT * (compliance == 0)
        return saddle.factor(self._ridge, np.append(compliance, np.ones(rows.shape[0])))

    def _reach(self, step: _Direction, share: float) -> tuple[float, float]:
        """The lengths of the steps in z and in y. Only a linear program can take two."""
        primal = -float((step.slack / self._slack).min(initial=0.0))
        dual = -float((step.room / self._room).min(initial=0.0))
        if not self._is_linear:
            primal = dual = max(primal, dual, self._cones.haste(step.z, step.pulls, step.heights))
        return share / max(primal, share), share / max(dual, share)

    @property
    def _count(self) -> int:
        return self._rows.size + self._program.norms.count

    def _barrier(self, room: Floats, slack: Floats) -> float:
        return (float(room @ slack) + self._cones.product) / self._count
