"""PLINK's .bed, read in its two bits."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.room import Room
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.model.matrices.scanned import Scanned
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES

_SIGNATURE = b"\x6c\x1b\x01"  # the last byte says that each variant's calls lie together
# A byte's four calls, the lowest bits first, as copies of the first allele.
_CALLS = np.array([2.0, np.nan, 1.0, 0.0])[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3]
_COPIES, _GAPS = np.nansum(_CALLS, axis=1).astype(np.uint8), np.isnan(_CALLS).sum(1, np.uint8)


class Genotypes(Scanned):
    """`packed` has a row of bytes for each variant. A missing call reads as that variant's mean."""

    def __init__(self, packed: np.ndarray, n_samples: int, tally: Floats | None = None) -> None:
        """`tally` is each variant's mean and number of missing calls, if those are known."""
        super().__init__((n_samples, len(packed)))
        self._packed = np.asarray(packed)
        self._tally = _tally(self._packed, n_samples) if tally is None else tally
        self.means, self.gaps = self._tally

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"packed": self._packed, "tally": self._tally}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], n_samples: int) -> Self:
        return cls(arrays["packed"], n_samples, arrays["tally"])

    def of_samples(self, rows: Integers, room: Room) -> Self:
        """Their missing calls read as their own means."""
        packed = room.empty((-(-rows.size // 4), self.shape[1]), np.uint8).T
        places, shifts = rows // 4, (2 * (rows % 4)).astype(np.uint8)
        for first, stop in self.column_blocks():
            codes = np.zeros((stop - first, 4 * packed.shape[1]), np.uint8)
            codes[:, : rows.size] = self._packed[first:stop].take(places, axis=1) >> shifts & 3
            packed[first:stop] = sum(codes[:, at::4] << 2 * at for at in range(4))
        return type(self)(packed, rows.size)

    def read(self, rows: slice, columns: slice | Integers) -> Floats:
        start, stop, step = rows.indices(self.shape[0])
        packed = self._packed[columns, start // 4 : -(-stop // 4)]
        calls: Floats = _CALLS.take(packed, axis=0).reshape(len(packed), 4 * packed.shape[1])
        if self.gaps[columns].any():
            np.copyto(calls, self.means[columns, None], where=np.isnan(calls))
        return calls[:, start % 4 : stop - start // 4 * 4 : step].T

    def require_finite(self) -> None:
        """Every call is."""


def _tally(packed: np.ndarray, n_samples: int) -> Floats:
    copies, gaps = np.zeros((2, len(packed)))
    whole, left = divmod(n_samples, 4)
    for first, stop in ranges(len(packed), 1 + packed.size // BLOCK_ENTRIES):
        block = packed[first:stop]
        last = _CALLS[block[:, -1], :left]  # without the padding
        copies[first:stop] = _COPIES[block[:, :whole]].sum(axis=1) + np.nansum(last, axis=1)
        gaps[first:stop] = _GAPS[block[:, :whole]].sum(axis=1) + np.isnan(last).sum(axis=1)
    return np.array([copies / np.maximum(n_samples - gaps, 1), gaps])


def read_bed(path: str | os.PathLike[str]) -> Genotypes:
    """PLINK 1 genotypes as a matrix A that stays in its file, at two bits an entry.

    Rows are the samples of the .fam file beside it, and columns the variants of the .bim file. An
    entry counts the variant's first allele. A missing call reads as its mean in this file.
    """
    bed = Path(path)
    _require_signature(bed, bed.name)
    n_samples, n_variants = (_count_lines(bed.with_suffix(each)) for each in (".fam", ".bim"))
    return map_bed(bed, n_samples, n_variants, bed.name)


def map_bed(bed: Path, n_samples: int, n_variants: int, name: str) -> Genotypes:
    """Errors call the file by `name`."""
    _require_signature(bed, name)
    shape = n_variants, -(-n_samples // 4)
    if (size := bed.stat().st_size) != (wanted := len(_SIGNATURE) + shape[0] * shape[1]):
        need = f"the {n_samples:,} samples and {n_variants:,} variants of its .fam and .bim files"
        raise InputError("A", f"{name} has {size:,} bytes, but {need} take {wanted:,}")
    return Genotypes(np.memmap(bed, np.uint8, "r", len(_SIGNATURE), shape), n_samples)


def _require_signature(bed: Path, name: str) -> None:
    with bed.open("rb") as file:
        if (signature := file.read(3)) != _SIGNATURE:
            is_old = signature == _SIGNATURE[:2] + b"\0"
            fault = "is stored by samples" if is_old else "is not a PLINK 1 .bed file"
            raise InputError("A", f"{name} {fault}; write it with plink --make-bed")


def _count_lines(path: Path) -> int:
    if not path.is_file():
        raise InputError("A", f"{path.name} must lie beside the .bed file, to give its shape")
    with path.open("rb") as file:
        if not (count := sum(1 for line in file if line.strip())):
            raise InputError("A", f"{path.name} is empty")
    return count
