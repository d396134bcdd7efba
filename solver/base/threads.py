"""Threads, chosen by the size of the work.

NumPy and SciPy each bring a BLAS, whose idle threads spin and slow the other. So BLAS runs on one
thread during a fit, and large passes are split over plain threads instead.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

_ENTRIES_PER_THREAD = 2**21  # a millisecond or two of work, several times a thread's start
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_lock = threading.Lock()
_this_thread = threading.local()
_NEVER_SET = np.zeros(1, np.int64)
_fits_running = 0
_usual_limits: list[int] = []


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def single_threaded_blas(requested: int | None) -> Iterator[int]:
    """Yields how many threads the fit may use: as requested, or as many as BLAS was allowed."""
    global _fits_running
    with _lock:
        if not _fits_running:
            _usual_limits[:] = [library.num_threads for library in _libraries()]
            for library, limit in zip(_libraries(), _usual_limits, strict=True):
                if limit != 1:
                    library.set_num_threads(1)
        _fits_running += 1
    try:
        yield requested or min(_usual_limits, default=1)
    finally:
        with _lock:
            _fits_running -= 1
            if not _fits_running:
                for library, limit in zip(_libraries(), _usual_limits, strict=True):
                    if limit != 1:
                        library.set_num_threads(limit)


@contextmanager
def scipy_blas_on(threads: int) -> Iterator[None]:
    """Within a fit, for work that is nearly all large calls of SciPy's BLAS."""
    chosen = [each for each in _libraries() if threads > 1 and "numpy" not in _folder_of(each)]
    for library in chosen:
        library.set_num_threads(threads)
    try:
        yield
    finally:
        for library in chosen:
            library.set_num_threads(1)


def _folder_of(library: Any) -> str:
    return Path(library.filepath).parent.name


def worth_using(threads: int, entries: float) -> int:
    """The threads that work on this many matrix entries can keep busy."""
    return max(1, min(threads, int(entries // _ENTRIES_PER_THREAD)))


def ranges(size: int, parts: int) -> list[tuple[int, int]]:
    parts = min(parts, size)
    return [(size * part // parts, size * (part + 1) // parts) for part in range(parts)]


def in_parallel(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> Iterator[_Result]:
    """Results in the order of the items. The work must release the GIL to gain."""
    if threads == 1 or len(items) == 1:
        yield from map(work, items)
        return
    with _pool(threads) as pool:
        yield from pool.map(work, items)


def interruptibly(work: Callable[[], _Result]) -> _Result:
    """Ctrl-C waits for compiled code on the main thread, so that thread hands it over and waits."""
    if threading.current_thread() is threading.main_thread():
        with _pool(1) as pool:
            return pool.submit(work).result()
    result = work()
    stop_if_interrupted()
    return result


def stop_flag() -> NDArray[np.int64]:
    """Its one entry becomes 1 when nobody is waiting for this thread's work any more."""
    return getattr(_this_thread, "flag", _NEVER_SET)


def stop_if_interrupted() -> None:
    if stop_flag()[0]:
        raise CancelledError


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """A pool for each call, because one that outlived a fork would hang."""
    flag = getattr(_this_thread, "flag", np.zeros(1, np.int64))
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_this_thread, "flag", flag))
    try:
        yield pool
    except BaseException:
        flag[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
