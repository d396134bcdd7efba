"""What a part of the benchmark measures with: warm contestants, and results saved as they come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import checker
from benchmarks.problem import Answer, Problem
from benchmarks.speed.contestants import BRIEFLY, THOROUGHLY, Runner, Unavailable
from benchmarks.speed.results import Entry, Results

TARGET_GAP = 1e-6


@dataclass
class Session:
    results: Results
    save: Callable[[], None]
    chosen: Callable[[str], bool]  # whether a workload of this name is to be measured
    runs: Callable[[str], bool]  # whether a contestant of this name is to run
    limit: float | None = None  # replaces each workload's own time limit
    _runners: dict[str, Runner] = field(default_factory=dict)

    @contextmanager
    def stage(self, problem: Problem) -> Iterator["Stage"]:
        # Each problem has its own folder: the runners know a loaded problem by its path.
        with TemporaryDirectory(prefix="ssnfit-speed-") as folder:
            problem.save(Path(folder))
            yield Stage(self, problem, Path(folder))

    def ask(
        self,
        name: str,
        folder: Path,
        tolerance: float | None,
        limit: float,
        repeats: dict[str, float],
    ) -> dict[str, Any]:
        try:
            if name not in self._runners:
                self._runners[name] = Runner(name)
                self.results.versions[name] = self._runners[name].version
            return self._runners[name].run(folder, folder / name, tolerance, limit, repeats)
        except Unavailable as error:
            self._runners.pop(name, None)
            return {"error": str(error)}

    def record(self, part: str, row: str, figures: dict[str, Any]) -> None:
        """Replace one row of a part's figures, which may be anything that JSON holds."""
        self.results.figures.setdefault(part, {})[row] = figures
        self.save()
        numbers = [f"{key} {x:.3g}" for key, x in figures.items() if isinstance(x, int | float)]
        log(row, "  ".join([part, *numbers]))

    def close(self) -> None:
        while self._runners:
            self._runners.popitem()[1].close()


@dataclass(frozen=True)
class Stage:
    """A problem that is saved where every contestant can load it."""

    session: Session
    problem: Problem
    folder: Path

    def trial(self, name: str, tolerance: float | None, limit: float) -> Entry:
        """Time one contestant, and judge its answer."""
        reply = self.session.ask(name, self.folder, tolerance, limit, BRIEFLY)
        if "error" in reply:
            return Entry("error", note=reply["error"])
        if "timeout" in reply:
            return Entry("timeout", limit, tolerance)
        answer = Answer.load(self.folder / name)
        try:
            gap = float(checker.relative_gaps(self.problem, answer).max())
        except ValueError as error:
            return Entry("error", note=str(error))
        return Entry(
            "finished" if gap <= TARGET_GAP else "inaccurate",
            typical_seconds(reply["seconds"]),
            tolerance,
            gap,
            None if answer.cv_error is None else answer.cv_error.tolist(),
            None if answer.points is None else answer.points.size,
        )

    def time(self, name: str, tolerance: float | None, limit: float) -> float:
        """Time a run that has been judged before. One that fails counts as the limit."""
        reply = self.session.ask(name, self.folder, tolerance, limit, THOROUGHLY)
        return typical_seconds(reply.get("seconds", [limit]))


def typical_seconds(seconds: list[float]) -> float:
    """A first run pays for page faults in its new process, so it counts only if it is alone."""
    return median(seconds[1:] or seconds)


def log(workload: str, message: str) -> None:
    print(f"{workload:<21} {message}".rstrip(), file=sys.stderr, flush=True)
