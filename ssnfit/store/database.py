"""The connection to Redis, and the Lua commands that make each change of state atomic."""

import contextlib
import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any, TypeVar

import redis
from redis.exceptions import NoScriptError, ReadOnlyError
from rq.defaults import RQ_KEY_PREFIX

from ssnfit.store.errors import OUTAGES, Unavailable
from ssnfit.store.queue import MAIN_QUEUE, QUEUES
from ssnfit.store.redis_faults import as_outage

TIMEOUT_SECONDS = 5  # longer than any blocking read that the workers make
RETRY_SECONDS = 0.25
MAX_CONNECTIONS = 64
# A record has the oldest format that reads it rightly, as a blob has.
RECORD_FORMAT = 1  # of datasets and fits
PREDICTION_FORMAT = 3

# In order of definition: each file uses what the earlier ones declare.
_LUA_FILES = (
    *("common", "blobs", "usage", "datasets", "queues"),
    *("fits", "catalog", "predictions", "tasks", "warm_starts"),
)
LUA = "\n".join(
    [
        f"local FORMAT, RQ, MAIN_QUEUE = {RECORD_FORMAT}, {RQ_KEY_PREFIX!r}, {MAIN_QUEUE!r}",
        f"local QUEUES = {{{', '.join(map(repr, QUEUES))}}}",
        *(
            (resources.files("ssnfit.store") / "lua" / f"{name}.lua").read_text("utf-8")
            for name in _LUA_FILES
        ),
        "return run(ARGV[1])",
    ]
)
_LUA_SHA = hashlib.sha1(LUA.encode(), usedforsecurity=False).hexdigest()

Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


class _RenewablePool(redis.BlockingConnectionPool):
    """Blocking, so that a burst of requests waits for connections instead of failing.

    After a failover, open connections still lead to the old primary. Raising `generation` has each
    one opened anew by the thread that next takes it; closing them all at once would race with it.
    """

    generation = 0

    def get_connection(self, *_: Any, **__: Any) -> Any:
        generation = self.generation
        connection = super().get_connection()  # type: ignore[no-untyped-call]
        if getattr(connection, "generation", generation) != generation:
            connection.disconnect()
        connection.generation = generation
        return connection


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self._pool = _RenewablePool.from_url(
            url,
            max_connections=MAX_CONNECTIONS,
            timeout=TIMEOUT_SECONDS,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
        )
        self.redis = redis.Redis(connection_pool=self._pool)

    @property
    def generation(self) -> int:
        """It grows whenever the URL may have come to lead to another server."""
        return self._pool.generation

    def call(self, command: str, /, **arguments: str | bytes | float | None) -> Any:
        """Run a command from store/lua: one round trip, one transaction, at most one fsync."""
        given = [item for pair in arguments.items() if pair[1] is not None for item in pair]
        with self.errors():
            try:
                return self._evaluate(command, *given)
            except ReadOnlyError:  # nothing was written, and a new connection may find the primary
                self._pool.generation += 1
                return self._evaluate(command, *given)

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        """Turns Redis's outages into the store's errors. Direct uses of `redis` go inside."""
        try:
            yield
        except redis.RedisError as error:
            if (outage := as_outage(error)) is None:
                raise
            if isinstance(outage, Unavailable):
                self._pool.generation += 1
            raise outage from error

    def close(self) -> None:
        self._pool.disconnect()

    def _evaluate(self, *arguments: Any) -> Any:
        try:
            return self.redis.evalsha(_LUA_SHA, 0, *arguments)
        except NoScriptError:
            return self.redis.eval(LUA, 0, *arguments)


def as_fields(flat: list[bytes]) -> dict[str, bytes]:
    """A hash, from the list of names and values that a Lua command returns."""
    return {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}


def patiently(action: Callable[[], Answer], give_up: Callable[[], bool] = lambda: False) -> Answer:
    """Repeat an idempotent action until an outage of the store is over."""
    reported = False
    while True:
        try:
            return action()
        except OUTAGES as error:
            if give_up():
                raise
            if not reported:
                log.warning("waiting for the store", extra={"reason": str(error)})
                reported = True
            time.sleep(RETRY_SECONDS)
