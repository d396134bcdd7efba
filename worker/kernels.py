"""Loads the solver's compiled kernels before any job, compiling them at most once a machine."""

import contextlib
import fcntl
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import solver

SLOW_SECONDS = 4  # loading takes far less, so by now the kernels are being compiled
COMPILING = "Compiling the solver for this machine. This happens once and takes a minute or two."


def warm_up(on_slow: Callable[[], None]) -> None:
    notice = threading.Timer(SLOW_SECONDS, on_slow)
    notice.daemon = True
    notice.start()
    try:
        with _one_at_a_time():
            solver.warm_up()
    finally:
        notice.cancel()


@contextlib.contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Those who wait here find the kernels in the cache afterwards."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, RuntimeError):  # no writable cache, so nothing to share
            caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
            folder = Path(os.environ.get("SSNFIT_KERNEL_CACHE") or f"{caches}/ssnfit").expanduser()
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "warm-up.lock").open("a")), fcntl.LOCK_EX)
        yield
