"""One attempt at a task: hand it to the compute process, keep its lease, and record its end."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from ssnfit.schema.records import FitError
from ssnfit.store.database import patiently
from ssnfit.store.errors import OUTAGES
from ssnfit.store.service import Store
from ssnfit.store.tasks import Attempt, PredictionTask, Task
from ssnfit.worker.compute_handle import ComputeDied, ComputeHandle, OutOfMemory, Overran
from ssnfit.worker.execution import out_of_memory
from ssnfit.worker.messages import Advanced, Failed, Finished, Split

RENEW_SECONDS = 0.25  # also how soon progress shows, and how soon a cancelled job stops

Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


class AttemptRunner:
    def __init__(
        self, store: Store, compute: ComputeHandle, task_id: str, must_leave: Callable[[], bool]
    ) -> None:
        self._store = store
        self._tasks = store.tasks
        self._compute = compute
        self._attempt = Attempt.at(task_id)
        self._must_leave = must_leave
        self._fields: dict[str, object] = {}

    def run(self, worker: str, queue: str) -> None:
        """The compute process is dead afterwards if the task was stopped or crashed it."""
        claimed = self._persist(lambda: self._tasks.claim(self._attempt, worker))
        if claimed is None:
            return
        task, packed_spec = claimed
        self._fields = {"fit_id": task.fit_id, "request_id": task.request_id, "queue": queue}
        if isinstance(task, PredictionTask):
            self._fields["prediction_id"] = self._attempt.task_id
        elif task.part is not None:
            self._fields["part"] = task.part
        if not self._compute.is_alive:  # it died idle, which is not the task's doing
            self._persist(lambda: self._tasks.release(self._attempt))
            return
        try:
            self._compute.begin(task, packed_spec)
            log.info("task started", extra=self._fields)
            self._follow(task)
        except Overran:
            self._move_to_main_queue()
        except OutOfMemory as shortage:
            limit = self._store.settings.max_job_memory_bytes
            if shortage.limit < limit:
                self._move_to_main_queue()
            else:
                cause = f"its limit of {limit:,} bytes (max_job_memory_bytes)"
                self._record(out_of_memory(self._store, task, packed_spec, cause), b"")
        except ComputeDied as death:
            reason = str(death)
            if reason.endswith("SIGKILL"):
                reason += ", as happens when memory runs out"
            self._persist(lambda: self._tasks.crash(self._attempt, reason))
            log.error("task crashed", extra=self._fields | {"reason": reason})

    def _move_to_main_queue(self) -> None:
        self._persist(lambda: self._tasks.move_to_main_queue(self._attempt))
        log.info("task moved to the main queue: it is not small", extra=self._fields)

    def _follow(self, task: Task | PredictionTask) -> None:
        deadline = time.monotonic() + task.seconds_left
        renew_at = time.monotonic() + RENEW_SECONDS
        done = 0
        while time.monotonic() < deadline:
            match self._compute.next_reply(min(renew_at, deadline) - time.monotonic()):
                case Advanced() as advanced, _:
                    done = max(done, advanced.done)
                case Finished() | Split() | Failed() as outcome, output:
                    self._record(outcome, output)
                    return
            if self._must_leave():
                self._compute.kill()
                self._persist(lambda: self._tasks.release(self._attempt))
                log.info("task requeued", extra=self._fields)
                return
            if time.monotonic() >= renew_at:
                if not self._renew(done):
                    self._compute.kill()
                    log.info("task stopped: it is no longer wanted", extra=self._fields)
                    return
                renew_at = time.monotonic() + RENEW_SECONDS
        self._compute.kill()
        detail = "The fit ran past its timeout_seconds. Raise that, or ask for less work."
        if isinstance(task, PredictionTask):
            detail = (
                f"The prediction ran past its {task.seconds_left:,.0f} s (max_prediction_seconds, "
                "or your key's quota_timeout_seconds). Send fewer rows at a time."
            )
        self._record(Failed(code="timeout", detail=detail), b"")

    def _renew(self, done: int) -> bool:
        with contextlib.suppress(*OUTAGES):  # the work goes on while Redis is away
            return self._tasks.renew(self._attempt, done)
        return True

    def _record(self, outcome: Finished | Split | Failed, output: bytes) -> None:
        tasks, attempt = self._tasks, self._attempt
        match outcome:
            case Finished(done=done, seconds=seconds, cache=cache, figures=figures):
                kept = self._persist(
                    lambda: tasks.finish(attempt, output, done, seconds, cache, figures)
                )
                message = "task finished" if kept else "task finished, but is no longer wanted"
                log.info(message, extra=self._fields | {"seconds": round(seconds, 6)})
            case Split(parts=parts, done=done, cache=cache):
                self._persist(lambda: tasks.split(attempt, parts, output, done, cache))
                log.info("task split", extra=self._fields | {"parts": parts})
            case Failed():
                error = FitError.model_validate(outcome, from_attributes=True)
                self._persist(lambda: tasks.fail(attempt, error))
                log.warning("task failed", extra=self._fields | error.model_dump())

    def _persist(self, action: Callable[[], Answer]) -> Answer:
        return patiently(action, self._must_leave)
