"""A problem as the method's records, and its answers as `Points`."""

import ctypes
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import interruptibly, stop_flag, stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    LOWER,
    NORM,
    SCALE,
    UPPER,
)
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Targets
from ssnfit.solver.linear.kernels.traces import wanted_trace
from ssnfit.solver.methods.active_set import state as s
from ssnfit.solver.methods.active_set.sweep import solve_run
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses import compiled
from ssnfit.solver.model.losses.compiled_coupled import COMPILED
from ssnfit.solver.model.losses.loss import CoupledLoss, Loss
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.losses.squared import Squared
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.design import INTERCEPT_COLUMN, Design
from ssnfit.solver.model.matrices.outputs import ForEachOutput
from ssnfit.solver.model.matrices.sparse import Sparse, sparse_parts
from ssnfit.solver.model.penalties.runs import Runs
from ssnfit.solver.model.problem import Problem

_LONG_POINT = 2e9  # operations for a Newton matrix: enough to keep Ctrl-C waiting
_USUAL_ITERATIONS, _LOOSE_ITERATIONS = 70.0, 15.0  # of conjugate gradients for a point, until known
_PANEL_ENTRIES = 2**20
_NO_TARGETS, _NO_START = np.empty((0, 0)), np.empty(0)
_NO_SPARSE_PARTS = np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0)


class ActiveSet:
    """It keeps its factor from one run to the next, so it serves one thread."""

    def __init__(self, problem: Problem, glm: Glm | None = None) -> None:
        """Without a `glm` the loss is the problem's own least squares."""
        self._problem, self._glm, operator = problem, glm, problem.loss.operator
        self._n_levels, self._n_outputs = (glm.n_levels, glm.loss.n_outputs) if glm else (0, 1)
        self._scale = glm.typical_curvature if glm else 1.0
        self._failure: BaseException | None = None
        self._order, ends, weight = _lay_out(problem, self._n_levels)
        self._table = self._new_table(weight)
        self._history = np.zeros((3, ends.size + 2))
        self._history[:, -2] = range(3)
        matrix = glm.columns if glm else ForEachOutput(operator.storage, operator.centre, 1)
        self._state = s.new_state(
            self._new_design(matrix),
            self._new_rows(),
            self._table,
            ends,
            self._order is not None,
            self._n_levels,
            math.sqrt(
                problem.loss.total_weight if glm else operator.root_weights @ operator.root_weights
            ),
            problem.gram_rounding,
            np.nan if problem.spec.sum_to is None else problem.spec.sum_to,
            1.0 if problem.spec.sum_to is None else float(problem.norm.min()),
            _LOOSE_ITERATIONS if problem.spec.max_gap else _USUAL_ITERATIONS,
        )

    def follow(
        self,
        l1: Floats,
        l2: Floats,
        start: Floats | None,
        levels: Floats | None = None,
        targets: Targets | None = None,
    ) -> Points:
        """Some first points of a path, of which the last may be unproved.

        With no feasible `start` it goes on from the last. With `targets` each point has its own.
        """
        began, problem, spec = time.perf_counter(), self._problem, self._problem.spec
        first, rows, norms = _NO_START, _NO_TARGETS, problem.target_norms[:1] / self._scale
        if start is not None:
            first = np.append(
                _NO_START if levels is None else levels[: self._n_levels], self._ordered(start)
            )
        if targets is not None:
            rows, norms = (
                self._unweighted(problem.loss.targets[targets]),
                problem.target_norms[targets],
            )
        figures = np.zeros((len(l1), c.N_FIGURES + self._n_outputs - 1))
        figures[:, c.ALLOWED_GAP] = spec.max_gap or 0.0
        wanted = wanted_trace(spec.criteria, spec.select is not None)
        tol = min(spec.tol, c.LOOSEST_TOL)

        def solve() -> tuple[int, Floats, Floats]:
            strengths = l1 / self._scale, l2 / self._scale
            given, limits = (first, rows, norms, self._history), (tol, spec.max_iterations)
            return solve_run(self._state, stop_flag(), *strengths, *given, *limits, wanted, figures)

        size = problem.loss.operator.storage.size
        is_long = size * min(problem.loss.operator.shape) > _LONG_POINT
        count, entries, steps = interruptibly(solve) if is_long else solve()
        if self._failure:
            raise self._failure
        stop_if_interrupted()
        points = self._as_points(figures[:count], entries, steps, time.perf_counter() - began)
        if self._glm is None:
            points.with_intercepts(
                problem.loss,
                FIRST_TARGET
                if targets is None
                else np.arange(len(problem.target_norms))[targets][:count],
            )
        return points.by(Route.ACTIVE_SET)

    def _as_points(self, figures: Floats, entries: Floats, steps: Floats, seconds: float) -> Points:
        count, places = len(figures), entries[:, 0].astype(np.int64) - self._n_levels
        ends = np.zeros((2, count + 1), np.int64)
        ends[:, 1:] = figures[:, c.SUPPORT_END : c.TRACE_END + 1].T
        owners, is_level = np.repeat(np.arange(count), ends[0, 1:] - ends[0, :-1]), places < 0
        levels = np.zeros((count, self._n_outputs))
        levels[owners[is_level], places[is_level] + self._n_levels] = entries[is_level, 1]
        owners, indices, values = owners[~is_level], places[~is_level], entries[~is_level, 1]
        if self._order is not None:
            indices = self._order[indices]
            order = np.argsort(owners * self._order.size + indices, kind="stable")
            indices, values = indices[order], values[order]
        if self._glm:
            outputs = owners * self._n_outputs + indices // self._glm.columns.storage.shape[1]
            shifts = np.bincount(
                outputs, self._problem.loss.mean[indices] * values, levels.size
            ).astype(float)
            figures[:, c.INTERCEPT :] = self._glm.intercepts_of(
                levels, shifts.reshape(levels.shape)
            )
            figures[
                :, [c.OBJECTIVE, c.SQUARED_ERROR, c.KKT_RESIDUAL, c.DUALITY_GAP, c.SUBOPTIMALITY]
            ] *= self._scale
            figures[:, c.MAGNITUDE] *= math.sqrt(self._scale)
        effort = ends[1, 1:] - ends[1, :-1] + 1.0
        supports = np.searchsorted(owners, np.arange(count + 1))
        return Points(
            figures, supports, indices, values, ends[1], steps, effort * (seconds / effort.sum())
        )

    def _ordered(self, values: Floats) -> Floats:
        return values if self._order is None else values[self._order]

    def _unweighted(self, targets: Floats) -> Floats:
        roots = self._problem.loss.operator.root_weights
        return targets / np.where(roots, roots, 1.0)

    def _new_table(self, weight: Floats) -> Floats:
        problem, lead = self._problem, self._n_levels
        table = np.zeros((s.N_ROWS, lead + problem.n_features))
        rows = {
            LOWER: (-np.inf, problem.lower),
            UPPER: (np.inf, problem.upper),
            NORM: (math.sqrt(problem.loss.total_weight), problem.norm),
            SCALE: (1.0, problem.scale),
            s.L1_WEIGHT: (0.0, weight),
            s.L2_WEIGHT: (0.0, problem.ridge_weight),
        }
        if problem.tikhonov is not None:
            rows[s.DATA_SQUARE] = problem.loss.total_weight, problem.norm**2
            rows[s.TIKHONOV_SQUARE] = 0.0, problem.tikhonov.power(2).sum(axis=0)
        for row, (of_level, values) in rows.items():
            table[row, :lead], table[row, lead:] = of_level, self._ordered(values)
        return table

    def _new_design(self, matrix: ForEachOutput) -> Design:
        storage, lead, gamma = matrix.storage, self._n_levels, self._problem.tikhonov
        (n_rows, n_columns), nothing = storage.shape, np.empty((0, 0))
        if isinstance(storage, Sparse):
            stored = nothing, nothing, np.empty(0, np.int64), *sparse_parts(storage.matrix)
        else:
            assert isinstance(storage, Dense)
            stored = (
                np.ascontiguousarray(storage.array.T),
                nothing,
                np.arange(n_columns),
                *_NO_SPARSE_PARTS,
            )
        centred = self._problem.spec.fit_intercept and bool(matrix.centre.any())
        columns = Columns(
            *stored, np.ascontiguousarray(matrix.centre), np.ones(n_rows), n_rows, centred
        )
        column, output = (
            np.arange(-lead, matrix.shape[1]),
            np.zeros(lead + matrix.shape[1], np.int64),
        )
        if self._order is not None:
            column[lead:] = self._order
        if self._n_outputs > 1:
            output, column = np.divmod(column, n_columns)
        column[:lead], output[:lead] = INTERCEPT_COLUMN, range(lead)
        parts = _NO_SPARSE_PARTS
        if gamma is not None:
            ends, rows, values = sparse_parts(
                gamma if self._order is None else gamma[:, self._order]
            )
            parts = (
                np.append(np.zeros(lead, np.int64), ends),
                rows + np.uint32(matrix.shape[0]),
                values,
            )
        return Design(columns, column, output, self._n_outputs, *parts, -1.0)

    def _new_rows(self) -> s.RowState:
        problem, glm = self._problem, self._glm
        weights = glm.weights if glm else problem.loss.operator.root_weights**2
        loss = glm.loss if glm else Squared(self._unweighted(problem.loss.targets[0]), weights, {})
        size, n_more = weights.size, 0 if problem.tikhonov is None else problem.tikhonov.shape[0]
        reciprocals = np.append((weights > 0) / np.where(weights, weights, 1.0), np.ones(n_more))
        eta, residual = np.empty((2, size + n_more))
        curvatures = np.array([glm.null.curvature / self._scale if glm else weights] * 2)
        data, panel, parameter = _NO_TARGETS, _NO_TARGETS, 0.0
        if isinstance(loss, RowLoss):
            data, parameter = (
                np.array([loss.b, weights / self._scale, loss.constants]),
                loss.parameter,
            )
            addresses = [compiled.compiled_rows(type(loss))(), 0]
        elif isinstance(loss, CoupledLoss) and type(loss) in COMPILED:
            data, parameter = loss.as_table(self._scale)
            addresses = [address() for address in COMPILED[type(loss)]]
        else:
            panel = np.empty((max(min(_PANEL_ENTRIES // size, 96), 1), size))
            addresses = self._callbacks(loss, eta[:size], residual[:size], curvatures, panel)
        offset = glm.offset if glm else np.zeros(size)
        return s.RowState(
            *addresses,
            glm is None,
            data,
            parameter,
            offset,
            reciprocals,
            eta,
            residual,
            *curvatures,
            panel,
        )

    def _callbacks(
        self, loss: Loss, eta: Floats, residual: Floats, curvatures: Floats, panel: Floats
    ) -> list[int]:
        """The addresses of NumPy functions on these buffers. An exception waits for the kernel."""
        factored = curvatures[1].ctypes.data

        def expand(*_: Any) -> float:
            at = loss.at(eta)
            np.divide(at.residual, self._scale, out=residual)
            np.divide(at.curvature, self._scale, out=curvatures[0])
            return at.half_deviance / self._scale

        def hessian_times(curvature: int, count: int, *_: Any) -> float:
            assert isinstance(loss, CoupledLoss)
            own = self._scale * curvatures[int(curvature == factored)]
            np.divide(loss.hessian_times(own, panel[:count]), self._scale, out=panel[:count])
            return 0.0

        def guarded(function: Callable[..., float], *arguments: Any) -> float:
            try:
                with np.errstate(all="ignore"):
                    return np.nan if self._failure else function(*arguments)
            except BaseException as error:
                self._failure = error
                return np.nan

        self._kept = [compiled.CALLBACK(partial(guarded, each)) for each in (expand, hessian_times)]
        addresses = [ctypes.cast(each, ctypes.c_void_p).value or 0 for each in self._kept]
        return addresses if isinstance(loss, CoupledLoss) else [addresses[0], 0]


def _lay_out(problem: Problem, lead: int) -> tuple[Integers | None, Integers, Floats]:
    """The order of the coefficients if there are groups, their `State.ends`, and their ℓ1 weights.

    A member that is not penalized stands alone.
    """
    groups, ends = problem.spec.groups, np.zeros(lead + problem.n_features, np.int64)
    if groups is None:
        return None, ends, problem.l1_weight
    members = groups.members[problem.l1_weight[groups.members] > 0]
    is_alone, runs = np.ones(problem.n_features, bool), Runs.of(groups.of_column[members])
    is_alone[members] = False
    first = ends.size - members.size
    ends[first:] = first + np.append(runs.firsts[1:], members.size)[runs.owner]
    order = np.append(np.flatnonzero(is_alone), members)
    return order, ends, problem.l1_weight * np.sqrt(groups.size_of_column)
