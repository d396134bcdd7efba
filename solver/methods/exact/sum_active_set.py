"""The last resort with a fixed sum: a primal active-set method on QR, as in `active_set`.

Every move keeps the sum. So one coefficient always counts as free, even at the end of its piece,
and the multiplier is the slope that the free ones share.
"""

from collections import Counter

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import ranges, stop_if_interrupted
from ssnfit.solver.linear.face import ExactColumns, factoring_cost
from ssnfit.solver.linear.qr import rank_tolerance
from ssnfit.solver.linear.sum_face import SumFace, solve_sum_face
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.exact.active_set import Exact, TooLarge
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.separable import Separable

_STEPS_PER_ITERATION, _MOST_OPERATIONS = 10, 1e12


def sum_active_set(problem: Instance, raw_target: Floats, x: Floats, run: Run) -> Exact:
    """From a feasible x. Raises Unsolvable or TooLarge if it cannot."""
    walk = _Walk(problem, raw_target, x.copy())
    for _ in range(_STEPS_PER_ITERATION * run.max_iterations):
        stop_if_interrupted()
        face = walk.descend()
        if face is not None and not walk.leave(face):
            return walk.result(face)
        run.trace.append((problem.kkt_relative(walk.x), walk.share, walk.chosen.size))
    raise Unsolvable


class _Walk:
    def __init__(self, problem: Instance, raw_target: Floats, x: Floats) -> None:
        phi = problem.penalty
        assert isinstance(phi, FixedSum)
        assert isinstance(phi.inner, Separable)
        self.problem, self.phi, self.inner, self.raw_target = problem, phi, phi.inner, raw_target
        self.x, self.free, self.sign = x, self.inner.is_free(x), np.sign(x)
        self.intercept, self.operations, self.share = 0.0, 0.0, 1.0
        self.visits: Counter[bytes] = Counter()
        if not self.free.any():
            first = int(np.argmin(np.where(phi.lower < phi.upper, problem.norms, np.inf)))
            self._release(first, 1.0 if x[first] < phi.upper[first] else -1.0)

    def descend(self) -> SumFace | None:
        """Go to the minimum on this face. None if a coefficient leaves its piece on the way."""
        x, A = self.x, self.problem.A
        chosen, held = np.flatnonzero(self.free), np.flatnonzero(~self.free & (x != 0))
        curvature, self.chosen = self.problem.curvature[chosen], chosen
        self.operations += factoring_cost(A, curvature)
        if self.operations > _MOST_OPERATIONS:
            raise TooLarge
        columns = self.columns = ExactColumns(A, chosen)
        self.target = ExactColumns(A, held).remainder(x[held], self.raw_target)
        face = solve_sum_face(
            columns,
            self.target,
            columns.pad(x[chosen], self.intercept),
            columns.pad(self.inner.threshold[chosen] * self.sign[chosen]),
            columns.pad(curvature),
            np.append(self.phi.total, -x[held]),
        )
        if face is None:
            raise Unsolvable
        end, (low, high) = face.x[columns.lead :], self._pieces(chosen)
        if chosen.size > 1 and not ((low <= end) & (end <= high)).all():
            self._advance(chosen, end - x[chosen], 1.0)
            return None
        x[chosen], self.share = np.clip(end, low, high), 1.0
        self.intercept = face.x[0] if columns.lead else 0.0
        return face

    def leave(self, face: SumFace) -> bool:
        """Move off the face. False if no column would lower the objective beyond rounding."""
        problem, threshold = self.problem, self.inner.threshold
        is_exact_fit = np.linalg.norm(face.residual) <= 0.01 * EPS * problem.target_norm
        if is_exact_fit and not (threshold.any() or problem.curvature.any()):
            return False
        pieces = np.where(self.free, self.sign * threshold, self.x) + 0.0
        key = self.free.tobytes() + pieces.tobytes()
        # Coming back to a face means that the last move gained nothing, so try the next column.
        skipped, self.visits[key] = self.visits[key], self.visits[key] + 1
        return any(self._follow_edge(face, *each) for each in self._violators(face)[skipped:])

    def result(self, face: SumFace) -> Exact:
        columns, x = self.columns, self.x
        residual = columns.residual(columns.pad(x[self.chosen], self.intercept), self.target)
        if columns.lead:
            ones = columns.as_solved[:, 0]
            residual -= ones @ residual / (ones @ ones) * ones
        return Exact(x, self.intercept, residual, face.residual)

    def _violators(self, face: SumFace) -> list[tuple[int, float]]:
        """The columns that the dual point draws in beyond doubt, the strongest first."""
        problem, x, dual, lead = self.problem, self.x, face.residual, self.columns.lead
        (base, shift), pivot = face.multiplier, self.chosen[face.factor.pivot - lead]
        ridge, norms = problem.curvature * x, np.maximum(problem.norms, problem.norms[pivot])
        slope = problem.A.transposed_times(dual) - ridge - shift - base
        violation, excess = self.inner.violation(x, slope), self.inner.excess(x, slope)
        excess[
            self.chosen[face.factor.independent[face.factor.independent >= lead] - lead]
        ] = -np.inf
        plain_noise = 1e-12 * (np.linalg.norm(dual) * norms + abs(base))
        doubtful = np.flatnonzero(np.abs(excess) <= plain_noise)
        pivot_size = np.abs(self.columns.as_solved[:, face.factor.pivot])
        for first, stop in ranges(doubtful.size, 1 + doubtful.size * dual.size // 2**22):
            part = doubtful[first:stop]
            columns, violation[part] = ExactColumns(problem.A, part), 0.0
            sizes = np.abs(dual) @ (np.abs(columns.as_solved[:, lead:]) + pivot_size[:, None])
            noise = 2 * EPS * (sizes + np.abs(ridge[part]) + abs(ridge[pivot]))
            for way, ends in ((1.0, self.inner.upper[part]), (-1.0, self.inner.lower[part])):
                linear = self.inner.threshold[part] * np.sign(np.where(x[part], x[part], way))
                terms = linear, ridge[part], np.full(part.size, base), np.full(part.size, shift)
                gain = way * columns.correlations(dual, *(columns.pad(-t) for t in terms))[lead:]
                draws = (gain > noise) & (x[part] != ends)
                violation[part[draws]] = way * gain[draws]
            excess[part] = np.abs(violation[part])
        entering = np.flatnonzero(excess > 0)
        entering = entering[np.argsort(-(excess / norms)[entering], kind="stable")]
        return list(zip(entering.tolist(), violation[entering].tolist(), strict=True))

    def _follow_edge(self, face: SumFace, entering: int, violation: float) -> bool:
        """Move one coefficient, with the free ones following. It may depend on them."""
        curvature, matrix, lead = self.problem.curvature, self.columns.as_solved, self.columns.lead
        column = self.problem.A.block(np.array([entering]))[:, 0]
        outside, weights, _ = face.factor.solve(column, np.zeros(face.x.size), 1.0)
        rounding = rank_tolerance(matrix.shape) * (
            np.abs(column) + np.abs(matrix) @ np.abs(weights)
        )
        if self.free[entering] and np.abs(outside).max() <= rounding.max():
            outside = np.zeros(outside.size)  # the factor has set it aside as dependent
        unit = np.zeros(self.x.size)
        unit[self.chosen], unit[entering] = -weights[lead:], 1.0
        doubt = rounding @ np.abs(face.residual)
        if (np.abs(outside) <= rounding).all() and abs(violation) <= doubt:
            return False
        before = self.free[entering], self.sign[entering]
        self._release(entering, violation)
        moving, bend = np.flatnonzero(self.free), outside @ outside + curvature @ unit**2
        if self._advance(moving, np.sign(violation) * unit[moving], float(abs(violation) / bend)):
            return True
        self.free[entering], self.sign[entering] = before
        return False

    def _release(self, column: int, way: float) -> None:
        self.free[column], self.sign[column] = True, np.sign(self.x[column] or way)

    def _pieces(self, columns: Integers) -> tuple[Floats, Floats]:
        return self.inner.restrict(columns).piece(self.sign[columns])

    def _advance(self, moving: Integers, direction: Floats, length: float) -> bool:
        """Go that far, or until a coefficient meets the end of its piece. False if neither ends."""
        start, (low, high) = self.x[moving], self._pieces(moving)
        ends = np.where(direction > 0, high, low)
        reach = np.where(direction != 0, (ends - start) / direction, np.inf)
        first = int(np.argmin(reach))
        step = min(length, reach[first])
        if not np.isfinite(step):
            return False
        self.x[moving] = np.clip(start + step * direction, low, high)
        self.share = float(step / length) if step < length else 1.0
        if reach[first] <= length:
            self.x[moving[first]], self.free[moving[first]] = ends[first], False
        return True
