"""The last resort: a primal active-set method on QR, for points that Cholesky cannot prove.

It solves the problem exactly on a face, steps back to the first coefficient that leaves its
piece, and lets in those that the exact dual point draws in. It ends when there are none.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import ranges, stop_if_interrupted
from ssnfit.solver.linear.accurate import accurate_product
from ssnfit.solver.linear.face import ExactColumns, FaceSolution, factoring_cost, solve_face
from ssnfit.solver.linear.qr import rank_tolerance
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.separable import Separable

_STEPS_PER_ITERATION = 10  # of max_iterations; a step here often moves one column
_MOST_OPERATIONS = 1e12
_FEW_COLUMNS = 50


@dataclass(frozen=True)
class Exact:
    x: Floats
    intercept: float  # for the columns as they are stored
    residual: Floats  # of x as it is rounded
    dual: Floats  # the residual of the exact minimum


class TooLarge(Exception):
    """The free columns are too many to factor."""


def active_set(problem: Instance, raw_target: Floats, x: Floats, run: Run) -> Exact:
    """Raises Unsolvable or TooLarge if it cannot. `raw_target` is b, not centred or weighted."""
    search = _Search(problem, raw_target, x.copy())
    for _ in range(_STEPS_PER_ITERATION * run.max_iterations):
        stop_if_interrupted()
        face = search.descend(run)
        if face is None:
            continue
        if not face.is_exact:
            break
        if not search.widen(face):
            return search.result(face)
    raise Unsolvable


class _Search:
    def __init__(self, problem: Instance, raw_target: Floats, x: Floats) -> None:
        assert isinstance(problem.penalty, Separable)
        self.problem, self.penalty, self.raw_target, self.x = (
            problem,
            problem.penalty,
            raw_target,
            x,
        )
        self.free, self.sign = self.penalty.is_free(x), np.sign(x)
        self.intercept, self.operations = 0.0, 0.0
        self.visits: Counter[int] = Counter()

    def descend(self, run: Run) -> FaceSolution | None:
        """Go to the minimum on this face. None if a coefficient leaves its piece on the way."""
        x, problem = self.x, self.problem
        chosen = self.chosen = np.flatnonzero(self.free)
        self.operations += factoring_cost(problem.A, problem.curvature[chosen])
        if self.operations > _MOST_OPERATIONS:
            raise TooLarge
        columns = self.columns = ExactColumns(problem.A, chosen)
        held = np.flatnonzero(~self.free & (x != 0))
        self.target: tuple[Floats, ...] = (self.raw_target,)
        if held.size:
            self.target = ExactColumns(problem.A, held).remainder(x[held], self.raw_target)
        start = columns.pad(x[chosen], self.intercept)
        linear = columns.pad(self.penalty.threshold[chosen] * self.sign[chosen])
        low, high = self.penalty.restrict(chosen).piece(self.sign[chosen])

        curvature, found = columns.pad(problem.curvature[chosen]), None
        for found in solve_face(columns, self.target, start, linear, curvature):
            end = found.x[columns.lead :]
            # With many columns and a step far outside a piece, further digits would change nothing.
            outside = np.maximum(low - end, end - high) - 0.1 * np.abs(end - x[chosen])
            if chosen.size > _FEW_COLUMNS and (outside > 0).any():
                break
        if found is None:
            raise Unsolvable
        end = found.x[columns.lead :]
        if ((low <= end) & (end <= high)).all():
            x[chosen], self.intercept = end, found.x[0] if columns.lead else 0.0
            return found
        step = self._step_along(chosen, end - x[chosen], 1.0)
        run.trace.append((problem.kkt_relative(x), step, chosen.size))
        return None

    def widen(self, face: FaceSolution) -> bool:
        """Let columns in. False if none would lower the objective beyond rounding."""
        exact_fit = np.linalg.norm(face.residual) <= 0.01 * EPS * self.problem.target_norm
        if exact_fit and not (self.penalty.threshold.any() or self.problem.curvature.any()):
            return False
        entering, violations = self._violators(face)
        key = self._signature()
        outside = ~self.free[entering]
        room = self.problem.A.shape[0] - np.count_nonzero(self.problem.curvature[self.free] == 0)
        ridged = self.problem.curvature[entering].all()
        many = min(outside.sum(), 10 + self.chosen.size, np.inf if ridged else room // 2)
        self.visits[key] += 1
        if self.visits[key] == 1 and many > 1:
            self._admit(entering[outside][: int(many)], violations[outside][: int(many)])
            return True
        # Coming back to a face means that the last move gained nothing, so try the next column.
        for at in range(max(self.visits[key] - 2, 0), entering.size):
            if self._follow_edge(face, entering[at : at + 1], violations[at]):
                return True
        return False

    def result(self, face: FaceSolution) -> Exact:
        columns = self.columns
        residual = columns.residual(face.x, self.target)
        if columns.lead:
            ones = columns.as_solved[:, 0]
            residual -= ones * (ones @ residual / (ones @ ones))
        return Exact(self.x, self.intercept, residual, face.residual)

    def _signature(self) -> int:
        """The same whenever the same pieces are."""
        kinked_signs = self.sign[self.free] * self.penalty.threshold[self.free] + 0.0
        return hash(
            (self.free.tobytes(), kinked_signs.tobytes(), (self.x[~self.free] + 0.0).tobytes())
        )

    def _violators(self, face: FaceSolution) -> tuple[Integers, Floats]:
        """The columns that the dual point draws in beyond doubt, the strongest first."""
        problem, x, dual = self.problem, self.x, face.residual
        slope = problem.A.transposed_times(dual) - problem.curvature * x
        excess = self.penalty.excess(x, slope) / problem.norms
        excess[
            self.chosen[face.factor.independent[self.columns.lead :] - self.columns.lead]
        ] = -np.inf
        plain_noise = 1e-12 * np.linalg.norm(dual)
        doubtful = np.flatnonzero(np.abs(excess) <= plain_noise)
        for first, stop in ranges(doubtful.size, 1 + doubtful.size * dual.size // 2**22):
            part = doubtful[first:stop]
            columns, ridge = ExactColumns(problem.A, part), problem.curvature[part] * x[part]
            slope[part] = columns.correlations(dual)[columns.lead :] - ridge
            noise = 2 * EPS * (np.abs(dual) @ np.abs(columns.as_solved[:, columns.lead :]))
            beyond = self.penalty.restrict(part).excess(x[part], slope[part]) - noise
            excess[part] = beyond / problem.norms[part]
        entering = np.flatnonzero(excess > 0)
        entering = entering[np.argsort(-excess[entering], kind="stable")]
        return entering, self.penalty.restrict(entering).violation(x[entering], slope[entering])

    def _admit(self, entering: Integers, violations: Floats) -> None:
        x = self.x[entering]
        self.free[entering], self.sign[entering] = True, np.sign(np.where(x, x, violations))

    def _follow_edge(self, face: FaceSolution, entering: Integers, violation: float) -> bool:
        """Move one coefficient, with the free ones following. It may depend on them."""
        problem, columns, lead = self.problem, self.columns, self.columns.lead
        column = problem.A.block(entering)[:, 0]
        outside, weights = face.factor.solve(column, np.zeros(face.x.size))
        ridge = (
            problem.curvature[self.chosen] @ weights[lead:] ** 2 + problem.curvature[entering[0]]
        )
        terms = np.abs(column) + np.abs(columns.as_solved) @ np.abs(weights)
        rounding = rank_tolerance(columns.as_solved.shape) * terms
        if (np.abs(outside) <= rounding.max()).all() and self.free[entering[0]]:
            outside[:] = 0.0  # the factor has set it aside as dependent
        is_dependent = not outside.any() or (np.abs(outside) <= rounding).all()
        if is_dependent and abs(violation) <= rounding @ np.abs(face.residual):
            return False
        direction = np.zeros(self.x.size)
        direction[self.chosen], direction[entering] = -weights[lead:], 1.0
        length = abs(violation) / (ridge + outside @ outside)
        before = self.free[entering], self.sign[entering]
        self._admit(entering, np.array([violation]))
        chosen = np.flatnonzero(self.free)
        if np.isfinite(self._step_along(chosen, np.sign(violation) * direction[chosen], length)):
            return True
        self.free[entering], self.sign[entering] = before
        return False

    def _step_along(self, chosen: Integers, direction: Floats, length: float) -> float:
        """Go that far, or until a coefficient meets the end of its piece and is fixed there."""
        start = self.x[chosen]
        low, high = self.penalty.restrict(chosen).piece(self.sign[chosen])
        ends = np.where(direction > 0, high, low)
        reach = np.where(direction != 0, (ends - start) / direction, np.inf)
        step = min(length, reach.min(initial=np.inf))
        if not np.isfinite(step):
            return np.inf
        stopped = reach <= step
        point = np.where(stopped, ends, np.clip(start + step * direction, low, high))
        # Cutting the whole step off at the pieces' ends fixes many at once, if it is any better.
        if np.isfinite(length) and step > 0 and np.count_nonzero(reach <= length) > 1:
            clipped = np.clip(start + length * direction, low, high)
            if self._objective(chosen, clipped) < self._objective(chosen, point):
                point, stopped, step = clipped, reach <= length, length
        self.x[chosen], self.free[chosen[stopped]] = point, False
        return float(step)

    def _objective(self, chosen: Integers, values: Floats) -> float:
        x = self.x.copy()
        x[chosen] = values
        used = np.flatnonzero(x)
        residual = accurate_product(self.problem.A.block(used), -x[used], self.problem.b)
        return float(
            0.5 * (residual @ residual + self.problem.curvature @ x**2) + self.penalty.value(x)
        )
