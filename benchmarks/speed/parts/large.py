"""Paths whose support grows large, and a logistic fit of a tall table in single precision."""

import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import data, likelihoods, workloads
from benchmarks.problem import Problem
from benchmarks.speed import race, report
from benchmarks.speed.contestants import ROOT, US, single_threaded_environment
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.race_report import against_target, faults, race_table
from benchmarks.speed.results import Race, Results
from benchmarks.speed.session import Session
from benchmarks.speed.standing import Speedup
from benchmarks.workloads import Workload

_TALL, _TALL_PEER = "tall-logistic", "scikit-learn"
_TALL_SPEEDUP, _TALL_EXTRA_SHARE = 0.5, 0.25


def _words_path(ratio: float) -> Problem:
    """glmnet's grid, but ending at 0.01 as it does on wide data."""
    usual = likelihoods.glmnet_path(*data.words(), "logistic", ratio)
    l1 = usual.l1[0] * np.geomspace(1.0, 0.01, usual.l1.size)
    return replace(usual, l1=l1, l2=l1 * (1 - ratio) / ratio, on_glmnet_grid=False)


def _binary_path() -> Problem:
    return workloads.glmnet_path(*data.zeros_and_ones(900, 800, 50), 0.5)


# With the least speed-up over the peers at their defaults.
_RACES = {
    Workload("words-lasso", "large", partial(_words_path, 1.0), ("glmnet",), limit=20.0): 0.7,
    Workload("words-half", "large", partial(_words_path, 0.5), ("glmnet",), limit=20.0): 0.7,
    Workload("binary-half", "large", _binary_path, ("glmnet", "adelie", "scikit-learn")): 1.0,
}
_NAMES = [workload.name for workload in _RACES]


def _measure(session: Session) -> None:
    for workload in _RACES:
        if session.chosen(workload.name):
            race.run(session, workload)
    for name in filter(session.runs, (US, _TALL_PEER) if session.chosen(_TALL) else ()):
        command = [sys.executable, "-m", "benchmarks.speed.tall_fit", name]
        output = subprocess.check_output(command, cwd=ROOT, env=single_threaded_environment())
        session.record("large", name, json.loads(output))


def _races(results: Results) -> dict[str, Race]:
    return {name: results.races[name] for name in _NAMES if name in results.races}


def _blocks(results: Results) -> dict[str, str]:
    texts = {"large": race_table(_races(results))} if _races(results) else {}
    if fits := results.figures.get("large"):
        least = min(fit["objective"] for fit in fits.values())
        rows = [
            [
                name,
                f"{fit['seconds']:.3g}",
                f"{fit['extra_share']:.0%}",
                report.power(fit["objective"] / least - 1) if fit["objective"] != least else "",
            ]
            for name, fit in fits.items()
        ]
        headings = [
            "Solver",
            "Seconds",
            "Extra memory, of the matrix's",
            "Objective above the least",
        ]
        texts["tall"] = report.table(headings, rows)
    return texts


def _verdicts(results: Results) -> Iterator[Verdict]:
    races, fits = _races(results), results.figures.get("large", {})
    yield from faults(races)
    for workload, least in _RACES.items():
        if workload.name in races:
            yield from against_target(workload.name, races[workload.name], least, needs_gap=False)
    if ours := fits.get(US):
        target, share = f"{_TALL}: extra memory under {_TALL_EXTRA_SHARE:.0%}", ours["extra_share"]
        yield Verdict(target, f"{share:.0%}", share < _TALL_EXTRA_SHARE)
    if ours and (peer := fits.get(_TALL_PEER)):
        if not ours["objective"] <= peer["objective"] * (1 + 1e-9):
            yield Verdict(f"{_TALL}: ssnfit's answer is right", "inaccurate", False, is_fault=True)
        found = Speedup(peer["seconds"] / ours["seconds"])
        target = f"{_TALL}: at least {_TALL_SPEEDUP:g}× {_TALL_PEER} at its defaults"
        yield Verdict(target, str(found), found.ratio >= _TALL_SPEEDUP)


PART = Part([*_NAMES, _TALL], _measure, _blocks, _verdicts, races=_NAMES)
