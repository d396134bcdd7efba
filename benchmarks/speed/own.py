"""ssnfit against itself and against the floor set by the matrix: threads, memory and scaling."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import ours, workloads
from benchmarks.problem import Problem
from benchmarks.speed.contestants import ROOT, single_threaded_environment

PRODUCT_WORKLOADS = ("pyrim5-path", "bodyfat7-path", "triazines4-path")
ALL_COLUMNS_WORKLOADS = ("pyrim5-path", "bodyfat7-path")
# The smaller shape is 80 MB, so that neither size fits in a processor's cache.
SCALING = {
    "rows": ((50_000, 200), (500_000, 200)),
    "columns": ((1_000, 10_000), (1_000, 100_000)),
}
_LARGE_BYTES = 10_000_000  # a smaller dense matrix says nothing about a 300 MB allowance


def interleaved_medians(tasks: dict[str, tuple[int, Callable[[], object]]]) -> dict[str, float]:
    """Time each (threads, call) in turn, so that drift in the machine hits all alike."""
    samples: dict[str, list[float]] = {name: [] for name in tasks}
    spent = 0.0
    for rounds in range(1, 52):
        for name, (threads, call) in tasks.items():
            with threadpool_limits(threads):
                start = time.perf_counter()
                call()
                samples[name].append(time.perf_counter() - start)
            spent += samples[name][-1]
        if (rounds >= 9 and spent > 2) or spent > 15:
            break
    return {name: median(seconds) for name, seconds in samples.items()}


def measure(name: str, problem: Problem, folder: Path) -> dict[str, float]:
    """`folder` holds the saved problem."""
    A = problem.A
    tasks: dict[str, tuple[int, Callable[[], object]]] = {
        "one_thread": (1, lambda: ours.solve(problem, threads=1)),
        "two_threads": (2, lambda: ours.solve(problem, threads=2)),
    }
    if name in PRODUCT_WORKLOADS:
        tasks["product"] = (1, lambda: A.T @ problem.b)
    if name == "tall":
        tasks["gram"] = (1, lambda: A.T @ A)
    figures = interleaved_medians(tasks)
    if name in ALL_COLUMNS_WORKLOADS:
        plain = partial(ours.solve, problem, method="dssn", working_sets=False, threads=1)
        figures |= interleaved_medians({"all_columns": (1, plain)})
    if problem.is_sparse or problem.b.ndim == 2 or problem.matrix_bytes > _LARGE_BYTES:
        figures |= _memory(problem, folder)
    return figures


def measure_scaling(folder: Path) -> Iterator[tuple[str, dict[str, float]]]:
    for axis, shapes in SCALING.items():
        for size, shape in zip(("small", "large"), shapes, strict=True):
            problem = _same_support(*shape)
            problem.save(folder)
            solve = partial(ours.solve, problem, threads=1)
            figures = {"nnz": float(solve()[-1].nnz), **_memory(problem, folder)}
            yield f"{axis}-{size}", figures | interleaved_medians({"one_thread": (1, solve)})


def _same_support(rows: int, columns: int) -> Problem:
    """A path that ends with its ten true columns active, whatever the shape."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((columns, rows)).T
    b = A[:, :200:20].sum(axis=1) + 0.5 * rng.standard_normal(rows)
    return workloads.path(A, b, min_ratio=0.2)


def _memory(problem: Problem, folder: Path) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.speed.peak_memory", str(folder)]
    output = subprocess.check_output(command, cwd=ROOT, env=single_threaded_environment())
    return {"matrix_bytes": problem.matrix_bytes, **json.loads(output)}
