"""Many targets on one matrix, which share its summary and the inner products of its columns."""

import threading

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.threads import in_parallel, ranges, worth_using
from ssnfit.solver.certificate.points import COLD, Points, Starts, join
from ssnfit.solver.methods import ridge
from ssnfit.solver.methods.dictionary.engine import (
    FEW_COLUMNS,
    Dictionary,
    can_write_out,
    is_like_nnls,
    may_guess,
)
from ssnfit.solver.methods.engine import Engine
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.engines import engine_for

_ENTRIES_PER_CHUNK = 2**23  # targets × matrix entries: tens of milliseconds between reports


def strengths_for_each(problem: Problem) -> tuple[Floats, Floats]:
    loss, strengths = problem.loss, problem.spec.strengths
    count = len(loss.targets)
    unit = loss.total_weight if strengths.unit == "weight" else 1.0
    l1, l2 = np.full(count, strengths.l1[0] * unit), np.full(count, strengths.l2[0] * unit)
    if strengths.unit == "fraction":
        for first, stop in ranges(count, 1 + count * problem.n_features // 2**22):
            correlations = loss.operator.transposed_times(loss.targets[first:stop].T).T
            l1[first:stop] *= np.max(np.abs(correlations) / problem.scale, axis=1)
    return l1, l2


def solve_each(problem: Problem, l1: Floats, l2: Floats, threads: int) -> Points:
    """No target starts from another, so its answer does not depend on which are in the call."""
    count, solved = len(l1), None
    if ridge.suits(problem, l1, l2):
        solved = ridge.solve(problem, l2, threads, lambda done: problem.spec.progress(done, count))
    if solved is None:
        return _solve_from(0, problem, l1, l2, threads)
    points, left = solved
    if not left.size:
        return points
    first = int(left[0])  # they have one matrix and one l2, so most of the rest fail as well
    return join([points.part(0, first), _solve_from(first, problem, l1, l2, threads)])


def _solve_from(first: int, problem: Problem, l1: Floats, l2: Floats, threads: int) -> Points:
    count, pool = len(l1) - first, np.arange(problem.n_features)
    dictionary, is_guessed = _dictionary_for(problem, float(l2.min()), count)
    engines: dict[int, Engine] = {}  # by thread

    def solve(part: tuple[int, int]) -> Points:
        rows, thread = slice(*part), threading.get_ident()
        if dictionary:
            guesses = dictionary.guess(l1[rows], l2[rows], rows) if is_guessed else None
            found = dictionary.solve(l1[rows], l2[rows], rows, guesses)
        else:
            if thread not in engines:
                engines[thread] = engine_for(problem, count)
            zeros = np.zeros(len(l1[rows]) + 1, np.int64)
            cold = Starts(zeros[1:], zeros, *COLD)
            found = engines[thread].sweep(pool, l1[rows], l2[rows], cold, rows)
        return prove(problem, found, l1[rows], l2[rows], rows.start)

    work = count * problem.loss.operator.storage.size
    threads = worth_using(threads, 20 * work)
    chunks = ranges(count, max(threads, min(work // _ENTRIES_PER_CHUNK, count // 16)))
    chunks, parts = [(first + start, first + stop) for start, stop in chunks], []
    for (_, done), part in zip(chunks, in_parallel(solve, chunks, threads), strict=True):
        parts.append(part)
        problem.spec.progress(done, len(l1))
    return join(parts)


def _dictionary_for(problem: Problem, l2: float, count: int) -> tuple[Dictionary | None, bool]:
    """None where Newton's method is faster. Also whether the targets start from its guesses."""
    if not can_write_out(problem, count):
        return None, False
    starts_cold = problem.n_features <= FEW_COLUMNS or is_like_nnls(problem, l2)
    if not starts_cold and not may_guess(problem, l2, count):
        return None, False
    dictionary = Dictionary(problem)
    is_guessed = may_guess(problem, l2, count) and dictionary.has_low_rank(l2)
    return (dictionary if starts_cold or is_guessed else None), is_guessed
