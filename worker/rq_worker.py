"""The RQ worker of one lane. RQ queues and dequeues; leases in the store replace its slow recovery.

Each listens on one queue. On several, RQ pops a job without moving it to a list of dequeued ones.
"""

import contextlib
import os
import socket
import time
from typing import Any

from redis import Redis
from rq import Queue, SimpleWorker
from rq.exceptions import DequeueTimeout
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.suspension import is_suspended
from rq.utils import now, utcformat, utcparse
from rq.worker import WorkerStatus
from rq.worker_registration import clean_worker_registry

from ssnfit.store.errors import OUTAGES
from ssnfit.store.queue import open_queue
from ssnfit.store.service import Store
from ssnfit.worker.attempts import AttemptRunner
from ssnfit.worker.compute_handle import ComputeDied, ComputeHandle
from ssnfit.worker.lanes import Lane
from ssnfit.worker.shutdown import Shutdown
from ssnfit.worker.template import Template

DEQUEUE_SECONDS = 1  # how soon an idle worker notices a signal, or a dead compute process
START_ATTEMPTS = 3
RQ_HEARTBEAT_SECONDS = 30


class LaneWorker(SimpleWorker):
    """A job costs one claim and one finish. RQ's own bookkeeping would add many fsyncs."""

    def __init__(self, store: Store, template: Template, lane: Lane, shutdown: Shutdown) -> None:
        self._store = store
        self._template = template
        self._lane = lane
        self._stopping = shutdown
        self._queue = open_queue(lane.queue, store.database.redis)
        self._compute = ComputeHandle(template, lane)
        self._is_suspended = False
        self._state_sent: tuple[str, float] | None = None
        super().__init__(
            [self._queue],
            connection=store.database.redis,
            serializer=JSONSerializer,
            prepare_for_work=False,  # it would ask Redis, which may not be up yet
        )
        self.hostname, self.pid = socket.gethostname(), os.getpid()

    def prepare(self) -> None:
        utcparse(utcformat(now()))  # as RQ does for each job; the first time, it imports a module
        self._ready_compute()
        self._stopping.persist(self._register)

    def report(self) -> None:
        """Tells `rq info` the lane's state, and learns of `rq suspend`."""
        with self._store.database.errors():
            self._is_suspended = bool(is_suspended(self.connection))
            # RQ's own record is not worth an fsync every second.
            state = (self._state, time.monotonic() // RQ_HEARTBEAT_SECONDS)
            if state != self._state_sent:
                with self.connection.pipeline() as pipeline:
                    pipeline.hset(self.key, "state", self._state)
                    super().heartbeat(2 * RQ_HEARTBEAT_SECONDS, pipeline)
                    pipeline.execute()
                self._state_sent = state

    def dequeue_job_and_maintain_ttl(self, *_: Any, **__: Any) -> tuple[Job, Queue]:
        while True:
            self._ready_compute()
            if self._is_suspended:
                time.sleep(DEQUEUE_SECONDS)
            elif dequeued := self._stopping.persist(self._dequeue):
                return dequeued

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._state = WorkerStatus.BUSY
        runner = AttemptRunner(self._store, self._compute, job.id, self._stopping.must_leave)
        with contextlib.suppress(*OUTAGES):  # leaving in an outage: the lease will run out
            runner.run(self.name, queue.name)
        self._state = WorkerStatus.IDLE

    def teardown(self) -> None:
        self._stopping.begin()  # if this lane has failed, the whole worker makes way for a new one
        self._compute.kill()
        with contextlib.suppress(*OUTAGES), self._store.database.errors():
            self.register_death()  # type: ignore[no-untyped-call]

    # These would write to Redis for each job, fail in an outage, or need the main thread.
    def bootstrap(self, *_: Any, **__: Any) -> None: ...
    def heartbeat(self, *_: Any, **__: Any) -> None: ...
    def check_for_suspension(self, burst: bool) -> None: ...
    def run_maintenance_tasks(self) -> None: ...
    def _install_signal_handlers(self) -> None: ...

    def _set_connection(self, connection: Redis) -> Redis:
        return connection  # RQ would stretch the socket timeout to seven minutes

    def _register(self) -> None:
        with self._store.database.errors():
            clean_worker_registry(self._queue)
            self.connection.delete(self.key)  # left by an attempt whose reply was lost
            self.register_birth()  # type: ignore[no-untyped-call]
        self._state = WorkerStatus.IDLE

    def _dequeue(self) -> tuple[Job, Queue] | None:
        with contextlib.suppress(DequeueTimeout), self._store.database.errors():
            return Queue.dequeue_any(
                [self._queue], DEQUEUE_SECONDS, self.connection, serializer=JSONSerializer
            )
        return None

    def _ready_compute(self) -> None:
        """No job is taken until a compute process can run it."""
        for attempts_left in reversed(range(START_ATTEMPTS)):
            self._stopping.stop_if_begun()
            if not self._compute.is_alive or self._compute.is_outdated:
                self._compute.kill()
                self._compute = ComputeHandle(self._template, self._lane)
            try:
                while not self._compute.becomes_ready(0.1):
                    self._stopping.stop_if_begun()
                return
            except ComputeDied:
                if not attempts_left:
                    raise
