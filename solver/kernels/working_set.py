"""One point on the pool: Newton on the columns nearest to active, then a check of the rest."""

import math

import numpy as np

from solver.kernels.columns import correlate
from solver.kernels.jit import Indices, Vector, kernel
from solver.kernels.newton import OUT_OF_STEPS, SOLVED, Run, aim
from solver.kernels.penalty import Penalty, excess
from solver.kernels.ssnal import solve_subproblem
from solver.kernels.subproblem import Goal, Iterate, evaluate, restrict, violation_of
from solver.kernels.vectors import kth_largest

_FEWEST_CANDIDATES = 10
_MOST_ROUNDS = 200


@kernel
def solve_on_pool(
    run: Run, penalty: Penalty, goal: Goal, pool: Indices, start: Iterate, predicted: bool
) -> tuple[Iterate, int]:
    """`start.x` is feasible, and is overwritten. If `predicted`, its pull is only a guess."""
    columns, iterate, x = run.system.columns, start, start.x
    good_enough = -1.0 if predicted else run.tol
    for round_ in range(_MOST_ROUNDS):
        scores, worst = _score(penalty, goal, pool, iterate)
        if worst <= good_enough:
            return iterate, SOLVED
        chosen = _choose(scores, round_, run.working_sets)
        members, member_x = np.empty(chosen.size, np.int64), np.empty(chosen.size)
        for k in range(chosen.size):
            members[k], member_x[k] = pool[chosen[k]], x[chosen[k]]
        problem = restrict(penalty, goal, members)
        found, status = solve_subproblem(
            run, problem, evaluate(columns, members, member_x, goal.target)
        )
        member_x = found.x
        for k in range(chosen.size):
            x[chosen[k]] = member_x[k]
        whole = chosen.size == pool.size
        iterate = Iterate(
            x, found.residual, found.pull if whole else correlate(columns, pool, found.residual)
        )
        if status != SOLVED:
            return iterate, status
        # Go on only if some column outside is worse than rounding left the members.
        good_enough = max(aim(run), 1.001 * violation_of(problem, found))
    return iterate, OUT_OF_STEPS


@kernel
def _score(penalty: Penalty, goal: Goal, pool: Indices, iterate: Iterate) -> tuple[Vector, float]:
    """Each column's signed violation, or infinity if it must be a member; and the worst violation."""
    x, pull, l1_weight, l2_weight = iterate.x, iterate.pull, penalty.l1_weight, penalty.l2_weight
    lower, upper, norm, l1, l2 = penalty.lower, penalty.upper, penalty.norm, goal.l1, goal.l2
    scores, worst = np.empty(pool.size), 0.0
    for k in range(pool.size):
        j = np.uint64(pool[k])
        threshold, slope = l1 * l1_weight[j], pull[k] - l2 * l2_weight[j] * x[k]
        score = excess(x[k], slope, threshold, lower[j], upper[j]) / norm[j]
        worst = max(worst, score)
        smooth = threshold == 0.0 and lower[j] < 0.0 < upper[j]
        scores[k] = math.inf if x[k] != 0.0 or smooth else score
    return scores, worst / goal.target_norm


@kernel
def _choose(scores: Vector, round_: int, working_sets: bool) -> Indices:
    """The support, with its strongest challengers and a few near misses. Ties stay together."""
    candidates, n_candidates, n_violators = np.empty(scores.size), 0, 0
    for score in scores:
        candidates[n_candidates] = score
        n_candidates += score < math.inf
        n_violators += 0.0 < score < math.inf
    n_support = scores.size - n_candidates
    fewest = _FEWEST_CANDIDATES + round_ * round_ // 4
    wanted = fewest + min(2 * n_violators + n_support // 8, n_support)
    cutoff = -math.inf
    if working_sets and wanted < n_candidates:
        cutoff = kth_largest(candidates[:n_candidates], wanted)
    chosen, size = np.empty(scores.size, np.int64), 0
    for k in range(scores.size):
        chosen[size] = k
        size += scores[k] >= cutoff
    return chosen[:size]
