"""An array of any real type and order, or a memory map, read where it lies."""

import mmap

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.room import Room
from ssnfit.solver.model.matrices.scanned import Scanned


class Compact(Scanned):
    def __init__(self, array: np.ndarray, room: Room | None = None) -> None:
        super().__init__((len(array), array.shape[1]))
        self.array, self._is_mapped = np.asarray(array), _is_mapped(array)
        self.room = room
        self.by_rows = abs(array.strides[1]) < abs(array.strides[0])

    @property
    def may_write_out(self) -> bool:
        """What is in memory already is at most eight times as large then."""
        is_at_hand = self.room is None and not self._is_mapped
        return is_at_hand or self.array.dtype == float or super().may_write_out

    def read(self, rows: slice, columns: slice | Integers) -> Floats:
        return np.asarray(self.array[rows, columns], float)

    def require_finite(self) -> None:
        if self.array.dtype.kind == "f":
            super().require_finite()


def _is_mapped(holder: object) -> bool:
    while isinstance(holder, np.ndarray | memoryview):
        holder = holder.base if isinstance(holder, np.ndarray) else holder.obj
    return isinstance(holder, mmap.mmap)
