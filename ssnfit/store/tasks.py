"""Fits and predictions, as a worker sees them: tasks to claim, keep leased, and end."""

import json
import uuid
from collections.abc import Sequence
from typing import Any

from ssnfit.config.settings import Settings, quotas_by_name
from ssnfit.schema.records import FitError
from ssnfit.schema.validation import Record
from ssnfit.store.bundle import require_version
from ssnfit.store.database import PREDICTION_FORMAT, RECORD_FORMAT, Database, as_fields
from ssnfit.store.datasets import StoredDataset
from ssnfit.store.errors import Unreadable
from ssnfit.store.prediction_input import Order
from ssnfit.store.queue import job_arguments
from ssnfit.store.vault import blob_of


class Attempt(Record):
    """One run of a task. Its writes count only while no later attempt has begun."""

    task_id: str
    token: str

    @classmethod
    def at(cls, task_id: str) -> "Attempt":
        return cls(task_id=task_id, token=uuid.uuid4().hex)


class _Claimed(Record):
    fit_id: str
    request_id: str
    owner: str
    seconds_left: float


class PredictionTask(_Claimed):
    order: Order


class Task(_Claimed):
    """A whole fit, one part of a split fit, or (with parts but no part) the joining of them."""

    dataset: StoredDataset
    points: int
    parts: int | None  # the numbers given out so far
    part: int | None
    draft: int | None  # the number of the output that holds the model, before a round that needs it
    live_workers: int

    @property
    def round(self) -> range:
        """The numbers of the latest parts."""
        return range(0 if self.draft is None else self.draft + 1, self.parts or 0)


class Tasks:
    """Every method is safe to repeat after a lost reply."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._lease = settings.lease_seconds
        self._max_attempts = settings.max_attempts
        self._caps = json.dumps(quotas_by_name(settings.quota_running_jobs))

    def claim(self, attempt: Attempt, worker: str) -> tuple[Task | PredictionTask, bytes] | None:
        """The task with its packed spec or rows. None if it is over, another's, or parked."""
        claimed = self._call(
            "claim_task", attempt, worker=worker, lease=self._lease, caps=self._caps
        )
        if claimed is None:
            return None
        record, part, seconds_left, live_workers = claimed
        fields = as_fields(record)
        common: dict[str, Any] = {name: fields[name].decode() for name in ("request_id", "owner")}
        common["seconds_left"] = float(seconds_left)
        if "order" in fields:
            require_version(int(fields["format"]), PREDICTION_FORMAT)
            order = Order.model_validate_json(fields["order"])
            return PredictionTask(**common, fit_id=order.fit, order=order), fields["spec"]
        require_version(int(fields["format"]), RECORD_FORMAT)
        task = Task(
            **common,
            fit_id=fields["id"].decode(),
            dataset=StoredDataset.model_validate_json(fields["dataset_record"]),
            points=int(fields["points"]),
            parts=int(fields["parts"]) if "parts" in fields else None,
            part=None if part is None else int(part),
            draft=int(fields["draft"]) if "draft" in fields else None,
            live_workers=live_workers,
        )
        return task, fields["spec"]

    def renew(self, attempt: Attempt, done: int) -> bool:
        """False if the attempt should stop: its fit has ended, or it was given up for dead."""
        return bool(self._call("renew_lease", attempt, lease=self._lease, done=done))

    def finish(
        self,
        attempt: Attempt,
        output: bytes,
        done: int,
        seconds: float,
        cache: str | None,
        figures: str | None = None,
    ) -> bool:
        return self._end(
            "finish_task",
            attempt,
            output=output,
            blob=blob_of(output),
            done=done,
            seconds=seconds,
            figures=figures,
            cache=cache,
        )

    def split(
        self,
        attempt: Attempt,
        parts: int,
        draft: bytes = b"",
        done: int = 0,
        cache: str | None = None,
    ) -> bool:
        """Begin a round of parts. Any but the first needs a draft, which its parts can read."""
        return self._end(
            "split_task",
            attempt,
            parts=parts,
            output=draft or None,
            blob=blob_of(draft),
            done=done,
            cache=cache,
        )

    def fail(self, attempt: Attempt, error: FitError) -> None:
        """End the whole fit. Running it again would fail in the same way."""
        self._call("fail_task", attempt, error=error.model_dump_json())

    def crash(self, attempt: Attempt, reason: str) -> None:
        """Run the task again, or fail the fit if this was its last attempt."""
        self._end("crash_task", attempt, reason=reason)

    def release(self, attempt: Attempt) -> None:
        """Give the task back without counting the attempt."""
        self._end("release_task", attempt)

    def move_to_main_queue(self, attempt: Attempt) -> None:
        """Give back a task that was wrongly judged small, without counting the attempt."""
        self._end("move_task", attempt)

    def outputs(self, fit_id: str, parts: Sequence[int]) -> list[bytes]:
        """The packed outputs of these parts of a split fit."""
        numbers = " ".join(map(str, parts))
        outputs: list[bytes] = self._database.call("read_outputs", fit=fit_id, parts=numbers)
        if not all(outputs):
            raise Unreadable("The outputs of the fit's parts are gone.")
        return outputs

    def reconcile(self) -> list[str]:
        """Recover the tasks of dead workers, and return their ids."""
        recovered = self._database.call(
            "reconcile", lease=self._lease, caps=self._caps, **self._requeuing()
        )
        return [task_id.decode() for task_id in recovered]

    def worker_alive(self, worker: str) -> None:
        self._database.call("worker_heartbeat", worker=worker, seconds=self._lease)

    def worker_gone(self, worker: str) -> None:
        with self._database.errors():
            self._database.redis.zrem("ssnfit:workers", worker)

    def _call(self, command: str, attempt: Attempt, **arguments: Any) -> Any:
        return self._database.call(command, task=attempt.task_id, token=attempt.token, **arguments)

    def _end(self, command: str, attempt: Attempt, **arguments: Any) -> bool:
        return bool(self._call(command, attempt, **arguments, **self._requeuing()))

    def _requeuing(self) -> dict[str, Any]:
        return {"max_attempts": self._max_attempts, **job_arguments(self._database.redis)}
