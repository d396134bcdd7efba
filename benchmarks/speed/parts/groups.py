"""Paths with groups, against adelie."""

import json
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.group_paths import GroupPath
from benchmarks.speed import report
from benchmarks.speed.contestants import ROOT, single_threaded_environment
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import TARGET_GAP, Session, log

_TABLES = {
    "duke": partial(data.paper_problem, "duke"),
    "noisy": partial(data.gaussian, 500, 5_000, 20, signal_to_noise=2.0),
}
_WORKLOADS = {
    f"groups-{table}-{kind}": (load, ratio)
    for table, load in _TABLES.items()
    for kind, ratio in (("lasso", 1.0), ("half", 0.5))
}
_GROUP_SIZE = 5
_MOST_RUNS, _RUN_SECONDS, _PEER_SECONDS = 8, 2.0, 80.0


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _WORKLOADS):
        load, ratio = _WORKLOADS[name]
        path = GroupPath.on(*load(), _GROUP_SIZE, ratio)
        row = _ours(path)
        try:
            if session.runs("adelie"):
                row |= _adelie(session, path)
                loose = _ours(path, row["default_gap"])
                row |= {"loose_seconds": loose["seconds"], "loose_gap": loose["gap"]}
        except (OSError, subprocess.SubprocessError) as error:
            log(name, f"adelie gave no answer: {error}")
        session.record("groups", name, row)


def _ours(path: GroupPath, max_gap: float | None = None) -> dict[str, float]:
    from ssnfit import solver

    solver.warm_up()
    labels, seconds = np.arange(path.A.shape[1]) // path.size, list[float]()
    while len(seconds) < _MOST_RUNS and sum(seconds) < _RUN_SECONDS:
        began = time.process_time()
        points = solver.fit_path(
            path.A,
            path.b,
            groups=labels,
            l1=path.l1,
            l2=path.l2,
            criteria=True,
            threads=1,
            max_gap=max_gap,
        )
        seconds.append(time.process_time() - began)
    coef = np.column_stack([point.coef for point in points])
    gap = path.relative_gaps(coef, np.array([point.intercept for point in points])).max()
    return {"seconds": min(seconds), "gap": float(gap), "nonzeros": points[-1].nnz}


def _adelie(session: Session, path: GroupPath) -> dict[str, float]:
    with TemporaryDirectory(prefix="ssnfit-speed-") as folder:
        np.savez(file := Path(folder) / "path.npz", **vars(path))
        python, module = ROOT / ".venv-adelie/bin/python", "benchmarks.speed.adelie_groups"
        output = subprocess.check_output(
            [str(python), "-m", module, str(file), str(TARGET_GAP)],
            cwd=ROOT,
            env=single_threaded_environment(),
            timeout=_PEER_SECONDS,
        )
    reply = json.loads(output)
    session.results.versions["adelie"] = reply.pop("version")
    return {f"{run}_{key}": value for run, trial in reply.items() for key, value in trial.items()}


def _against(row: dict[str, Any], run: str) -> str:
    if f"{run}_seconds" not in row:
        return "no answer"
    return f"{row[f'{run}_seconds'] / row['seconds']:.2f}× ({report.power(row[f'{run}_gap'])})"


def _blocks(results: Results) -> dict[str, str]:
    headings = ["Workload", "Nonzeros", "Seconds (gap)", "adelie at defaults", "adelie at the gap"]
    rows = [
        [
            name,
            f"{row['nonzeros']:,}",
            f"{row['seconds']:.3g} ({report.power(row['gap'])})",
            _against(row, "default"),
            _against(row, "at_gap"),
        ]
        for name, row in results.figures["groups"].items()
    ]
    return {"groups": report.table(headings, rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    rows = results.figures["groups"].values()
    worst = max(row["gap"] for row in rows)
    target = f"Groups: every gap at most {report.power(TARGET_GAP)}"
    yield Verdict(target, report.power(worst), worst <= TARGET_GAP, is_fault=True)
    ratios = [row["at_gap_seconds"] / row["seconds"] for row in rows if "at_gap_seconds" in row]
    if ratios:
        mean, least = geometric_mean(ratios), min(ratios)
        target = f"Groups: 3× adelie at the gap, in geometric mean of {len(ratios)} of {len(rows)}"
        yield Verdict(target, f"{mean:.2f}×", mean >= 3 and len(ratios) == len(rows))
        yield Verdict("Groups: never slower than adelie at the gap", f"{least:.2f}×", least >= 1)


PART = Part(list(_WORKLOADS), _measure, _blocks, _verdicts)
