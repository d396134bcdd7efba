"""The format of every blob: a JSON header and named arrays that can be read in place.

    b"SSNFIT" | version: u16 | header length: u64 | header | arrays, each at a multiple of 64

Numbers are little-endian. The header holds `meta`, and each array's dtype, shape, order and
offset from the first array.

A blob has the oldest version that reads it rightly. Version 2 is laid out as version 1, and marks
a dataset with an offset or a convolution, which a release that knows only version 1 would ignore.
Version 3 likewise marks data, labels and results that a release that knows only 2 would misread.
"""

import json
import math
import mmap
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ssnfit.store.errors import Unreadable

MAGIC = b"SSNFIT"
VERSION = 3  # the newest
_PREFIX = struct.Struct("<6sHQ")
_ALIGNMENT = 64
_CHUNK_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Bundle:
    meta: Mapping[str, Any]
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    version: int = 1

    @property
    def array_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def chunks(self) -> Iterator[bytes | memoryview]:
        """The encoded bundle in pieces. Contiguous arrays are not copied."""
        layout, offset = {}, 0
        for name, array in self.arrays.items():
            layout[name] = (array.dtype.str, array.shape, _order(array), offset)
            offset += _padded(array.nbytes)
        header = json.dumps({"meta": self.meta, "arrays": layout}, separators=(",", ":")).encode()
        head = _PREFIX.pack(MAGIC, self.version, len(header)) + header
        yield head.ljust(_padded(len(head)), b"\0")
        for array in self.arrays.values():
            raw = (array.T if _order(array) == "F" else array).ravel().view(np.uint8).data
            for start in range(0, array.nbytes, _CHUNK_BYTES):
                yield raw[start : start + _CHUNK_BYTES]
            yield bytes(_padded(array.nbytes) - array.nbytes)

    def to_bytes(self) -> bytes:
        return b"".join(self.chunks())

    @classmethod
    def read(cls, buffer: bytes | mmap.mmap) -> Self:
        """The arrays are read-only views that keep `buffer` alive."""
        try:
            magic, version, length = _PREFIX.unpack_from(buffer)
            if magic != MAGIC:
                raise ValueError("it has no signature")
            require_version(version, VERSION)
            header = json.loads(buffer[_PREFIX.size : _PREFIX.size + length])
            start = _padded(_PREFIX.size + length)
            arrays = {
                name: np.frombuffer(buffer, dtype, math.prod(shape), start + offset).reshape(
                    shape, order=order
                )
                for name, (dtype, shape, order, offset) in header["arrays"].items()
            }
            return cls(header["meta"], arrays, version)
        except (struct.error, ValueError, KeyError, TypeError) as error:
            raise Unreadable(f"Stored data is damaged: {error}.") from error


def require_version(found: int, newest_known: int) -> None:
    if found > newest_known:
        raise Unreadable(
            f"Stored data has format {found}, and this release of ssnfit reads formats up to "
            f"{newest_known}. Upgrade ssnfit."
        )


def _order(array: NDArray[Any]) -> str:
    return "F" if array.ndim > 1 and array.flags.f_contiguous else "C"


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
