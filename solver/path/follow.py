"""The one routine that follows a path, for single fits, paths and the folds of cross-validation.

Points are solved in batches. Each batch is led by the last two solutions, from which the engine
predicts the next.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate.points import COLD, Points, Start, Starts, join
from ssnfit.solver.certificate.rules import STATUS
from ssnfit.solver.methods.numpy_engine import Engine
from ssnfit.solver.model.problem import Problem

FIRST_BATCH = 16
_BATCH_SECONDS = 0.25  # batches stop growing here, so that progress is reported


class Follower:
    """Solves every point on all the columns."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        l1: Floats,
        l2: Floats,
        starts: Sequence[Start | None],
    ) -> None:
        """A point without a start goes on from the one before."""
        self.problem, self.engine, self.l1, self.l2 = problem, engine, l1, l2
        self.starts = [starts[0] or COLD, *starts[1:]]
        self.parts: list[Points] = []
        self.done, self.batch_size = 0, FIRST_BATCH
        self.recent: list[Start] = []

    def run(self, report: Callable[[int], None]) -> Points:
        """`report` hears how many points are done."""
        while self.done < len(self.l1):
            self.advance(len(self.l1))
            report(self.done)
        return join(self.parts)

    def advance(self, stop: int) -> None:
        """Try one batch, of points before this one."""
        stop_if_interrupted()
        self.solve_batch(min(stop, self._batch_end()))

    def solve_batch(self, stop: int) -> None:
        began, first = time.perf_counter(), self.done
        if self.problem.tikhonov is not None and self.l2[first] != self.l2[first - 1]:
            self._forget_recent()
        found = self.engine.sweep(np.arange(self.problem.n_features), *self.plan(stop))
        self.accept(found.part(len(self.recent), len(found)) if self.recent else found)
        self.batch_size *= 4 if time.perf_counter() - began < _BATCH_SECONDS / 4 else 1

    def plan(self, stop: int) -> tuple[Floats, Floats, Starts]:
        """The strengths and starts of a batch. The recent points lead it, and take no steps."""
        points = slice(self.done - len(self.recent), stop)
        starts = Starts.of([*self.recent, *self.starts[self.done : stop]])
        return self.l1[points], self.l2[points], starts

    def accept(self, found: Points) -> None:
        count = len(found)
        if not count:
            return
        self.parts.append(found)
        self.done += count
        latest = [found.support(point) for point in range(max(count - 2, 0), count)]
        self.recent = [*self.recent, *latest][-2:]
        if found.figures[-2:, STATUS].any():
            self._forget_recent()

    def _batch_end(self) -> int:
        """A batch does not cross from l1 > 0 to l1 = 0, nor change the weight of Tikhonov rows."""
        window = slice(self.done, self.done + self.batch_size)
        kind = self.l1[window] > 0 if self.problem.tikhonov is None else self.l2[window]
        return self.done + (int(np.argmax(kind != kind[0])) or len(kind))

    def _forget_recent(self) -> None:
        """Start the next point from the last one as it stands, with no prediction."""
        if self.recent and self.done < len(self.starts):
            self.starts[self.done] = self.starts[self.done] or self.recent[-1]
        self.recent = []
