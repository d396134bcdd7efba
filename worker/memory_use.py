"""How much memory a compute process holds.

A resource limit would count address space that is never touched, and BLAS aborts when it meets
one. So the worker watches from outside, which also works while the job is in native code.
"""

import mmap
from pathlib import Path

WATCH_SECONDS = 0.01  # a process touches some tens of megabytes in this time, at most


def private_bytes(pid: int) -> int:
    """Resident, less mapped files: the system can take those back. 0 where there is no /proc."""
    try:
        _, resident, from_files, *_ = map(int, Path(f"/proc/{pid}/statm").read_bytes().split())
    except (OSError, ValueError):
        return 0
    return (resident - from_files) * mmap.PAGESIZE
