"""File locks. The system releases them when their holder dies, so none is ever stale."""

import fcntl
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO


def lock_file(
    path: Path, seconds: float, while_waiting: Callable[[], None] = lambda: None
) -> BinaryIO | None:
    """The open file, locked until it is closed; None if another process keeps it locked."""
    file = path.open("ab")
    deadline = time.monotonic() + seconds
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                return None
            while_waiting()
            time.sleep(0.05)
