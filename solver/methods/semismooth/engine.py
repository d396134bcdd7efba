"""Points by the compiled kernels: the problem as their records, and their answers as `Points`."""

import time
from functools import partial

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import interruptibly, stop_flag
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Starts, Targets
from ssnfit.solver.linear.kernels import system
from ssnfit.solver.linear.kernels.traces import wanted_trace
from ssnfit.solver.methods.semismooth import newton
from ssnfit.solver.methods.semismooth.sweep import Sweep, solve_sweep
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.passes import copy_columns
from ssnfit.solver.model.matrices.sparse import Sparse, sparse_parts
from ssnfit.solver.model.penalties.pieces import PenaltyWeights
from ssnfit.solver.model.problem import Problem, norms_of

_METHODS = {"auto": newton.AUTO, "dssn": newton.DSSN, "pssn": newton.PSSN, "ssnal": newton.SSNAL}
_WAYS = {"auto": system.AUTO, "active": system.ACTIVE, "rows": system.ROWS, "cg": system.CG}
_NO_MATRIX = np.empty((0, 0))
_NO_SPARSE_PARTS = np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0)
_LONG_SWEEP = 1.5e9  # operations for Newton matrices: enough to keep Ctrl-C waiting


class KernelEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem, storage = problem, problem.loss.operator.storage
        self._dense, self._by_rows, self._slot = _NO_MATRIX, _NO_MATRIX, np.empty(0, np.int64)
        self._n_loaded, self._sparse = 0, _NO_SPARSE_PARTS
        above = storage.matrix if isinstance(storage, Sparse) else None
        if isinstance(storage, Dense) and storage.by_rows:
            # Columns are copied as they are needed. Pages that are never written cost no memory.
            self._dense, self._by_rows = np.empty(storage.shape[::-1]), storage.array
            self._slot = np.full(problem.n_features, -1)
        elif isinstance(storage, Dense):
            self._dense, self._slot = storage.contiguous, np.arange(problem.n_features)
            self._n_loaded = problem.n_features
        if problem.tikhonov is not None:
            above = sparse.csc_array(storage.shape) if above is None else above
            above = sparse.vstack([above, problem.tikhonov], format="csc")
        if above is not None:
            self._sparse = sparse_parts(above)
        self._make_records(0.0)

    def sweep(
        self,
        pool: Integers,
        l1: Floats,
        l2: Floats,
        starts: Starts,
        targets: Targets = FIRST_TARGET,
        *,
        residuals: Floats = _NO_MATRIX,
        only_certify: bool = False,
    ) -> Points:
        """As `Engine.sweep`. It fills a row of `residuals` for each point, if that has rows."""
        began, problem, spec = time.perf_counter(), self._problem, self._problem.spec
        if problem.tikhonov is not None and l2[0] != self._l2:
            self._make_records(l2[0])
        self.load(pool)
        plan = Sweep(
            problem.padded(problem.loss.targets[targets]),
            problem.target_norms[targets],
            problem.gram_rounding,
            l1,
            l2,
            starts.follows,
            starts.ends,
            np.searchsorted(pool, starts.indices),
            starts.values,
            starts.are_solutions,
            _METHODS[spec.method],
            min(spec.tol, c.LOOSEST_TOL),
            0 if only_certify else spec.max_iterations,
            spec.working_sets,
            wanted_trace(spec.criteria, spec.select is not None),
        )
        figures = np.zeros((len(l1), c.N_FIGURES))
        solve = partial(solve_sweep, self._system, self.penalty, pool, plan, figures, residuals)
        side, size = min(problem.n_rows, pool.size), problem.loss.operator.storage.size
        newton_work = side * (size * pool.size / problem.n_features + side**2 / 30)
        is_long = newton_work * min(len(l1), 5) > _LONG_SWEEP
        supports, steps = (
            interruptibly(lambda: solve(stop_flag())) if is_long else solve(stop_flag())
        )

        ends = np.zeros((2, len(l1) + 1), np.int64)
        ends[:, 1:] = figures[:, c.SUPPORT_END : c.TRACE_END + 1].T
        # The points are timed together, and share the time by their steps.
        effort = ends[1, 1:] - ends[1, :-1] + 1.0
        seconds = effort * ((time.perf_counter() - began) / effort.sum())
        indices, values = supports[:, 0].astype(np.int64), supports[:, 1].copy()
        points = Points(figures, ends[0], indices, values, ends[1], steps, seconds)
        return points.with_intercepts(problem.loss, targets).by(Route.SEMISMOOTH)

    def load(self, columns: Integers) -> None:
        """Make columns readable by the kernels. Only a row-major matrix needs them copied."""
        if self._n_loaded < len(self._dense):
            missing = columns[self._slot[columns] < 0]
            copy_columns(self._by_rows, missing, self._dense[self._n_loaded :])
            self._slot[missing] = self._n_loaded + np.arange(missing.size)
            self._n_loaded += missing.size

    def _make_records(self, l2: float) -> None:
        """With a Tikhonov matrix, √l2·Γ joins the rows, so they hold for one l2 alone."""
        problem, operator = self._problem, self._problem.operator(l2)
        norms = problem.norm if problem.tikhonov is None else norms_of(operator)
        self.columns = Columns(
            self._dense,
            self._by_rows,
            self._slot,
            *self._sparse,
            operator.centre,
            operator.row_factors,
            operator.n_samples,
            operator.centred,
        )
        self.penalty = PenaltyWeights(
            problem.l1_weight,
            problem.ridge_weight,
            problem.lower,
            problem.upper,
            problem.scale,
            norms,
        )
        self._system = system.new_system(self.columns, _WAYS[problem.spec.linear_solver])
        self._l2 = l2
