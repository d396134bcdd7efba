"""Many targets on one matrix, which share its summary and the inner products of its columns."""

import numpy as np

from solver.arrays import Floats
from solver.points import COLD, Points, join, sweep
from solver.problem import Problem
from solver.threads import in_parallel, ranges, worth_using

_ENTRIES_PER_CHUNK = 2**23  # targets × matrix entries: tens of milliseconds between reports


def strengths_for_each(problem: Problem) -> tuple[Floats, Floats]:
    design, strengths = problem.design, problem.spec.strengths
    count = len(design.targets)
    unit = design.total_weight if strengths.unit == "weight" else 1.0
    l1, l2 = np.full(count, strengths.l1[0] * unit), np.full(count, strengths.l2[0] * unit)
    if strengths.unit == "fraction":
        for first, stop in ranges(count, 1 + count * problem.n_features // 2**22):
            pulls = design.correlate(design.targets[first:stop])
            l1[first:stop] *= np.max(np.abs(pulls) / problem.scale, axis=1)
    return l1, l2


def solve_each(problem: Problem, l1: Floats, l2: Floats, threads: int) -> Points:
    """Each starts cold, so that its answer does not depend on which others are in the call."""
    count, pool = len(l1), np.arange(problem.n_features)
    problem.set_l2(l2[0])
    problem.load(pool)

    def solve(part: tuple[int, int]) -> Points:
        rows = slice(*part)
        starts = [COLD] * (part[1] - part[0])
        return sweep(problem, problem.new_system(), pool, l1[rows], l2[rows], starts, targets=rows)

    work = count * problem.design.matrix.size
    threads = worth_using(threads, 20 * work)
    chunks = ranges(count, max(threads, min(work // _ENTRIES_PER_CHUNK, count // 16)))
    parts = []
    for (_, done), part in zip(chunks, in_parallel(solve, chunks, threads), strict=True):
        parts.append(part)
        problem.spec.progress(done, count)
    return join(parts)
