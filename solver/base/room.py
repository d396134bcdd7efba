"""Where a large array goes: in memory, or past a size in a file that the system pages."""

import errno
import math
import mmap
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


@dataclass(frozen=True)
class Room:
    most_bytes: int = 2**29  # of one array in memory
    folder: Path | None = None  # for a larger one. With none, it is in memory all the same
    reserve_bytes: int = 0  # of that folder's disk, which are left free

    def spills(self, size: int) -> bool:
        return self.folder is not None and size > self.most_bytes

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
        """In Fortran order. Its file has no name, so it goes with the array or the process."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if self.folder is None or not self.spills(size):
            return np.empty(shape, dtype, order="F")
        if shutil.disk_usage(self.folder).free - size < self.reserve_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with tempfile.TemporaryFile(dir=self.folder) as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a disk that fills would kill the process
                os.posix_fallocate(file.fileno(), 0, size)
            return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size), order="F")


IN_MEMORY = Room()
