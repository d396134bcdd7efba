"""The worker's hold on a compute process."""

import socket
import time
from multiprocessing.connection import Connection

from pydantic import BaseModel

from ssnfit.config.settings import MIB
from ssnfit.worker.compute import OVERRAN
from ssnfit.worker.lanes import Lane
from ssnfit.worker.lifeline import describe_exit
from ssnfit.worker.memory_use import WATCH_SECONDS, private_bytes
from ssnfit.worker.messages import REPLY, Reply, receive, send
from ssnfit.worker.template import Template

_LEFTOVER_BYTES = 256 * MIB  # that the allocator may keep from earlier jobs


class ComputeDied(Exception):
    pass


class Overran(ComputeDied):
    """The job used up its lane's processor time."""


class OutOfMemory(ComputeDied):
    """The job took more than its lane's memory."""

    def __init__(self, limit: int) -> None:
        self.limit = limit


class ComputeHandle:
    def __init__(self, template: Template, lane: Lane) -> None:
        self._template = template
        self._lane = lane
        self._generation = template.generation
        ours, theirs = socket.socketpair()
        self._connection = Connection(ours.detach())
        with theirs:
            self._pid = template.start_compute(lane, theirs)
        self._idle_bytes: int | None = None  # before its first job
        self._is_ready = False

    @property
    def is_alive(self) -> bool:
        """Between jobs. It sends nothing then, so all that there can be to read is its end."""
        return not self._connection.closed and not (self._is_ready and self._connection.poll())

    @property
    def is_outdated(self) -> bool:
        """Whether a new one would have kernels that this one lacks, or much less memory."""
        allowed = min(_LEFTOVER_BYTES, self._lane.memory_bytes // 4)
        return self._generation != self._template.generation or self._taken_bytes() > allowed

    def becomes_ready(self, seconds: float) -> bool:
        """Whether it can take a job, after waiting this long at most."""
        self._is_ready = self._is_ready or self.next_reply(seconds) is not None
        return self._is_ready

    def begin(self, task: BaseModel, packed_spec: bytes) -> None:
        if self._idle_bytes is None:
            self._idle_bytes = private_bytes(self._pid)
        try:
            send(self._connection, task, packed_spec)
        except OSError as error:
            raise self._died() from error

    def next_reply(self, seconds: float) -> tuple[Reply, bytes] | None:
        try:
            if not self._watch_until_readable(seconds):
                return None
            message, payload = receive(self._connection)
        except (EOFError, OSError) as error:
            raise self._died() from error
        return REPLY.validate_json(message), payload

    def kill(self) -> int:
        """Gives the exit status, which is the process's own if it had ended already."""
        status = self._template.stop_compute(self._lane)
        self._connection.close()
        return status

    def _taken_bytes(self) -> int:
        return 0 if self._idle_bytes is None else private_bytes(self._pid) - self._idle_bytes

    def _watch_until_readable(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self._connection.poll(min(WATCH_SECONDS, max(deadline - time.monotonic(), 0))):
            if self._taken_bytes() > self._lane.memory_bytes:
                self.kill()
                raise OutOfMemory(self._lane.memory_bytes)
            if time.monotonic() >= deadline:
                return False
        return True

    def _died(self) -> ComputeDied:
        status = self.kill()
        kind = Overran if status == -OVERRAN else ComputeDied
        return kind(f"the compute process {describe_exit(status)}")
