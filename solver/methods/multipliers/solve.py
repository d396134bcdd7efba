"""One program, from an earlier face or from the interior, until the certificate accepts a point."""

import contextlib
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.multipliers import admissible, measure
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.multipliers.face import RowFace, settle, tidied
from ssnfit.solver.methods.multipliers.interior import Interior
from ssnfit.solver.model.terms.program import Pair, Program

_WARM_ROUNDS, _ROUNDS = 8, 4
_NEAR, _VERY_NEAR, _EXHAUSTED = 1e-5, 1e-12, 1e-30  # barriers
_MENDABLE = 2  # changes in a step, below which Newton's method is worth a try
_RETRY = 0.03  # how far the barrier must fall before the next try
_PATIENCE = 15  # steps in which the barrier must halve

Start = tuple[Pair, RowFace]


class Verdict(NamedTuple):
    point: Pair
    face: RowFace
    figures: Floats
    trace: list[tuple[float, float, int]]

    @property
    def is_proved(self) -> bool:
        return bool(c.has_converged(self.figures, c.LOOSEST_TOL))

    @property
    def shortfall(self) -> float:
        return 0.0 if self.is_proved else EPS + float(self.figures[c.KKT_RELATIVE])


@np.errstate(all="ignore")
def solve(program: Program, start: Start | None, max_iterations: int) -> Verdict:
    """If no point is proved, the best is returned."""
    search = _FaceSearch(program)
    has_sides = program.norms.count or np.isfinite([program.low, program.high]).any()
    # A linear program's faces are vertices, and Newton's method cannot step between those.
    if start is not None:
        rounds = _WARM_ROUNDS if program.compliance.any() else 1
        search.finish(*start, rounds)
    if not has_sides and not search.best.is_proved:
        search.finish(search.best.point, search.best.face, 1)
    status = c.BROKE_DOWN
    for is_careful in (False, True) if has_sides else ():
        if status == c.BROKE_DOWN and not search.best.is_proved:
            status = search.from_interior(is_careful, max_iterations)
    if not np.isfinite(search.best.figures[c.KKT_RELATIVE]):  # nothing came of it
        search.best.figures[:] = measure(program, search.best.point)
    search.best.figures[c.STATUS] = c.SOLVED if search.best.is_proved else status
    return search.best


class _FaceSearch:
    def __init__(self, program: Program) -> None:
        self._program, self._trace = program, list[tuple[float, float, int]]()
        (height, width), norms = program.matrix.shape, program.norms
        origin = Pair(np.zeros(width), np.zeros(height), np.zeros(norms.columns.size))
        face = RowFace(np.zeros(height, np.int8), np.zeros(norms.count, bool))
        self.best = Verdict(origin, face, np.full(c.N_FIGURES, np.inf), self._trace)

    def from_interior(self, is_careful: bool, max_iterations: int) -> int:
        """Returns how the method ended."""
        status, barriers, tried, last = c.BROKE_DOWN, list[float](), np.inf, None
        tolerated = _MENDABLE if self._program.compliance.any() else 0
        with contextlib.suppress(Unsolvable):
            interior = Interior(self._program, is_careful)
            for guess in interior.guesses():
                stop_if_interrupted()
                barriers.append(barrier := guess.barrier)
                if not (barrier > _EXHAUSTED and np.isfinite(guess.point.z).all()):
                    break
                self._trace.append((barrier, guess.step, guess.face.size))
                changes = guess.face.changes_from(last.face) if last else np.inf
                is_steady = barrier <= _NEAR and changes <= tolerated
                last = guess
                if (is_steady or barrier <= _VERY_NEAR) and barrier <= _RETRY * tried:
                    tried = barrier
                    if self.finish(*interior.unfolded(guess), _ROUNDS, is_careful):
                        return c.SOLVED
                if len(barriers) >= max_iterations:
                    status = c.OUT_OF_STEPS
                    break
                if len(barriers) > _PATIENCE and barrier > 0.5 * barriers[-1 - _PATIENCE]:
                    break
        if last is not None:
            point, face = interior.unfolded(last)
            if self.finish(point, face, _ROUNDS, is_careful):
                return c.SOLVED
            self._offer(admissible(self._program, point), face)
        return c.SOLVED if tried <= _VERY_NEAR and status == c.BROKE_DOWN else status

    def finish(self, start: Pair, guess: RowFace, rounds: int, is_careful: bool = False) -> bool:
        program = self._program
        with contextlib.suppress(Unsolvable):
            for point, face, is_steady in settle(program, start, guess, rounds, is_careful):
                stop_if_interrupted()
                # At an exact fit every multiplier is 0, which refinement only approaches.
                for y in (point.y, np.zeros(point.y.size)) if is_steady else ():
                    if not self.best.is_proved:
                        self._offer(tidied(program, point._replace(y=y)), face)
                left = min(self.best.figures[c.KKT_RELATIVE], 1.0)
                self._trace.append((left, 1.0, face.size))
                if self.best.is_proved:
                    break
        return self.best.is_proved

    def _offer(self, point: Pair, face: RowFace) -> None:
        offered = Verdict(point, face, measure(self._program, point), self._trace)
        if offered.shortfall < self.best.shortfall:
            self.best = offered
