"""One contestant on one workload: find its loosest passing tolerance, then time it there."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median

from benchmarks import checker
from benchmarks.problem import Answer, Problem
from benchmarks.speed.contestants import FIRST_DECADE, PATH_PEERS, US, Runner
from benchmarks.speed.results import Entry

TARGET_GAP = 1e-6
LAST_DECADE = 24
CLEARLY_SLOWER = 1.5  # times the best peer so far
LEAST_LIMIT = 0.5  # seconds; below it, the cost of starting a run could stop a winner
SHORT = 0.25  # seconds
REMATCH_SECONDS, MOST_TURNS = 12.0, 15
OUR_LIMIT = 300.0  # seconds; also for nnls, which has no rival to make a lower bound matter less


def running_order(problem: Problem) -> list[str]:
    """The likely winner first, so that the rest can be stopped early. No verdict depends on it."""
    if problem.b.ndim == 2:
        return ["nnls"]
    rows, columns = problem.A.shape
    if rows > columns:
        favourites = ["scikit-learn", "adelie"]
    else:
        favourites = ["celer", "adelie"] if problem.l1.size == 1 else ["adelie", "glmnet"]
    return favourites + [peer for peer in PATH_PEERS if peer not in favourites]


def loosest_passing(trial: Callable[[int], Entry], first: int) -> Entry:
    """Search the tolerances 10 ** −k from k = `first`.

    A decade gains at most about two digits of gap, so decades that cannot be enough are skipped.
    A pass counts only once the next looser decade has failed.
    """
    decade = first
    misses: dict[int, Entry] = {}
    while (entry := trial(decade)).status == "inaccurate" and decade < LAST_DECADE:
        misses[decade] = entry
        digits_short = math.log10(min(entry.gap or 1.0, 1.0) / TARGET_GAP)
        decade = min(decade + max(1, int(digits_short / 2)), LAST_DECADE)
    if entry.status in ("stopped", "timeout") and _has_settled(misses):
        return misses[max(misses)]
    while entry.status == "finished" and decade - 1 > max(misses, default=-1):
        decade -= 1
        if (looser := trial(decade)).status != "finished":
            break
        entry = looser
    return entry


def _has_settled(misses: dict[int, Entry]) -> bool:
    """A gap that six decades did not move belongs to another problem's solution."""
    last = max(misses, default=0)
    return any(
        decade <= last - 6 and math.isclose(entry.gap or 0, misses[last].gap or 0, rel_tol=0.01)
        for decade, entry in misses.items()
    )


def race(runner: Runner, problem: Problem, folder: Path, limit: float, best: float) -> Entry:
    """`folder` holds the saved problem, and `best` is the time of the best peer so far."""
    if runner.name not in FIRST_DECADE:
        limit, best = OUR_LIMIT, math.inf
    allowed = min(limit, max(LEAST_LIMIT, CLEARLY_SLOWER * best))
    answer_folder = folder / runner.name

    def trial(decade: int | None) -> Entry:
        tolerance = None if decade is None else 10.0**-decade
        reply = runner.run(folder, answer_folder, tolerance or 0.0, allowed, runs=1)
        if "error" in reply:
            return Entry("error", note=reply["error"])
        if "timeout" in reply:
            return Entry("stopped" if allowed < limit else "timeout", allowed, tolerance)
        answer = Answer.load(answer_folder)
        try:
            gap = float(checker.relative_gaps(problem, answer).max())
        except ValueError as error:
            return Entry("error", note=str(error))
        cv_error = None if answer.cv_error is None else answer.cv_error.tolist()
        seconds = reply["seconds"][0]
        return Entry(
            "finished" if gap <= TARGET_GAP else "inaccurate", seconds, tolerance, gap, cv_error
        )

    first = FIRST_DECADE.get(runner.name)
    entry = trial(None) if first is None else loosest_passing(trial, first)
    if entry.status != "finished":
        return entry

    # A short first run pays for page faults in its new process, so it only serves as a warm-up.
    short = entry.seconds < SHORT
    runs = 8 if short else 2 if entry.seconds < 2.5 or runner.name == US else 0
    if not runs:
        return entry
    repeats = runner.run(folder, answer_folder, entry.tolerance or 0.0, OUR_LIMIT, runs)
    if "seconds" not in repeats:
        return Entry("error", note=f"a repeat failed: {repeats}")
    seconds = repeats["seconds"][1:] if short else [entry.seconds, *repeats["seconds"]]
    return replace(entry, seconds=median(seconds))


def rematch(pair: list[tuple[Runner, Entry]], folder: Path) -> list[Entry]:
    """Time two finishers again in turns, so that a shared machine's slow spells fall on both."""
    turns = min(MOST_TURNS, int(REMATCH_SECONDS / sum(entry.seconds for _, entry in pair)))
    times: list[list[float]] = [[] for _ in pair]
    for _ in range(turns if turns >= 3 else 0):
        for (runner, entry), seconds in zip(pair, times, strict=True):
            # After a wait, a short run finds the caches cold, so it goes twice.
            runs = 2 if entry.seconds < SHORT else 1
            reply = runner.run(
                folder, folder / runner.name, entry.tolerance or 0.0, OUR_LIMIT, runs
            )
            seconds.append(reply["seconds"][-1])
    return [
        replace(entry, seconds=median(seconds)) if seconds else entry
        for (_, entry), seconds in zip(pair, times, strict=True)
    ]
