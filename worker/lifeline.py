"""Makes a process die with its parent, even when the parent is killed outright."""

import ctypes
import os
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1


def die_with_parent(parent_pid: int) -> None:
    if sys.platform == "linux":
        ask_kernel_to_kill_with_parent()
        if os.getppid() != parent_pid:  # it died before the request
            os._exit(1)
    else:
        threading.Thread(target=_watch, args=(parent_pid,), daemon=True).start()


def ask_kernel_to_kill_with_parent() -> None:
    """Linux only. It works inside native code, and outlasts exec."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"


def _watch(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(0.2)
    os._exit(1)
