"""The last resort: a primal active-set method on QR, for points that Cholesky cannot prove.

It solves the problem exactly on a face, steps back to the first coefficient or group that leaves
its piece, and lets in those that the exact dual point draws in. It ends when there are none.

A fixed sum is an equality of the face. Groups curve the face, which then takes Newton steps, until
the error of the last step's model is below the rounding of the slopes.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import ranges, stop_if_interrupted
from ssnfit.solver.certificate.rules import residual_rounding
from ssnfit.solver.linear.accurate import accurate_product, row_rounding
from ssnfit.solver.linear.face import ExactColumns, FaceSolution, factoring_cost, solve_face
from ssnfit.solver.linear.qr import rank_tolerance
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.exact.group_norms import GroupNorms
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.group import Grouped
from ssnfit.solver.model.penalties.multiplier import falling_root
from ssnfit.solver.model.penalties.penalty import Penalty
from ssnfit.solver.model.penalties.runs import Runs
from ssnfit.solver.model.penalties.separable import Separable

_STEPS_PER_ITERATION = 10  # of max_iterations; a step here often moves one column
_MOST_OPERATIONS = 1e12
_FEW_COLUMNS = 50
_DWARFED, _PROBES = 8, 4  # a slope above this multiple of ‖aⱼ‖‖r‖ has more rounding than QR
_PLAIN_NOISE = 1e-12  # relative: a slope that is this near to a tie is summed again accurately

_Edge = tuple[Integers, Floats, float]  # columns, their direction, and the objective's rate of fall


@dataclass(frozen=True)
class Exact:
    x: Floats
    intercept: float  # for the columns as they are stored
    residual: Floats  # of x as it is rounded
    dual: Floats  # the residual of the exact minimum
    error: float = 0.0  # of x, relative, beyond what QR would leave


class TooLarge(Exception):
    """The free columns are too many to factor."""


def active_set(problem: Instance, raw_target: Floats, x: Floats, run: Run) -> Exact:
    """Raises Unsolvable or TooLarge if it cannot. `raw_target` is b, not centred or weighted."""
    search = _Search(problem, raw_target, x)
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


def _parts_of(penalty: Penalty) -> tuple[Grouped, float | None]:
    """The groups, which may be none, and the sum. A subclass may be another function altogether."""
    inner, total = (penalty.inner, penalty.total) if type(penalty) is FixedSum else (penalty, None)
    if type(inner) is Separable:
        nobody = np.empty(0, np.int64)
        return Grouped(inner, nobody, np.empty(0), Runs.of(nobody)), total
    if type(inner) is Grouped:
        return inner, total
    raise Unsolvable


class _Search:
    x: Floats
    norms: GroupNorms  # at x
    tied: Integers  # the columns that were last found on the point of entering

    def __init__(self, problem: Instance, raw_target: Floats, x: Floats) -> None:
        self.problem, self.raw_target = problem, raw_target
        self.groups, self.total = _parts_of(problem.penalty)
        self.separable, self.is_flat = self.groups.rest, not self.groups.members.size
        self.intercept, self.operations = 0.0, 0.0
        self.visits: Counter[int] = Counter()
        self._restart(problem.penalty.project(x if np.isfinite(x).all() else np.zeros(x.size)))

    def descend(self, run: Run) -> FaceSolution | None:
        """Go to the minimum on this face. None if one step does not get there."""
        x, problem, norms = self.x, self.problem, self.norms
        chosen = self.chosen = np.flatnonzero(self.free)
        self.operations += factoring_cost(problem.A, problem.curvature[chosen], norms.count_rows())
        if self.operations > _MOST_OPERATIONS:
            raise TooLarge
        columns = self.columns = ExactColumns(problem.A, chosen, norms.rows(chosen))
        held, self.model = np.flatnonzero(~self.free & (x != 0)), norms
        self.target: tuple[Floats, ...] = (self.raw_target,)
        if held.size:
            self.target = ExactColumns(problem.A, held).remainder(x[held], self.raw_target)
        start, curvature = columns.pad(x[chosen], self.intercept), problem.curvature[chosen]
        linear = columns.pad((self.separable.threshold * self.sign + norms.gradient)[chosen])
        needed = None if self.total is None or not chosen.size else np.append(self.total, -x[held])
        (low, high), found = self.separable.restrict(chosen).piece(self.sign[chosen]), None

        for found in solve_face(
            columns, self.target, start, linear, columns.pad(curvature), needed
        ):
            end = found.x[columns.lead :]
            # With many columns and a step far outside a piece, further digits would change nothing.
            outside = np.maximum(low - end, end - high) - 0.1 * np.abs(end - x[chosen])
            if chosen.size > _FEW_COLUMNS and (outside > 0).any():
                break
        if found is None:
            raise Unsolvable
        end, point = found.x[columns.lead :], x.copy()
        if needed is not None and chosen.size == 1:  # only the sum's rounding can have moved it
            end = np.clip(end, low, high)
        point[chosen] = end
        slopes = np.abs(found.residual) @ np.abs(columns.as_solved) + np.abs(linear)
        is_modelled = norms.model_error(point - x)[chosen] <= EPS * slopes[columns.lead :]
        if (is_modelled & (low <= end) & (end <= high)).all():
            self.x, self.norms = point, GroupNorms(self.groups, point)
            self.intercept = found.x[0] if columns.lead else 0.0
            return found
        move = end - x[chosen]
        image = columns.as_solved[:, columns.lead :] @ move
        step = self._step_along(point - x, 1.0, float(image @ image + curvature @ move**2))
        run.trace.append((problem.kkt_relative(self.x), step, chosen.size))
        return None

    def widen(self, face: FaceSolution) -> bool:
        """Let columns in. False if none would lower the objective beyond rounding."""
        problem = self.problem
        is_penalized = self.separable.threshold.any() or problem.curvature.any() or not self.is_flat
        if not is_penalized:
            lead = self.columns.lead
            rounding = row_rounding(self.columns.as_solved[:, lead:], face.x[lead:], problem.b)
            if (np.abs(face.residual) <= 0.5 * rounding).all():  # the fit is exact
                return False
        self.visits[key := self._signature()] += 1
        if self.total is not None and not self.chosen.size:
            return self._leave_vertex(face)
        entering, violation = self._violators(face, *face.multiplier)
        new = entering[~(self.free | self.norms.is_resting)[entering]]
        room = problem.A.shape[0] - np.count_nonzero(problem.curvature[self.free] == 0)
        many = min(new.size, 10 + self.chosen.size)
        many = many if problem.curvature[entering].all() else min(many, room // 2)
        if self.visits[key] == 1 and many > 1:
            self._admit(new[:many], violation[new[:many]])
            return True
        # Coming back to a face means that the last move gained nothing, so try the next edge.
        edges = islice(self._edges(entering, violation), max(self.visits[key] - 2, 0), None)
        return any(self._follow_edge(face, *edge) for edge in edges)

    def result(self, face: FaceSolution) -> Exact:
        columns, rows = self.columns, slice(self.raw_target.size)
        residual = columns.residual(columns.pad(self.x[self.chosen], self.intercept), self.target)
        if columns.lead:
            ones = columns.as_solved[:, 0]
            residual -= ones * (ones @ residual / (ones @ ones))
        error = self._error_from_rounding(face)
        return Exact(self.x, self.intercept, residual[rows], face.residual[rows], error)

    def _error_from_rounding(self, face: FaceSolution) -> float:
        """How far the rounding of the groups' slopes could move the coefficients, relative.

        A sum's multiplier lets those slopes dwarf the data's, which still choose among the groups.
        """
        problem, columns = self.problem, self.columns
        of_data = _DWARFED * np.linalg.norm(face.residual) * problem.norms
        lost = 2 * EPS * np.maximum(np.abs(self.norms.gradient) - of_data, 0.0)
        if self.total is None or not lost.any():
            return 0.0
        if (of_data[self.tied] < abs(face.multiplier[0])).any():
            return np.inf
        errors, length = [], problem.target_norm + np.linalg.norm(problem.norms * self.x)
        for signs in np.random.default_rng(0).standard_normal((_PROBES, self.chosen.size)):
            slopes = columns.pad(signs * lost[self.chosen])
            move = face.factor.solve(np.zeros(face.residual.size), slopes, 0.0)[1][columns.lead :]
            errors.append(np.linalg.norm(problem.norms[self.chosen] * move) / length)
        return float(max(errors))

    def _restart(self, x: Floats) -> None:
        self.free, self.sign = self.separable.is_free(x), np.sign(x)
        self._move_to(x)

    def _move_to(self, x: Floats) -> None:
        self.x, self.norms = x, GroupNorms(self.groups, x)
        self.free &= ~self.norms.is_resting
        if self.total is not None and self.is_flat and not self.free.any():
            # The multiplier is the slope of the free coefficients, so one counts as free anyway.
            lower, upper = self.separable.lower, self.separable.upper
            shortest = np.argmin(np.where(lower < upper, self.problem.norms, np.inf), keepdims=True)
            self._admit(shortest, np.where(x < upper, 1.0, -1.0)[shortest])

    def _admit(self, entering: Integers, ways: Floats) -> None:
        x = self.x[entering]
        self.free[entering], self.sign[entering] = True, np.sign(np.where(x, x, ways))

    def _signature(self) -> int:
        """The same whenever the same pieces are."""
        pieces = np.where(self.free, self.sign * self.separable.threshold, self.x) + 0.0
        return hash((self.free.tobytes(), pieces.tobytes()))

    def _violators(self, face: FaceSolution, base: float, shift: float) -> tuple[Integers, Floats]:
        """The columns that the dual point draws in beyond doubt, the strongest first, and every
        column's violation. One column stands for a resting group. The multiplier is base + shift.
        """
        problem, x, separable, lead = self.problem, self.x, self.separable, self.columns.lead
        dual, is_resting = face.residual[: problem.b.size], self.norms.is_resting
        smooth = problem.curvature * x + self.norms.gradient
        slope = problem.A.transposed_times(dual) - smooth - shift - base
        # Under a sum every slope has the rounding of the pivot's too.
        pivot = self.chosen[face.factor.pivot - lead]
        lengths = np.maximum(problem.norms, problem.norms[pivot].sum())
        shared = np.abs(dual) @ np.abs(problem.A.block(pivot)) + np.abs(smooth[pivot])
        noise = _PLAIN_NOISE * (np.linalg.norm(dual) * lengths + abs(base))
        violation, excess = separable.violation(x, slope), separable.excess(x, slope)
        may_enter = self.norms.pull(np.abs(violation) + noise) > 1
        is_open = np.ones(x.size, bool)
        is_open[self.chosen[face.factor.independent[face.factor.independent >= lead] - lead]] = (
            False
        )
        doubtful = np.flatnonzero(
            np.where(is_resting, may_enter, np.abs(excess) <= noise) & is_open
        )
        for first, stop in ranges(doubtful.size, 1 + doubtful.size * dual.size // 2**22):
            part = doubtful[first:stop]
            columns, violation[part] = ExactColumns(problem.A, part), 0.0
            sizes = np.abs(dual) @ np.abs(columns.as_solved[:, lead:]) + np.abs(smooth[part])
            noise[part] = 2 * EPS * (sizes + (shared.sum() if pivot.size else abs(base)))
            for way, ends in (1.0, separable.upper[part]), (-1.0, separable.lower[part]):
                kink = separable.threshold[part] * np.sign(np.where(x[part], x[part], way))
                terms = kink, smooth[part], np.full(part.size, base), np.full(part.size, shift)
                gain = way * columns.correlations(dual, *(columns.pad(-t) for t in terms))[lead:]
                violation[part] += way * np.maximum(gain, 0.0) * (x[part] != ends)
        self.tied = doubtful
        sure = np.maximum(np.abs(violation) - noise, 0.0) * is_open
        pull, leaders = self.norms.pull(sure), self.norms.leaders()
        strength = sure / lengths * ~is_resting
        strength[leaders] = (pull - 1 - 4 * EPS)[leaders] * (self.groups.firmness() / lengths)[
            leaders
        ]
        entering = np.flatnonzero(strength > 0)
        return entering[np.argsort(-strength[entering], kind="stable")], violation

    def _edges(self, entering: Integers, violation: Floats) -> Iterator[_Edge]:
        for column in entering.tolist():
            if self.norms.is_resting[column]:
                yield self.norms.steepest_ray(column, violation)
            else:
                yield np.array([column]), np.sign(violation[[column]]), abs(violation[column])

    def _leave_vertex(self, face: FaceSolution) -> bool:
        """With groups and nothing free, the multiplier is where the violators' moves cancel."""
        slope = self.problem.A.transposed_times(face.residual) - self.problem.curvature * self.x
        firmness = self.groups.firmness()
        ease = (self.groups.weight.min() / np.where(firmness, firmness, firmness.max())) ** 2

        def imbalance(multiplier: float) -> tuple[float, float]:
            return float(ease @ self.groups.violation(self.x, slope - multiplier)), 0.0

        multiplier = falling_root(imbalance, 0.0, float(ease.sum()))
        if not self._violators(face, multiplier, 0.0)[0].size:
            return False
        violation = self.groups.violation(self.x, slope - multiplier)
        entering, direction = np.flatnonzero(violation), ease * violation
        return self._follow_edge(face, entering, direction[entering], float(violation @ direction))

    def _follow_edge(
        self, face: FaceSolution, entering: Integers, way: Floats, rate: float
    ) -> bool:
        """Move these coefficients that way. The free ones, on which they may depend, follow."""
        problem, matrix = self.problem, self.columns.as_solved
        block = np.vstack([problem.A.block(entering), self.model.rows(entering)])
        outside, weights, _ = face.factor.solve(block @ way, np.zeros(face.x.size), way.sum())
        terms = np.abs(block) @ np.abs(way) + np.abs(matrix) @ np.abs(weights)
        rounding = rank_tolerance(matrix.shape) * terms
        if self.free[entering].all() and np.abs(outside).max() <= rounding.max():
            outside = np.zeros(outside.size)  # the factor has set it aside as dependent
        if (np.abs(outside) <= rounding).all() and rate <= rounding @ np.abs(face.residual):
            return False
        direction, image = np.zeros(self.x.size), outside[: problem.b.size]
        direction[self.chosen] = -weights[self.columns.lead :]
        direction[entering] = way
        curvature = (
            image @ image + problem.curvature @ direction**2 + self.norms.curvature(direction)
        )
        before = self.free.copy(), self.sign.copy()
        is_admitted = (way != 0) | self.separable.is_free(self.x)[entering]
        self._admit(entering[is_admitted], way[is_admitted])
        if np.isfinite(self._step_along(direction, float(rate / curvature), float(curvature))):
            return True
        self.free, self.sign = before
        return False

    def _step_along(self, direction: Floats, length: float, curvature: float) -> float:
        """Go to the model's minimum at this length, or until something leaves its piece."""
        x, project = self.x, self.problem.penalty.project
        low, high = self.separable.piece(self.sign)
        ends = np.where(direction > 0, high, low)
        reach = np.where(direction != 0, (ends - x) / direction, np.inf)
        vanishes = (group_reach := self.norms.reach(direction)) < reach
        ends, reach = np.where(vanishes, 0.0, ends), np.minimum(reach, group_reach)
        step = float(min(length, reach.min()))
        if not np.isfinite(step):
            return np.inf

        def cut_off_at(step: float, stopped: np.ndarray) -> Floats:
            moved = np.clip(x + step * direction, low, high)
            return np.where(stopped, ends, np.where(direction != 0, moved, x))

        # A group reaches zero only along its ray. To cut off the part across it may cost too much.
        if (vanishes & (reach <= step)).any():
            point = project(cut_off_at(step, reach <= step))
            before, rounding = self._objective(x)
            if self._objective(point)[0] <= before + rounding:
                self._restart(point)
                return step
        step = self.norms.damped(direction, step, length, curvature)
        stopped = (reach <= step) & ~vanishes
        point = cut_off_at(step, stopped)
        # Cutting the whole step off at the pieces' ends fixes many at once, if it is any better.
        if np.isfinite(length) and step > 0 and np.count_nonzero(reach <= length) > 1:
            whole = project(cut_off_at(length, reach <= length))
            if self._objective(whole)[0] < self._objective(point)[0]:
                self._restart(whole)
                return length
        if self.total is not None and self.is_flat and stopped[self.free].all():
            stopped[np.argmax(stopped)] = False  # it goes on giving the multiplier
        self.free &= ~stopped
        self._move_to(point)
        return step

    def _objective(self, x: Floats) -> tuple[float, float]:
        """Its value, and how far rounding x could move that."""
        problem, used = self.problem, np.flatnonzero(x)
        misfit = np.linalg.norm(accurate_product(problem.A.block(used), -x[used], problem.b))
        value = 0.5 * (misfit**2 + problem.curvature @ x**2) + problem.penalty.value(x)
        rounding = residual_rounding(problem.norms @ np.abs(x))
        return float(value), float(4 * EPS * value + rounding * (rounding + misfit))
