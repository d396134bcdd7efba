"""The compute process, which runs one lane's jobs.

It lives from job to job, so a fit imports and compiles nothing. It is apart from the worker so
that the worker can renew its lease meanwhile, and can stop a job inside BLAS by killing it.
"""

import contextlib
import os
import signal
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from pydantic import TypeAdapter

from ssnfit.config.settings import Settings
from ssnfit.store.service import Store
from ssnfit.store.tasks import PredictionTask, Task
from ssnfit.worker.execution import execute
from ssnfit.worker.lanes import Lane
from ssnfit.worker.messages import Advanced, Ready, receive, send
from ssnfit.worker.predicting import load_writers

PROGRESS_SECONDS = 0.1
# The system ends a process with this signal when its timer of processor time runs out. Unlike the
# clock, that time hardly passes while the machine is busy or the store is away.
OVERRAN = signal.SIGPROF
_TASK: TypeAdapter[Task | PredictionTask] = TypeAdapter(Task | PredictionTask)


def run(settings: Settings, lane: Lane, descriptor: int) -> int:
    # When memory runs out, Linux should kill this process and not Redis or the API.
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")
    os.nice(lane.niceness)
    signal.signal(OVERRAN, signal.SIG_DFL)
    with contextlib.suppress(EOFError, ConnectionError):
        # A copy, so that the worker sees the connection end only once there is an exit status.
        _serve(Store(settings), lane, Connection(os.dup(descriptor)))
    return 0


def _serve(store: Store, lane: Lane, worker: Connection) -> NoReturn:
    reported_at = 0.0

    def report(done: int) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= PROGRESS_SECONDS:
            reported_at = time.monotonic()
            send(worker, Advanced(done=done))

    send(worker, Ready())
    while True:
        message, packed_spec = receive(worker)
        task = _TASK.validate_json(message)
        if isinstance(task, PredictionTask):
            load_writers()  # which must not count against a small job's time
        reported_at = time.monotonic()
        signal.setitimer(signal.ITIMER_PROF, lane.cpu_seconds)
        outcome, output = execute(store, task, packed_spec, report)
        signal.setitimer(signal.ITIMER_PROF, 0)
        send(worker, outcome, output)
