"""Many targets on a simplex of few columns, as in unmixing, all solved side by side in NumPy.

The simplex has few faces, and on each the solution is linear in Aᵀb. So every face is inverted
once, and a target only looks for its own. Arrays have a row for each column of A.
"""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, points_of_rows
from ssnfit.solver.model.problem import Problem

_MOST_ROUNDS = 6
_MOST_CONDITION = 1e6  # beyond it, one solve with the inverse leaves too few digits
_ENTRIES_AT_ONCE, _RESIDUALS_AT_ONCE = 2**18, 2**15


class SimplexFaces:
    """A face's number has a bit for each of its columns."""

    def __init__(self, problem: Problem, l2: float) -> None:
        """Raises LinAlgError if the columns are too nearly dependent."""
        self._problem, self._total, n = problem, problem.spec.sum_to or 0.0, problem.n_features
        self._columns = np.ascontiguousarray(problem.loss.operator.block(np.arange(n)).T)
        self._ridge, self._bits = l2 * problem.ridge_weight, 1 << np.arange(n)
        self._gram = self._columns @ self._columns.T + np.diag(self._ridge)
        # A constant in every entry changes nothing within the sum, and keeps the faces definite.
        coupled = self._gram + problem.norm.min() ** 2
        scale = np.sqrt(np.outer(coupled.diagonal(), coupled.diagonal()))
        if not np.linalg.eigvalsh(coupled / scale)[0] * _MOST_CONDITION > 1:
            raise np.linalg.LinAlgError
        has = np.arange(2**n)[:, None] & self._bits > 0
        pairs = has[:, :, None] & has[:, None]
        inverses = np.linalg.inv(np.where(pairs, coupled / scale, np.eye(n))) * pairs / scale
        falls = inverses.sum(axis=2)
        shares = falls / np.where(has.any(axis=1), falls.sum(axis=1), 1.0)[:, None]
        self._weakness = inverses.diagonal(0, 1, 2) @ coupled.diagonal()
        within = inverses - falls[:, :, None] * shares[:, None]
        self._traces = has.sum(axis=1) - 1 - within.diagonal(0, 1, 2) @ self._ridge
        self._within, self._shares, self._has = within.T.copy(), shares.T.copy(), has.T.copy()

    @np.errstate(all="ignore")
    def solve(self, l1: Floats, rows: slice) -> Points:
        """For those targets. Some may be unproved."""
        problem = self._problem
        targets, norms = problem.loss.targets[rows], problem.target_norms[rows]
        n, count = len(self._columns), len(targets)
        x, figures = np.empty((count, n)), np.zeros((count, c.N_FIGURES))
        for first, stop in ranges(count, 1 + count * n**2 // _ENTRIES_AT_ONCE):
            at = slice(first, stop)
            threshold = np.outer(problem.l1_weight, l1[at])
            found, faces = self._find(self._columns @ targets[at].T - threshold)
            self._measure(found, faces, threshold, targets[at], norms[at], figures[at].T)
            x[at] = found.T
        figures[:, c.INTERCEPT] += problem.loss.target_means[rows]
        steps = np.ones((count, 3))
        points = points_of_rows(x, figures, np.arange(count + 1), steps)
        steps[:, 0], steps[:, 2] = figures[:, c.KKT_RELATIVE], np.diff(points.support_ends)
        return points.by(Route.SIMPLEX)

    def _find(self, pull: Floats) -> tuple[Floats, Integers]:
        """Flip every column that is on the wrong side, for a few rounds."""
        x, faces = np.empty(pull.shape), np.full(pull.shape[1], self._bits.sum())
        moving, flips = np.arange(faces.size), np.zeros(faces.size, np.int64)
        for _ in range(_MOST_ROUNDS):
            face = faces[moving] = faces[moving] ^ flips
            shares, own = self._shares.take(face, 1), pull.take(moving, 1)
            found = x[:, moving] = self._total * shares + self._step(face, own)
            slope = own - self._gram @ found
            slope -= (shares * slope).sum(axis=0)
            flips = self._bits @ np.where(self._has.take(face, 1), found <= 0, slope > 0)
            moving, flips = moving[flips > 0], flips[flips > 0]
            if not moving.size:
                break
        return x * (self._total / x.sum(axis=0)), faces

    def _step(self, faces: Integers, slope: Floats) -> Floats:
        return np.asarray(np.einsum("ijt,jt->it", self._within.take(faces, 2), slope))

    def _measure(
        self,
        x: Floats,
        faces: Integers,
        threshold: Floats,
        targets: Floats,
        unit: Floats,
        out: Floats,
    ) -> None:
        """The proof is a Newton step that stays on the face and draws no other column in."""
        problem, slope, error = self._problem, np.empty(x.shape), np.empty(len(targets))
        for first, stop in ranges(len(targets), 1 + targets.size // _RESIDUALS_AT_ONCE):
            residual = x[:, first:stop].T @ self._columns
            np.subtract(targets[first:stop], residual, out=residual)
            slope[:, first:stop] = self._columns @ residual.T
            error[first:stop] = np.vecdot(residual, residual)
        norm, ridge, has = problem.norm[:, None], self._ridge[:, None], self._has.take(faces, 1)
        slope -= threshold + ridge * x
        shift = (self._shares.take(faces, 1) * slope).sum(axis=0)
        slope -= shift
        violation, magnitude = slope * has, unit + problem.norm @ np.abs(x)
        step, weakness = self._step(faces, violation), self._weakness[faces]

        lost = EPS * np.abs(shift) / norm.min()  # by the slopes, to a large multiplier
        noise = c.correlation_noise(0.5 * error, magnitude, 0.0) + lost
        moved = c.residual_shift((step * violation).sum(axis=0), noise, len(x), weakness)
        lengths = np.sqrt(norm**2 + ridge)
        margin = (moved + noise + c.residual_rounding(magnitude)) * (norm + lengths.max())
        holds = np.where(has, np.minimum(x, x + step) > 0, slope < -margin).all(axis=0)
        change, length = np.sqrt(lengths.T**2 @ step**2)[0], np.sqrt(problem.norm**2 @ x**2)
        holds &= change <= c.WORTH_A_STEP * length

        objective = 0.5 * error + (x * (threshold + 0.5 * ridge * x)).sum(axis=0)
        misses, worst = problem.scale**-2 @ violation**2, np.abs(violation / norm).max(axis=0)
        c.record_fit(out, objective, unit, magnitude, misses, worst)
        c.record_step(
            out, np.where(holds, moved, np.inf), change + lost * weakness, length, 0.0, 0.0
        )
        out[c.SQUARED_ERROR], out[c.HAT_TRACE] = error, self._traces[faces]
        out[c.INTERCEPT] = -problem.loss.mean @ x
