"""A path on a wide matrix: each batch is solved on a pool of likely columns.

One pass over the matrix then checks the whole batch (kernels/screen.py has the mathematics). From
the first point that fails, a new batch starts on a better pool.
"""

from collections.abc import Sequence

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.limits import may_pack
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import in_parallel, ranges, worth_using
from ssnfit.solver.certificate.points import Points, Start, Starts
from ssnfit.solver.certificate.rules import SOLVED, STATUS
from ssnfit.solver.methods.semismooth.engine import KernelEngine
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.follow import Follower
from ssnfit.solver.path.screening import bounds as screen
from ssnfit.solver.path.screening import packed

_POOL_SHARE = 1 / 160  # of the columns that a pass reads; then the pool costs less than it does
_FEWEST_CANDIDATES = 200
_MOST_GROWTH = 8  # of the columns that a pass must read, from one batch to the next


class ScreenedFollower(Follower):
    engine: KernelEngine
    engine_class = KernelEngine

    def __init__(
        self, problem: Problem, l1: Floats, l2: Floats, starts: Sequence[Start | None], threads: int
    ) -> None:
        super().__init__(problem, self.engine_class(problem), l1, l2, starts)
        loss, storage = problem.loss, problem.loss.operator.storage
        self._threads, self.batch_size = threads, screen.SINGLES
        self._column_cost = (
            storage.size / problem.n_features * (4 if isinstance(storage, Sparse) else 1)
        )
        self._candidates = max(_FEWEST_CANDIDATES, int(problem.n_features * _POOL_SHARE))
        self._bounds = screen.new_bounds(
            self.engine.penalty, loss.correlation, loss.targets[0], l1[0], loss.total_weight
        )
        self._attempt: Points | None = None  # at the next point, on a pool that proved too small
        self._pool_served = True
        self._may_pack = isinstance(storage, Dense) and may_pack(*storage.shape)
        self._packed: np.ndarray | None = None
        self._columns_read = 0

    def solve_batch(self, stop: int) -> None:
        given = [start[0] for start in [*self.recent, *self.starts[self.done : stop]] if start]
        wanted, lead = self._candidates + max(map(len, given)) // 2, len(self.recent)
        pool = screen.choose_pool(self._bounds, np.concatenate(given), wanted, self._pool_served)
        residuals = np.empty((lead + stop - self.done, self.problem.n_rows))
        found = self.engine.sweep(pool, *self.plan(stop), residuals=residuals)
        found = (found.part(lead, len(found)) if lead else found).by(Route.SCREENED)
        if self._attempt is not None:
            found = found.after(self._attempt)
        clean = self._count_clean(residuals[lead:], self.l1[self.done : stop])
        self.accept(found.part(0, clean))
        # A pool that failed early only grows, so every point is clean in the end.
        self._pool_served, self._attempt = 2 * clean >= len(found), None
        if self.done < stop:
            attempt = found.part(clean, clean + 1)
            self.starts[self.done] = attempt.support(0)
            if attempt.figures[0, STATUS] == SOLVED:
                self._attempt = attempt
            else:
                self._accept_unfinished(attempt)

    def _accept_unfinished(self, attempt: Points) -> None:
        """A point that ran out of steps gets no more, only its true residuals."""
        point = slice(self.done, self.done + 1)
        suspects = screen.choose_pool(self._bounds, np.empty(0, np.int64), 0, False)
        start = Starts.of(self.starts[point])
        found = self.engine.sweep(
            suspects, self.l1[point], self.l2[point], start, only_certify=True
        )
        self.accept(found.after(attempt))

    def _count_clean(self, residuals: Floats, l1: Floats) -> int:
        """How many leading points are proved optimal outside the pool."""
        unproved = screen.set_dual_points(self.engine.columns, self._bounds, residuals, l1)
        self._pack_if_worth_it(unproved.size)
        next_pass = min(self.problem.n_features, _MOST_GROWTH * unproved.size)
        self._candidates = max(_FEWEST_CANDIDATES, int(next_pass * _POOL_SHARE))
        threads = worth_using(self._threads, unproved.size * self._column_cost)
        parts = ranges(unproved.size, 1 if threads == 1 else 4 * threads)
        shares = [unproved[first:stop] for first, stop in parts]
        return min(in_parallel(self.read, shares, threads), default=len(l1))

    def read(self, unproved: Integers) -> int:
        if self._packed is not None:
            return packed.read_packed(self._packed, self._bounds, unproved)
        return screen.read_columns(self.engine.columns, self._bounds, unproved)

    def _pack_if_worth_it(self, unproved: int) -> None:
        """The copy costs about a pass, so it waits until two are spent or in sight."""
        problem, batches = self.problem, 1 + (len(self.l1) - self.done) // self.batch_size
        in_sight = self._columns_read + unproved * batches
        self._columns_read += unproved
        if not self._may_pack or in_sight < 1.5 * problem.n_features:
            return
        shape = -(-problem.n_features // screen.SINGLES), screen.SINGLES * problem.n_rows
        copy = self._packed = np.empty(shape, np.float32)

        def pack(part: tuple[int, int]) -> None:
            packed.pack(self.engine.columns, problem.norm, copy, *part)

        threads, self._may_pack = worth_using(self._threads, copy.size), False
        list(in_parallel(pack, ranges(len(copy), threads), threads))
