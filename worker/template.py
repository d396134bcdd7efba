"""The process that compute processes are forked from, so that a new one is ready at once.

It keeps the solver loaded and runs no job. The worker cannot play that part, as it has threads.
"""

import contextlib
import functools
import logging
import mmap
import select
import signal
import socket
import threading

from ssnfit.config.logs import configure_logging
from ssnfit.config.settings import Settings
from ssnfit.worker import compute
from ssnfit.worker.forking import Forked
from ssnfit.worker.lanes import Lane, make_lanes
from ssnfit.worker.loading import CAN_SHARE, SolverLoader

_MESSAGE_BYTES = 64
_COMPILER_POLL_SECONDS = 0.25

log = logging.getLogger(__name__)


class TemplateDied(Exception):
    pass


class Template:
    """The worker's side. Make it before the worker starts a thread."""

    def __init__(self, settings: Settings) -> None:
        self._lock = threading.Lock()
        self._channel, theirs = socket.socketpair()
        # Shared memory, since a question would have to wait while the kernels are being loaded.
        self._generation = mmap.mmap(-1, 1)

        def live() -> int:
            self._channel.close()
            return _serve(settings, theirs, self._generation)

        with theirs:
            # Terminals and init systems signal the whole group. What becomes of a job is the
            # worker's call.
            self._process = Forked("ssnfit-loaded", live, signal.SIG_IGN)

    @property
    def generation(self) -> int:
        """It grows when the template has loaded kernels that earlier compute processes lack."""
        return self._generation[0]

    def becomes_ready(self, seconds: float) -> bool:
        """Whether it has loaded the solver, after waiting this long at most. True only once."""
        if not _is_readable(self._channel, seconds):
            return False
        self._read_answer()
        return True

    def start_compute(self, lane: Lane, connection: socket.socket) -> int:
        """Gives the process's id."""
        return self._ask(f"start {lane.queue}", [connection.fileno()])

    def stop_compute(self, lane: Lane) -> int:
        """Kills the lane's process if it is alive, and gives its exit status."""
        try:
            return self._ask(f"stop {lane.queue}", [])
        except TemplateDied:
            return -signal.SIGKILL  # it died with its parent

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._channel.close()

    def _ask(self, request: str, descriptors: list[int]) -> int:
        with self._lock:
            with contextlib.suppress(OSError):  # then there is no answer either
                socket.send_fds(self._channel, [request.encode()], descriptors)
            return self._read_answer()

    def _read_answer(self) -> int:
        with contextlib.suppress(OSError, ValueError):
            return int(self._channel.recv(_MESSAGE_BYTES))
        raise TemplateDied("the process that holds the loaded solver has died")


def _serve(settings: Settings, channel: socket.socket, generation: mmap.mmap) -> int:
    """Answers each request with a number, before the next is sent."""
    configure_logging(settings, "solver")
    lanes = {lane.queue: lane for lane in make_lanes(settings)}
    running: dict[str, Forked] = {}
    loader = SolverLoader(settings)

    def live(lane: Lane, descriptor: int) -> int:
        channel.close()
        loader.load_for(lane)
        return compute.run(settings, lane, descriptor)

    _load_to_share(loader)
    answer: int | None = 0
    while True:
        channel.sendall(str(answer).encode())
        while loader.is_compiling and not _is_readable(channel, _COMPILER_POLL_SECONDS):
            if loader.has_news():
                _load_to_share(loader)
                generation[0] += 1
                log.info("kernels loaded")
        request, descriptors, _, _ = socket.recv_fds(channel, _MESSAGE_BYTES, 1)
        match request.decode().split():
            case ["start", queue]:
                with socket.socket(fileno=descriptors[0]) as connection:
                    work = functools.partial(live, lanes[queue], connection.fileno())
                    running[queue] = Forked(lanes[queue].process_name, work, signal.SIG_IGN)
                answer = running[queue].pid
            case ["stop", queue]:
                running[queue].kill()
                answer = running[queue].wait()
            case _:  # the worker has gone
                return 0


def _load_to_share(loader: SolverLoader) -> None:
    if CAN_SHARE:
        loader.load()


def _is_readable(channel: socket.socket, seconds: float) -> bool:
    return bool(select.select([channel], [], [], seconds)[0])
