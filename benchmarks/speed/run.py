"""Takes the measurements, one process at a time, and saves them as they come."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.problem import Problem
from benchmarks.speed import race, report
from benchmarks.speed.contestants import US, Runner, Unavailable
from benchmarks.speed.results import Entry, Results
from benchmarks.workloads import WORKLOADS


@dataclass
class Benchmark:
    results: Results
    save: Callable[[], None]
    contestants: list[str]
    parts: list[str]
    limit: float
    _runners: dict[str, Runner] = field(default_factory=dict)

    def run(self, workloads: list[str]) -> None:
        # Each workload has its own folder: the runners know a loaded problem by its path.
        try:
            for name in workloads if {"race", "own"} & set(self.parts) else []:
                with TemporaryDirectory(prefix="ssnfit-speed-") as folder:
                    self._run_workload(name, Path(folder))
        finally:
            for runner in self._runners.values():
                runner.close()
        if "scaling" in self.parts:
            from benchmarks.speed import own

            with TemporaryDirectory(prefix="ssnfit-speed-") as folder:
                for name, figures in own.measure_scaling(Path(folder)):
                    self._record_figures(name, figures)

    def _run_workload(self, name: str, folder: Path) -> None:
        problem = WORKLOADS[name].build()
        problem.save(folder)
        if "race" in self.parts:
            self._race(name, problem, folder)
        if "own" in self.parts:
            # Imported late, so that peers can be run while the solver is broken.
            from benchmarks.speed import own

            self._record_figures(name, own.measure(name, problem, folder))

    def _race(self, name: str, problem: Problem, folder: Path) -> None:
        order = [each for each in (US, *race.running_order(problem)) if each in self.contestants]
        saved = self.results.entries.get(name, {})
        entries = {each: entry for each, entry in saved.items() if each not in order}
        self.results.entries[name] = entries
        for contestant in order:
            times = [e.seconds for n, e in entries.items() if n != US and e.status == "finished"]
            try:
                runner = self._runner(contestant)
                entry = race.race(runner, problem, folder, self.limit, min(times, default=math.inf))
            except Unavailable as error:
                self._runners.pop(contestant, None)
                entry = Entry("error", note=str(error))
            entries[contestant] = entry
            self.save()
            facts = {"tolerance": entry.tolerance, "gap": entry.gap}
            detail = "".join(f"  {key} {value:.0e}" for key, value in facts.items() if value)
            _log(name, f"{contestant:<13}{report.describe_entry(entry):<14}{detail}  {entry.note}")
        finishers = [each for each in order if entries[each].status == "finished"]
        if US in finishers and len(finishers) > 1:
            pair = [US, min(finishers[1:], key=lambda peer: entries[peer].seconds)]
            again = race.rematch([(self._runner(each), entries[each]) for each in pair], folder)
            entries.update(zip(pair, again, strict=True))
            self.save()

    def _runner(self, contestant: str) -> Runner:
        if contestant not in self._runners:
            self._runners[contestant] = Runner(contestant)
            self.results.versions[contestant] = self._runners[contestant].version
        return self._runners[contestant]

    def _record_figures(self, name: str, figures: dict[str, float]) -> None:
        self.results.figures[name] = figures
        self.save()
        _log(name, "  ".join(f"{key} {value:.3g}" for key, value in figures.items()))


def _log(workload: str, message: str) -> None:
    print(f"{workload:<22}{message}".rstrip(), file=sys.stderr, flush=True)
