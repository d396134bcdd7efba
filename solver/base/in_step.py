"""Fits that go in step, so that one pass over a matrix serves them all.

Each has a thread, but only one runs at a time, so only one holds a pool of columns. It runs until
it needs a pass. When all are waiting, the pass is made.
"""

import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import cached_property
from typing import Any, TypeVar

from ssnfit.solver.base.threads import in_parallel

_Request = TypeVar("_Request")
_Result = TypeVar("_Result")
_this_thread = threading.local()


def in_step(works: Sequence[Callable[[], _Result]]) -> Iterator[_Result]:
    """Their results, in order."""
    return in_parallel(_Company(len(works)).run, works, len(works))


def shared(serve: Callable[[list[_Request]], Sequence[_Result]], request: _Request) -> _Result:
    """What `serve` gives for this request, together with those of any fits in step with this."""
    company: _Company | None = getattr(_this_thread, "company", None)
    if company is None or _is_caching():
        return serve([request])[0]
    answer = Future[_Result]()
    company.wait_for(serve, request, answer)
    return answer.result()


def _is_caching() -> bool:
    """Python 3.11 then holds a lock for all instances, which would stop the next fit for ever."""
    caching = cached_property.__get__.__code__
    return any(frame.f_code is caching for frame, _ in traceback.walk_stack(None))


class _Company:
    def __init__(self, size: int) -> None:
        self._turn, self._n_running = threading.Condition(), size
        self._waiting: dict[Callable[..., Sequence[Any]], dict[Future[Any], Any]] = {}

    def run(self, work: Callable[[], _Result]) -> _Result:
        with self._turn:
            _this_thread.company = self
            try:
                return work()
            finally:
                self._step_aside()

    def wait_for(
        self, serve: Callable[..., Sequence[Any]], request: object, answer: Future[Any]
    ) -> None:
        self._waiting.setdefault(serve, {})[answer] = request
        self._step_aside()
        self._turn.wait_for(answer.done)
        _this_thread.company = self

    def _step_aside(self) -> None:
        """The last to do so makes the passes, in which it waits for nobody."""
        _this_thread.company = None
        self._n_running -= 1
        if self._n_running:
            return
        while self._waiting:
            serve, requests = self._waiting.popitem()
            self._n_running += len(requests)
            try:
                for answer, result in zip(requests, serve(list(requests.values())), strict=True):
                    answer.set_result(result)
            except BaseException as error:
                for answer in requests:
                    answer.set_exception(error)
        self._turn.notify_all()
