"""Pairs of options, each against the dearer of the two alone, to find what is slow together."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session

_STEEPEST, _SHOWN = 5.0, 6
_SHAPES: dict[str, Callable[[], tuple[Any, data.Array]]] = {
    "pairs-wide": partial(data.gaussian, 200, 2000, 10, signal_to_noise=2.0),
    "pairs-tall": partial(data.gaussian, 10_000, 100, 10, correlation=0.5, signal_to_noise=2.0),
    "pairs-sparse": partial(data.sparse_gaussian, 2000, 5000, 0.01, 30),
}
# These would contradict each other, or leave one of the two with nothing to do.
_APART = [{"mixture", "ridge"}, {"groups", "ridge"}, {"sum", "nonnegative"}]


def _options(n_features: int) -> dict[str, dict[str, Any]]:
    return {
        "logistic": {"loss": "logistic"},
        "groups": {"groups": np.append(-1, np.arange(1, n_features) // 5)},
        "sum": {"sum_to": 0.0},
        "mixture": {"l1_ratio": 0.5},
        "ridge": {"l1_ratio": 0.0, "path": {"points": 50}},
        "bound": {"upper": {0: 0.1}},
        "nonnegative": {"nonnegative": True},
    }


def _time_path(A: Any, b: data.Array, given: dict[str, Any]) -> dict[str, Any]:
    """The least CPU seconds of as many runs as fit in one."""
    from ssnfit import solver

    path_options = {"l1_ratio": 1.0, "path": {"points": 50, "min_ratio": 0.05}}
    options: dict[str, Any] = {"standardize": True, "threads": 1, **path_options, **given}
    target = b > np.median(b) if "loss" in given else b
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        began = time.process_time()
        path = solver.fit_path(A, target, **options)
        times.append(time.process_time() - began)
    return {"seconds": min(times), "converged": path.converged}


def _sweep(A: Any, b: data.Array) -> dict[str, dict[str, Any]]:
    options = _options(A.shape[1])
    alone = {name: _time_path(A, b, given)["seconds"] for name, given in options.items()}
    return {
        f"{first} + {second}": _time_path(A, b, options[first] | options[second])
        | {"alone": max(alone[first], alone[second])}
        for first, second in combinations(options, 2)
        if {first, second} not in _APART
    }


def _measure(session: Session) -> None:
    from ssnfit import solver

    solver.warm_up()
    with threadpool_limits(1):
        for name in filter(session.chosen, _SHAPES):
            session.record("cliffs", name, _sweep(*_SHAPES[name]()))


def _steepest_first(results: Results) -> list[tuple[float, str, str, dict[str, Any]]]:
    pairs = [
        (row["seconds"] / row["alone"], shape, pair, row)
        for shape, rows in results.figures["cliffs"].items()
        for pair, row in rows.items()
    ]
    return sorted(pairs, key=lambda each: -each[0])


def _blocks(results: Results) -> dict[str, str]:
    pairs = _steepest_first(results)
    rows = [
        [shape, pair, f"{row['seconds']:.2g}", f"{row['alone']:.2g}", f"{ratio:.1f}×"]
        for ratio, shape, pair, row in pairs[:_SHOWN]
    ]
    heads = ["Data", "Options", "Together", "The dearer alone", "Ratio"]
    within = sum(ratio <= _STEEPEST for ratio, *_ in pairs)
    count = f"{within} of the {len(pairs)} pairs are within {_STEEPEST:g}×."
    return {"cliffs": f"{report.table(heads, rows)}\n\n{count}"}


def _verdicts(results: Results) -> Iterator[Verdict]:
    pairs = _steepest_first(results)
    for _, shape, pair, row in pairs:
        if not row["converged"]:
            yield Verdict(f"{shape}, {pair}: converges", "no", False, is_fault=True)
    ratio, shape, pair, _ = pairs[0]
    target = f"A pair of options costs at most {_STEEPEST:g}× the dearer one"
    yield Verdict(target, f"{ratio:.1f}× ({shape}, {pair})", ratio <= _STEEPEST)


PART = Part(list(_SHAPES), _measure, _blocks, _verdicts)
