"""Whether a fit runs on the compiled kernels, and getting them compiled, once, in the background.

Until they are there, fits take the NumPy path. SSNFIT_KERNELS=wait compiles before the first fit
instead, and SSNFIT_KERNELS=off keeps to NumPy. So does a process in which they cannot run, with
one line in the log.
"""

import contextlib
import functools
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from ssnfit.solver.base.blas import has_wide_integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.jit import cache

WAITING = "Waiting for the solver to be compiled. This happens once and takes a few minutes."
_IN_NUMPY = "ssnfit solves in NumPy, with the same answers but more slowly: %s."
_PATIENCE_SECONDS = 30  # a fit that NumPy would need longer for waits for the compiler
_BUILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"
# The shell exits at once, so the caller has no child to reap. What a compiler said is kept as $0
# only if it failed, by an exception or by being killed.
_DETACHED = """(
    if "$@" 2>"$0.$$"; then rm -f "$0.$$" "$0"; exit; else status=$?; fi
    [ "$status" = 1 ] || echo "It ended with status $status." >>"$0.$$"
    mv "$0.$$" "$0"
) &"""

log = logging.getLogger(__name__)
_is_built = _has_failed = False


def is_ready(numpy_seconds: float = 0.0) -> bool:
    """Whether to use the kernels for work that would take NumPy about this long."""
    global _is_built, _has_failed
    mode = os.environ.get("SSNFIT_KERNELS") or "auto"
    if mode not in ("auto", "wait", "off"):
        raise InputError("SSNFIT_KERNELS", f"SSNFIT_KERNELS is {mode!r}, not auto, wait or off")
    if mode == "off" or not can_run():
        return False
    _is_built = _is_built or cache.is_complete()
    if not _is_built and mode == "wait":
        load()
    if _is_built or _has_failed:
        return _is_built
    if numpy_seconds <= _PATIENCE_SECONDS and _start_in_background():
        _has_failed = _report_failure()
        return False
    try:
        load()
    except Exception as error:
        log.warning(_IN_NUMPY, f"compiling the solver failed with {_last_line(repr(error))}")
        _has_failed = True
    return _is_built


@functools.cache
def can_run() -> bool:
    """Whether this process could use kernels at all. If not, the log says why, once."""
    if cache.is_set("DISABLE_JIT"):
        log.warning(_IN_NUMPY, "NUMBA_DISABLE_JIT is set")
    elif getattr(sys, "frozen", False) or not cache.kernel_modules():
        log.warning(
            _IN_NUMPY, "a frozen or zipped program has no source to compile the solver from"
        )
    elif has_wide_integers():
        log.warning(_IN_NUMPY, "the compiled solver needs a SciPy with 32-bit BLAS integers")
    else:
        return True
    return False


def is_compiling() -> bool:
    return (
        not (os.environ.get("SSNFIT_KERNELS") == "off" or is_ready() or _has_failed) and can_run()
    )


def load() -> None:
    """Load every kernel, compiling what the cache lacks."""
    global _is_built
    if not can_run():
        return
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
    failure = _failure_file()
    if failure is None or os.name != "posix":
        return False
    with _compiler_lock(wait=False) as is_free:
        if not is_free:
            return True
    command = [
        "/bin/sh",
        "-c",
        _DETACHED,
        str(failure),
        sys.executable,
        "-P",
        "-c",
        _BUILD,
        *sys.path,
    ]
    quiet = subprocess.DEVNULL
    try:
        subprocess.call(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
    except OSError:
        return False
    return True


def _report_failure() -> bool:
    """Whether a background compiler has failed, for this process or for an earlier one."""
    if (failure := _failure_file()) is None:
        return False
    try:
        said = _last_line(failure.read_text(errors="replace"))
    except OSError:
        return False
    log.warning(_IN_NUMPY, f"compiling the solver failed ({said}). There is more in {failure}")
    return True


@functools.cache
def _failure_file() -> Path | None:
    folder = cache.writable_folder()
    return folder and folder / f"{cache.contents_name()}.failure"


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2][:200]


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
