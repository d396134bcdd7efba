"""Times one Python contestant on request: `python -m benchmarks.speed.serve NAME`.

It warms up once, prints its version, then answers a line of JSON with a line of JSON. Each request
runs in a fork, so that a time limit can end it inside compiled code without losing the warm-up.
serve_glmnet.R speaks the same protocol.
"""

import json
import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from scipy.optimize import nnls

from benchmarks import data, workloads
from benchmarks.problem import Answer, Problem
from benchmarks.speed import peers
from benchmarks.speed.contestants import PEERS, US

Reader = Callable[[Any], Answer]


def _call(name: str, problem: Problem, tolerance: float | None) -> tuple[Callable[[], Any], Reader]:
    """What is timed, and what makes an Answer of its result afterwards."""
    if name == US:
        from benchmarks import ours

        read = ours.as_answer if problem.own_path_ratio is None else ours.as_choice
        return ours.timed_call(problem, max_gap=tolerance), read
    if name == "nnls" and problem.b.ndim == 1 and not problem.l2.any():
        # A bare call takes microseconds, so that any wrapper would count.
        return partial(nnls, problem.A, problem.b), lambda x: peers.no_intercept(x[0][:, None])
    return partial(peers.SOLVERS[name], problem, tolerance), lambda answer: answer


def _warm_up(name: str) -> None:
    if name == US:
        from ssnfit import solver

        solver.warm_up()
    tables = data.gaussian(30, 60, 3), data.sparse_gaussian(30, 60, 0.3, 3)
    paths = [workloads.path(A, b, 0.1) for A, b in tables]
    ridges = [workloads.ridge_targets(*data.gaussian_targets(30, 60, 2))]
    voxels = [workloads.many_targets(l2=0.01, n_targets=2)]
    folds = [workloads.with_folds(workloads.glmnet_path(*tables[0], 0.5))]
    special = {
        US: [*paths, *ridges, *voxels, *folds, workloads.glmnet_path(*tables[0], 0.0)],
        "scikit-learn": paths + folds,
        "himalaya": ridges,
        "spams": voxels,
        "nnls": voxels,
    }
    for problem in special.get(name, paths):
        _call(name, problem, None)[0]()


def _run(name: str, problem: Problem, request: dict[str, Any], pipe: Connection) -> None:
    call, read = _call(name, problem, request["tolerance"])
    seconds: list[float] = []
    spent = 0.0
    while spent < request["least_seconds" if len(seconds) >= request["runs"] else "most_seconds"]:
        signal.setitimer(signal.ITIMER_REAL, request["limit"])  # unhandled, so it ends the fork
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
        signal.setitimer(signal.ITIMER_REAL, 0)
        spent += seconds[-1]
    read(result).save(Path(request["answer"]))
    pipe.send(seconds)


def main(name: str) -> None:
    replies, sys.stdout = sys.stdout, sys.stderr
    if name != US:
        warnings.simplefilter("ignore")  # of iteration caps; the checker says what they cost
    _warm_up(name)
    distribution = PEERS[name].distribution if name in PEERS else None
    print(json.dumps({"version": version(distribution or name)}), file=replies, flush=True)

    load = lru_cache(maxsize=1)(Problem.load)
    context = multiprocessing.get_context("fork")
    for line in sys.stdin:
        request = json.loads(line)
        receiver, sender = context.Pipe(duplex=False)
        problem = load(Path(request["problem"]))
        fork = context.Process(target=_run, args=(name, problem, request, sender))
        fork.start()
        sender.close()
        try:
            reply = {"seconds": receiver.recv()}
        except EOFError:
            fork.join()
            is_late = fork.exitcode == -signal.SIGALRM
            reply = {"timeout": True} if is_late else {"error": f"exit code {fork.exitcode}"}
        fork.join()
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
