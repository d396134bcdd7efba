"""The least-squares workloads against other solvers, at their defaults and at the target gap."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.speed import race, report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.race_report import against_target, faults, mean_against_target, race_table
from benchmarks.speed.results import Race, Results
from benchmarks.speed.session import Session
from benchmarks.speed.standing import speedup, spread
from benchmarks.workloads import RATIOS, WORKLOADS

_SUMMARY = {
    "lasso": "Lasso paths on glmnet's grid",
    "half": "The same at ratio 0.5",
    "ridge": "The same for ridge",
    "folds": "Ten-fold cross-validation of all three",
    "ridge-tools": "Ridge for many targets, or with leave-one-out",
    "cold": "A cold lasso with a nearly full support",
    "targets": "Nonnegative fits of 10,000 or more targets",
    "tiny": "One 9 × 5 NNLS",
    "paper": "The paper's problems",
    "other": "Other paths and cross-validations",
}
_STORIES = False, True  # whether the peers must reach the gap
_TABLES = {
    "glmnet-paths": tuple(RATIOS),
    "glmnet-folds": ("folds",),
    "specialists": ("ridge-tools", "cold", "targets", "tiny"),
    "paper": ("paper",),
    "other": ("other",),
}
# The least speed-up, by a workload's group or its name.
_AT_DEFAULTS = dict.fromkeys([*RATIOS, "folds", "ridge-tools"], 1.0) | {"tiny": 0.1}
_AT_DEFAULTS["brain-decays"] = 3.0
_AT_GAP = {"cold": 1.0, "gauss": 3.0, "cv-table": 5.0}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, WORKLOADS):
        race.run(session, WORKLOADS[name])


def _races(results: Results, *groups: str) -> dict[str, Race]:
    names = [name for name, each in WORKLOADS.items() if each.group in groups]
    return {name: results.races[name] for name in names if name in results.races}


def _blocks(results: Results) -> dict[str, str]:
    tables = {block: _races(results, *groups) for block, groups in _TABLES.items()}
    texts = {block: race_table(races) for block, races in tables.items() if races}
    return texts | {"summary": _summary(results)}


def _summary(results: Results) -> str:
    rows = []
    for group, label in _SUMMARY.items():
        if races := list(_races(results, group).values()):
            leaders = [each.at_defaults[s.peer] for each in races if (s := speedup(each, False))]
            gaps = [entry.gap for entry in leaders if entry.gap is not None]
            usual, equal = (spread([speedup(each, story) for each in races]) for story in _STORIES)
            rows.append([label, usual, report.power(median(gaps)) if gaps else "", equal])
    headings = ["Work", "At the peers' defaults", "Their median gap", "At a gap of 1e-6"]
    return report.table(headings, rows)


def _verdicts(results: Results) -> Iterator[Verdict]:
    races = _races(results, *_SUMMARY)
    yield from faults(races)
    for needs_gap, targets in (False, _AT_DEFAULTS), (True, _AT_GAP):
        for name, each in races.items():
            if least := targets.get(name, targets.get(WORKLOADS[name].group)):
                yield from against_target(name, each, least, needs_gap)
    yield from mean_against_target("Paths on glmnet's grid", _races(results, *RATIOS), 3.0, False)
    yield from mean_against_target("Their cross-validation", _races(results, "folds"), 3.0, False)
    yield from mean_against_target("The paper's problems", _races(results, "paper"), 30.0, True)


def _draw(results: Results, folder: Path) -> None:
    from benchmarks.speed import plot

    races = {name: each for group in _SUMMARY for name, each in _races(results, group).items()}
    rows = {name: [speedup(each, story) for story in _STORIES] for name, each in races.items()}
    plot.speedups(rows, folder / "speed.png")


PART = Part(
    list(WORKLOADS),
    _measure,
    _blocks,
    _verdicts,
    _draw,
    quick=[name for name, each in WORKLOADS.items() if each.quick],
    races=list(WORKLOADS),
)
