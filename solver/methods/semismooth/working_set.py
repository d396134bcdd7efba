"""One point on the pool: Newton on the columns nearest to active, then a check of the rest."""

import math
from typing import TypeVar

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, kernel
from ssnfit.solver.base.jit.vectors import kth_largest_of_many, scatter
from ssnfit.solver.certificate.rules import OUT_OF_STEPS, SOLVED
from ssnfit.solver.methods.semismooth.newton import NewtonRun, aim
from ssnfit.solver.methods.semismooth.ssnal import solve_subproblem
from ssnfit.solver.methods.semismooth.subproblem import (
    Goal,
    Iterate,
    evaluate,
    restrict,
    violation_of,
)
from ssnfit.solver.model.matrices.columns import correlate
from ssnfit.solver.model.penalties.coordinate import excess
from ssnfit.solver.model.penalties.pieces import PenaltyWeights

_FEWEST_CANDIDATES = 10
# Challengers admitted for each column of the support, after an easy round and after a hard one.
_FAST_GROWTH, _SLOW_GROWTH, _EASY_STEPS = 2.0, 0.7, 12
_MOST_ROUNDS = 200
_Array = TypeVar("_Array", Vector, Indices)


@kernel
def solve_on_pool(
    run: NewtonRun,
    penalty: PenaltyWeights,
    goal: Goal,
    pool: Indices,
    start: Iterate,
    predicted: bool,
    good_start: float,
) -> tuple[Iterate, int]:
    """`start.x` is feasible, and the start is overwritten.

    A `predicted` start is extrapolated. If it has no residual, its correlation is only a guess.
    """
    columns, x, correlation, residual = (
        run.system.columns,
        start.x,
        start.correlation,
        start.residual,
    )
    good_enough = -1.0 if predicted else good_start
    growth = _FAST_GROWTH
    for round_ in range(_MOST_ROUNDS):
        scores, worst = _score(penalty, goal, pool, x, correlation)
        if worst <= good_enough:
            return Iterate(x, residual, correlation), SOLVED
        chosen, others = _choose(scores, round_, growth, run.working_sets)
        problem = restrict(penalty, goal, take(pool, chosen))
        begin = Iterate(take(x, chosen), residual, take(correlation, chosen))
        guessed = predicted and round_ == 0
        if guessed and not residual.size:
            begin, guessed = evaluate(columns, problem.members, begin.x, goal.target), False
        steps_before = run.trace.size
        found, status = solve_subproblem(run, problem, begin)
        growth = _FAST_GROWTH if run.trace.size - steps_before <= _EASY_STEPS else _SLOW_GROWTH
        # Extrapolated figures may steer a step, but never stand as the certificate.
        unchecked = guessed and found.residual is residual
        if unchecked:
            found = evaluate(columns, problem.members, found.x, goal.target)
        residual = found.residual
        scatter(x, chosen, found.x)
        scatter(correlation, chosen, found.correlation)
        scatter(correlation, others, correlate(columns, take(pool, others), residual))
        if status != SOLVED:
            return Iterate(x, residual, correlation), status
        # Go on only if some column outside is worse than rounding left the members.
        good_enough = max(aim(run), 0.0 if unchecked else 1.001 * violation_of(problem, found))
    return Iterate(x, residual, correlation), OUT_OF_STEPS


@kernel
def take(values: _Array, places: Indices) -> _Array:
    taken = np.empty(places.size, values.dtype)
    for k in range(places.size):
        taken[k] = values[np.uint64(places[k])]
    return taken


@kernel
def _score(
    penalty: PenaltyWeights, goal: Goal, pool: Indices, x: Vector, correlation: Vector
) -> tuple[Vector, float]:
    """Each column's signed violation, or infinity if it must be a member; and the worst one."""
    l1_weight, l2_weight, l1, l2 = penalty.l1_weight, penalty.l2_weight, goal.l1, goal.l2
    lower, upper, norm = penalty.lower, penalty.upper, penalty.norm
    scores, worst = np.empty(pool.size), 0.0
    for k in range(pool.size):
        j = np.uint64(pool[k])
        threshold, slope = l1 * l1_weight[j], correlation[k] - l2 * l2_weight[j] * x[k]
        score = excess(x[k], slope, threshold, lower[j], upper[j]) / norm[j]
        worst = max(worst, score)
        smooth = threshold == 0.0 and lower[j] < 0.0 < upper[j]
        scores[k] = math.inf if x[k] != 0.0 or smooth else score
    return scores, worst / goal.target_norm


@kernel
def _choose(
    scores: Vector, round_: int, growth: float, working_sets: bool
) -> tuple[Indices, Indices]:
    """The support with its strongest challengers and a few near misses; and all the others."""
    n_support = n_violators = 0
    for k in range(scores.size):
        n_support += scores[k] == math.inf
        n_violators += scores[k] > 0.0
    fewest = _FEWEST_CANDIDATES + round_ * round_ // 4
    wanted = fewest + min(2 * (n_violators - n_support) + n_support // 8, int(growth * n_support))
    cutoff = -math.inf
    if working_sets and wanted < scores.size - n_support:
        cutoff = kth_largest_of_many(scores, wanted, np.empty(2 * wanted))
    chosen, others, size = np.empty(scores.size, np.int64), np.empty(scores.size, np.int64), 0
    for k in range(scores.size):
        chosen[np.uint64(size)] = others[np.uint64(k - size)] = k
        size += scores[k] >= cutoff  # ties stay together, so equal columns get equal shares
    return chosen[:size], others[: scores.size - size]
