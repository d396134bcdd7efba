"""The call that people make: five folds on the solver's own path, against `cv.glmnet`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import data, workloads
from benchmarks.problem import Answer, Problem
from benchmarks.speed import report
from benchmarks.speed.contestants import THOROUGHLY, US
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.race import OUR_LIMIT
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session, typical_seconds
from benchmarks.speed.standing import Speedup, mean, spread
from benchmarks.workloads import SHAPES, Table

_PEER = "glmnet"
_RATIOS = {"lasso": 1.0, "mixture": 0.5}
_LEAST_LIMIT, _PATIENCE = 60.0, 10.0  # glmnet's time limit: seconds, and a multiple of our time
_AS_GOOD = 1.005  # times the other's held-out error
_LEAST_EACH = 1.0
_LEAST_MEANS = {("squared", "logistic"): 5.0, ("multinomial", "cox"): 3.0}


def _halved(load: Table) -> tuple[data.Matrix, data.Array]:
    """With the target's larger values as the event."""
    A, b = load()
    return A, np.array(b == b.max() if np.unique(b).size == 2 else b > np.median(b), float)


# A line for each table and loss. serve_glmnet.R has glmnet's name for the loss.
_TABLES: dict[tuple[str, str], Table] = {
    ("ames", "squared"): partial(data.coded_table, "ames_train.csv", "SalePrice", ["Id"]),
    ("noisy", "squared"): SHAPES["noisy"],
    ("basehock", "squared"): SHAPES["basehock"],
    ("square", "squared"): SHAPES["square"],
    ("genotypes", "squared"): SHAPES["genotypes"],
    ("duke", "logistic"): partial(_halved, SHAPES["duke"]),
    ("adult", "logistic"): partial(data.coded_table, "adult_train.csv.gz", "income"),
    ("noisy", "logistic"): partial(_halved, SHAPES["noisy"]),
    ("basehock", "logistic"): partial(_halved, SHAPES["basehock"]),
    ("words", "logistic"): data.words,
    ("fgl", "multinomial"): partial(data.coded_table, "fgl.csv", "type", ["rownames"]),
    ("srbct", "multinomial"): partial(data.coded_table, "srbct.csv", "class"),
    ("wide", "multinomial"): partial(data.classes, 500, 2_000, 4),
    ("tall", "multinomial"): partial(data.classes, 5_000, 100, 5),
    ("veteran", "cox"): partial(data.survival_table, "veteran.csv", "status", ["rownames"]),
    ("nki70", "cox"): partial(data.survival_table, "nki70.csv", "event"),
    ("wide", "cox"): partial(data.survival, 300, 2_000),
    ("tall", "cox"): partial(data.survival, 5_000, 100),
}


class _Model(NamedTuple):
    table: str
    loss: str
    penalty: str


_MODELS = {
    f"model-{table}-{loss}-{penalty}": _Model(table, loss, penalty)
    for table, loss in _TABLES
    for penalty in _RATIOS
}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _MODELS):
        table, loss, penalty = _MODELS[name]
        problem = workloads.default_model(*_TABLES[table, loss](), loss, _RATIOS[penalty])
        row = dict(session.results.figures.get("models", {}).get(name, {}))
        if session.runs(US):
            row[US] = _run(session, US, problem, OUR_LIMIT)
        if session.runs(_PEER):
            row[_PEER] = _run_peer(session, problem, row.get(US, {}))
        session.record("models", name, row)


def _run_peer(session: Session, problem: Problem, ours: dict[str, Any]) -> dict[str, Any]:
    """On its own path, or if that ends short of the least error, on one that goes as far."""
    limit = session.limit or max(_LEAST_LIMIT, _PATIENCE * ours.get("seconds", 0.0))
    usual = _run(session, _PEER, problem, limit)
    if "error" not in usual or "error" not in ours:
        return usual
    if usual["last"] <= ours["chosen"] or usual["error"] <= _AS_GOOD * ours["error"]:
        return usual
    grid = usual["first"] * np.geomspace(1.0, ours["chosen"], workloads.POINTS)
    return _run(session, _PEER, replace(problem, glmnet_grid=grid), limit) | {"usual": usual}


def _run(session: Session, name: str, problem: Problem, limit: float) -> dict[str, Any]:
    """`chosen` and `last` are strengths over the `first`. A run that was cut has no `error`."""
    with session.stage(problem) as stage:
        reply = session.ask(name, stage.folder, None, limit, THOROUGHLY)
        if "seconds" not in reply:
            return {"seconds": limit} if "timeout" in reply else {"fault": reply["error"]}
        answer = Answer.load(stage.folder / name)
    assert answer.strengths is not None and answer.cv_error is not None
    if not answer.converged:
        return {"fault": "not converged"}
    first, best = answer.strengths[0], np.argmin(answer.cv_error)
    return {
        "seconds": typical_seconds(reply["seconds"]),
        "error": answer.cv_error[best],
        "first": first,
        "chosen": answer.strengths[best] / first,
        "last": answer.strengths[-1] / first,
    }


def _rows(results: Results) -> dict[str, dict[str, Any]]:
    saved = results.figures["models"]
    return {name: {US: {}, _PEER: {}} | saved[name] for name in _MODELS if name in saved}


def _speedup(row: dict[str, Any]) -> Speedup | None:
    ours, peer = row[US], row[_PEER]
    if "error" not in ours or "seconds" not in peer:
        return None
    return Speedup(peer["seconds"] / ours["seconds"], is_bound="error" not in peer)


def _seconds(run: dict[str, Any]) -> str:
    if "seconds" not in run:
        return "failed" if run else ""
    text = f"{'' if 'error' in run else '> '}{run['seconds']:.3g}"
    return f"{text} (on its own path {_seconds(run['usual'])})" if "usual" in run else text


def _blocks(results: Results) -> dict[str, str]:
    rows, speedups = [], dict[str, dict[str, list[Speedup | None]]]()
    for name, row in _rows(results).items():
        model, found = _MODELS[name], _speedup(row)
        speedups.setdefault(model.loss, {each: [] for each in _RATIOS})[model.penalty].append(found)
        lead = f"**{found} (slower)**" if found and found.is_loss else str(found or "")
        errors = (
            f"{row[US]['error'] / row[_PEER]['error']:.3f}" if found and not found.is_bound else ""
        )
        rows.append([*model, _seconds(row[US]), _seconds(row[_PEER]), lead, errors])
    headings = ["Table", "Loss", "Penalty", US, "cv.glmnet", "Speed-up", "Our error over its"]
    headline = [[loss.capitalize(), *map(spread, each.values())] for loss, each in speedups.items()]
    return {
        "models": report.table(headings, rows, text_columns=3),
        "headline": report.table(["Loss", "Lasso", "The default mixture"], headline),
    }


def _verdicts(results: Results) -> Iterator[Verdict]:
    speedups = {}
    for name, row in _rows(results).items():
        for solver, run in row.items():
            if "fault" in run:
                yield Verdict(f"{name}: {solver} finds a model", run["fault"], False, is_fault=True)
        if found := _speedup(row):
            speedups[_MODELS[name]] = found
            target = f"{name}: at least {_LEAST_EACH:g}× cv.glmnet"
            yield Verdict(target, str(found), found.ratio >= _LEAST_EACH)
    for losses, least in _LEAST_MEANS.items():
        if some := [found for model, found in speedups.items() if model.loss in losses]:
            target = f"Default {' and '.join(losses)} models: {least:g}× cv.glmnet"
            found = mean(some)
            measured = f"{found} over {len(some)}"
            yield Verdict(f"{target} in geometric mean", measured, found.ratio >= least)


PART = Part(list(_MODELS), _measure, _blocks, _verdicts, quick=["model-duke-logistic-lasso"])
