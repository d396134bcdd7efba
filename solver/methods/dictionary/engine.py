"""Points on a small matrix that is written out once, with its Gram matrix, for all of them."""

import math
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import COLD, FIRST_TARGET, Points, Starts, Targets
from ssnfit.solver.model.problem import Problem

_MOST_RANK = 20
_NEGLIGIBLE = 1e-2  # of l2: an eigenvalue that a guess leaves out
_FIRST_FLOOR, _LEAST_GUESSED_L2 = 1e-3, 1e-7  # of the largest eigenvalue
_STEPS_AT_L2 = 5
_NO_STARTS = np.empty((0, 0))


class Dictionary:
    """It keeps nothing from one solve to the next, so threads may share it."""

    def __init__(self, problem: Problem) -> None:
        # These import numba, which is slow.
        from ssnfit.solver.certificate.compiled import LOWER, NORM, SCALE, UPPER
        from ssnfit.solver.linear.kernels.row_sums import ROW_MULTIPLE
        from ssnfit.solver.methods.dictionary import kernel as k

        self._problem, m, n = problem, problem.n_rows, problem.n_features
        block = problem.loss.operator.data_block(np.arange(n))
        self._by_columns = np.zeros((n, m + -m % ROW_MULTIPLE))
        self._by_rows = np.zeros((m, n + -n % ROW_MULTIPLE))
        self._by_columns[:, :m], self._by_rows[:, :n] = block.T, block
        self._gram = block.T @ self._by_rows
        table = self._table = np.zeros((k.MEAN + 1, self._gram.shape[1]))
        table[k.L1_WEIGHT, :n], table[k.L2_WEIGHT, :n] = problem.l1_weight, problem.l2_weight
        table[LOWER, :n], table[UPPER, :n] = problem.lower, problem.upper
        table[SCALE, :n], table[NORM, :n] = problem.scale, problem.norm
        table[k.MEAN, :n] = problem.loss.mean

    def solve(
        self,
        l1: Floats,
        l2: Floats,
        targets: Targets = FIRST_TARGET,
        starts: Floats | None = None,
        wants_trace: bool | None = None,
    ) -> Points:
        """A point for each pair of strengths. They have a target each, or are one target's path.

        `starts` has a row of coefficients for each point. A poor one costs only time. As from an
        engine, a point that is not proved is left for `prove`. `wants_trace` overrides `criteria`.
        """
        from ssnfit.solver.methods.dictionary.kernel import MOST_ROUNDS, solve_points

        problem, loss, count = self._problem, self._problem.loss, len(l1)
        figures, steps = np.zeros((count, c.N_FIGURES)), np.empty((count * MOST_ROUNDS, 3))
        support_ends, step_ends = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
        room = count * problem.n_features
        indices, values = np.empty(room, np.int64), np.empty(room)
        n_unproved = solve_points(
            self._by_columns,
            self._by_rows,
            self._gram,
            self._table,
            problem.gram_rounding,
            loss.targets[targets],
            problem.target_norms[targets],
            loss.target_means[targets],
            l1,
            l2,
            _NO_STARTS if starts is None else starts,
            min(problem.spec.tol, c.LOOSEST_TOL),
            problem.spec.criteria if wants_trace is None else wants_trace,
            figures,
            support_ends,
            indices,
            values,
            step_ends,
            steps,
        )
        used, steps = slice(support_ends[-1]), steps[: step_ends[-1]]
        indices, values = indices[used].copy(), values[used].copy()
        # With no time of their own, the points share the fit's equally.
        points = Points(figures, support_ends, indices, values, step_ends, steps, np.zeros(count))
        points.by(Route.DICTIONARY)
        if n_unproved and problem.gram_rounding:
            points.accept_ties_at_zero(l1)
            n_unproved = int(np.sum(~points.converged(min(problem.spec.tol, c.LOOSEST_TOL))))
        return self._finish_by_newton(points, l1, l2, targets) if n_unproved else points

    def has_low_rank(self, l2: float) -> bool:
        """Whether `guess` serves targets whose least l2 this is, given that `may_guess` holds."""
        values = self._spectrum[0]
        rank = np.count_nonzero(values > _NEGLIGIBLE * l2)
        is_low = 0 < rank <= min(_MOST_RANK, values.size // 2)
        return bool(is_low and l2 >= _LEAST_GUESSED_L2 * values[-1])

    def guess(self, l1: Floats, l2: Floats, targets: Targets) -> Floats:
        """Starts for `solve`, with a target for each point."""
        from ssnfit.solver.methods.dictionary.dual_guess import guess_points

        (values, vectors), n, least = self._spectrum, self._problem.n_features, l2.min()
        kept, first = values > _NEGLIGIBLE * least, _FIRST_FLOOR * values[-1]
        falls = max(math.ceil(math.log10(first / least)), 0)
        floors = np.append(first * 0.1 ** np.arange(falls), np.zeros(_STEPS_AT_L2))
        root = np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))
        correlations = self._problem.loss.targets[targets] @ self._by_rows
        starts = np.empty((len(l1), n))
        guess_points(root, self._table, correlations, l1, l2, floors, starts)
        return starts

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Of the Gram matrix in the ridge term's metric, with vectors in the data's units."""
        root = np.sqrt(self._problem.l2_weight)
        with np.errstate(all="ignore"):
            scaled = self._gram[:, : root.size] / root / root[:, None]
        if not np.isfinite(scaled).all():
            return np.zeros(root.size), np.zeros(scaled.shape)
        values, vectors = np.linalg.eigh(scaled)
        return values, vectors * root[:, None]

    def _finish_by_newton(self, points: Points, l1: Floats, l2: Floats, targets: Targets) -> Points:
        from ssnfit.solver.methods.semismooth.engine import KernelEngine

        problem, tol = self._problem, min(self._problem.spec.tol, c.LOOSEST_TOL)
        left = np.flatnonzero(~points.converged(tol))
        rows = np.arange(len(problem.target_norms))[targets]
        supports = [points.support(at) for at in left.tolist()]
        starts = Starts.of([each if np.isfinite(each[1]).all() else COLD for each in supports])
        found = KernelEngine(problem).sweep(
            np.arange(problem.n_features),
            l1[left],
            l2[left],
            starts._replace(are_solutions=False),
            rows[np.minimum(left, rows.size - 1)],
        )
        return points.replacing_at(left, found)
