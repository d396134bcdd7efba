"""Runs of a likelihood's points by the kernels, which give up on what they cannot prove."""

import time

import numpy as np
from scipy.special import xlogy

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.methods.likelihood.face import Face
from ssnfit.solver.methods.likelihood.path import follow
from ssnfit.solver.methods.likelihood.state import Rows
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.penalties.pieces import Penalty

_MOST_STEPS = 200
_LARGEST_FACE = 2500
# Beyond both of these, least squares in the rows is the cheaper way to a step.
_COLUMNS_A_ROW, _SMALL_FACE = 3, 400


class LikelihoodKernels:
    """For a stored matrix and the separable penalty. It serves one thread."""

    def __init__(self, data: Glm) -> None:
        self._data, problem, spec, weights = data, data.problem, data.spec, data.weights
        cancelling = data.loss.constants  # type: ignore[attr-defined]
        if spec.loss == "poisson":
            cancelling = data.loss.b + np.abs(xlogy(data.loss.b, data.loss.b))
        self._rows = Rows(
            spec.loss == "logistic",
            data.loss.b,
            weights,
            data.counted / np.where(data.counted, weights, 1.0),
            data.offset,
            data.loss.least_loss,
            float(weights @ cancelling),
            data.null.half_deviance,
            problem.loss.total_weight**0.5,
            float(problem.target_norms[0]),
        )
        self._penalty = Penalty(
            problem.l1_weight,
            problem.l2_weight,
            problem.lower,
            problem.upper,
            problem.scale,
            problem.norm,
        )
        by_rows = max(_COLUMNS_A_ROW * int(data.counted.sum()), _SMALL_FACE)
        self.room = room = min(problem.n_features, by_rows, _LARGEST_FACE) + 1
        side = (room + 8) // 16 * 16 + 24  # as `new_factor`
        self._face = Face(
            _columns_of(data),
            problem.l2_weight,
            int(spec.fit_intercept),
            0,
            np.empty(room, np.int64),
            np.zeros((side, side)),
            np.empty(room),
            np.empty(weights.size),
            0.0,
            0.0,
        )

    def follow(self, l1: Floats, l2: Floats, x: Floats, level: float) -> tuple[Points, bool]:
        """Some first points, and whether it gave up on the next. `x` ends at the last iterate."""
        began, spec, wanted = time.perf_counter(), self._data.spec, len(l1)
        most_steps, entries = min(spec.max_iterations, _MOST_STEPS), x.size + wanted * self.room
        figures, trace = np.zeros((wanted, c.N_FIGURES)), np.empty((16 * wanted + most_steps, 3))
        indices, values = np.empty(entries, np.int64), np.empty(entries)
        count, gave_up = follow(
            self._rows, self._penalty, self._face, np.array(l1), np.array(l2), x, level,
            0.5 * min(spec.tol, c.LOOSEST_TOL), most_steps, spec.criteria,
            figures, indices, values, trace,
        )  # fmt: skip
        figures = figures[:count]
        supports, steps = (
            np.append(0, figures[:, name].astype(np.int64)) for name in (c.SUPPORT_END, c.TRACE_END)
        )
        shares = (np.diff(steps) + 1) / max(steps[-1] + count, 1)
        used, seconds = slice(supports[-1]), shares * (time.perf_counter() - began)
        points = Points(
            figures,
            supports,
            indices[used].copy(),
            values[used].copy(),
            steps,
            trace[: steps[-1]],
            seconds,
        )
        mean = self._data.problem.loss.mean
        figures[:, c.INTERCEPT] -= points.sum_each(mean[points.indices] * points.values)
        return points, gave_up


def _columns_of(data: Glm) -> Columns:
    operator, nothing = data.problem.loss.operator, np.empty((0, 0))
    storage, (n_rows, n_columns) = operator.storage, operator.shape
    if isinstance(storage, Sparse):
        matrix, dense, slots = storage.matrix, nothing, np.empty(0, np.int64)
        rows = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        entries = matrix.indptr.astype(np.int64), np.ascontiguousarray(rows), matrix.data
    else:
        assert isinstance(storage, Dense)
        dense, slots = np.ascontiguousarray(storage.array.T), np.arange(n_columns)
        entries = np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0)
    centre = np.ascontiguousarray(operator.centre)
    return Columns(
        dense, nothing, slots, *entries, centre, np.ones(n_rows), n_rows, operator.centred
    )
