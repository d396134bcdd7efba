"""Whether a fit runs on the compiled kernels, and getting them compiled, once, in the background.

Until they are there, fits take the NumPy path. SSNFIT_KERNELS=wait compiles before the first fit
instead, and SSNFIT_KERNELS=off keeps to NumPy.
"""

import contextlib
import functools
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module

from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.jit import cache

WAITING = "Waiting for the solver to be compiled. This happens once and takes a few minutes."
_PATIENCE_SECONDS = 30  # a fit that NumPy would need longer for waits for the compiler
_BUILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"

log = logging.getLogger(__name__)
_is_built = False


def is_ready(numpy_seconds: float = 0.0) -> bool:
    """Whether to use the kernels for work that would take NumPy about this long."""
    global _is_built
    mode = os.environ.get("SSNFIT_KERNELS") or "auto"
    if mode not in ("auto", "wait", "off"):
        raise InputError("SSNFIT_KERNELS", f"SSNFIT_KERNELS is {mode!r}, not auto, wait or off")
    if mode == "off":
        return False
    _is_built = _is_built or cache.is_complete()
    if not _is_built and (
        mode == "wait" or numpy_seconds > _PATIENCE_SECONDS or not _start_in_background()
    ):
        load()
    return _is_built


def is_compiling() -> bool:
    return not is_ready() and os.environ.get("SSNFIT_KERNELS") != "off"


def load() -> None:
    """Load every kernel, compiling what the cache lacks."""
    global _is_built
    if _is_built or cache.is_complete():
        _load_entries()
    else:
        log.warning(WAITING)
        with _compiler_lock(wait=True):
            cache.mark_complete(_load_entries())
    _is_built = True


def main() -> None:
    """The background process."""
    with _compiler_lock(wait=False) as is_ours:
        if is_ours:
            if hasattr(os, "nice"):
                os.nice(10)
            cache.mark_complete(_load_entries())


def _load_entries() -> list[str]:
    """Every kernel that Python calls. Returns their names in the cache."""
    from ssnfit.solver.base.jit.decorators import LOADERS  # imports numba, which is slow

    for module in cache.kernel_modules():
        import_module(module)
    for load_entry in LOADERS.values():
        load_entry()
    return list(LOADERS)


@functools.cache
def _start_in_background() -> bool:
    """False if that is of no use, as when nothing can be stored.

    The process outlives this one, so that a short script still leaves the kernels behind.
    """
    if cache.writable_folder() is None or getattr(sys, "frozen", False) or os.name != "posix":
        return False
    with _compiler_lock(wait=False) as is_free:
        if not is_free:
            return True
    # Through a shell that exits at once, so that the caller is left with no child to reap.
    command = ["/bin/sh", "-c", '"$@" &', "sh", sys.executable, "-P", "-c", _BUILD, *sys.path]
    quiet = subprocess.DEVNULL
    try:
        subprocess.call(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _compiler_lock(wait: bool) -> Iterator[bool]:
    """Yields False if another process is compiling. With no way to lock, each compiles alone."""
    with contextlib.ExitStack() as stack:
        is_ours = True
        try:
            import fcntl

            if folder := cache.writable_folder():
                file = stack.enter_context((folder / "lock").open("a"))
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            is_ours = False
        except (OSError, ImportError):
            pass
        yield is_ours
