"""Measurements inside this process, and peak memory in a new one."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.problem import Problem
from benchmarks.speed.contestants import ROOT, single_threaded_environment

Task = tuple[int, Callable[[], object]]  # BLAS's threads, and the call


def in_turns(tasks: dict[str, Task], budget: float = 5.0) -> dict[str, float]:
    """Median seconds of each task, timed in turn so that drift in the machine hits all alike."""
    samples: dict[str, list[float]] = {name: [] for name in tasks}
    spent = 0.0
    for rounds in range(1, 26):
        for name, (threads, call) in tasks.items():
            with threadpool_limits(threads):
                start = time.perf_counter()
                call()
                samples[name].append(time.perf_counter() - start)
            spent += samples[name][-1]
        if (rounds >= 5 and spent > 0.5) or spent > budget:
            break
    return {name: median(seconds) for name, seconds in samples.items()}


def least_cpu_seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU seconds of as many runs as fit in a few, and the result."""
    times: list[float] = []
    while len(times) < 15 and sum(times) < 3:
        began, result = time.process_time(), call()
        times.append(time.process_time() - began)
    return min(times), result


def peak_memory(problem: Problem, **options: Any) -> dict[str, float]:
    """The bytes of the matrix, and of a new process before it loads it and at its peak."""
    with TemporaryDirectory(prefix="ssnfit-speed-") as folder:
        problem.save(Path(folder))
        module = "benchmarks.speed.peak_memory"
        command = [sys.executable, "-m", module, folder, json.dumps(options)]
        output = subprocess.check_output(command, cwd=ROOT, env=single_threaded_environment())
    return {"matrix_bytes": problem.matrix_bytes, **json.loads(output)}


def warm_call(problem: Problem, **options: Any) -> Callable[[], Any]:
    """Our timed call, with the kernels loaded."""
    from benchmarks import ours
    from ssnfit import solver

    solver.warm_up()
    return ours.timed_call(problem, **options)
