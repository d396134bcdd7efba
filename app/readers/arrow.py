"""Feather, and Arrow's files and streams, sized up before any buffer is unpacked."""

import io
import mmap
import struct
from collections.abc import Iterator
from typing import IO, Self

import numpy as np
import pyarrow as pa

from ssnfit.app.readers.columnar import check_schema, table_from_columns
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.table import Table

# The numbers of fields in Arrow's File.fbs and Message.fbs.
_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER = 2
_DICTIONARY_DATA = 1
_BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 3
_TRAILER = struct.Struct("<i6s")  # the footer's length, and the signature again


def read_arrow(file: IO[bytes], options: ReadOptions, limits: ReadLimits) -> Table:
    content = pa.py_buffer(
        file.getvalue()
        if isinstance(file, io.BytesIO)
        else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    )
    is_file = content[:6].to_pybytes() == b"ARROW1"
    size = 0
    for message in (
        _file_messages(content) if is_file else pa.ipc.MessageReader.open_stream(content)
    ):
        size += _unpacked_size(message)
        limits.check_unpacked(size)
    whole = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(content).read_all()
    check_schema(whole.schema, whole.num_rows, limits)
    whole.validate(full=True)
    limits.check_unpacked(size + sum(_viewed_size(c) for col in whole.columns for c in col.chunks))

    def read(names: list[str]) -> Iterator[tuple[str, pa.ChunkedArray]]:
        return ((name, whole[name]) for name in names)

    return table_from_columns("arrow", whole.schema, whole.num_rows, read, options, limits)


def _file_messages(content: pa.Buffer) -> Iterator[pa.Message]:
    end = len(content) - _TRAILER.size
    length, _ = _TRAILER.unpack_from(content, end)
    footer = _Fields.root(content[end - length : end])
    for field in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        for offset, _, _ in footer.structs(field, "<qqq"):
            yield pa.ipc.read_message(content[offset:])


def _unpacked_size(message: pa.Message) -> int:
    """A compressed buffer starts with its full length, which pyarrow allocates unasked."""
    if message.type not in ("record batch", "dictionary"):
        return 0
    batch = _Fields.root(message.metadata).table(_MESSAGE_HEADER)
    if message.type == "dictionary":
        batch = batch.table(_DICTIONARY_DATA)
    buffers = [(at, length) for at, length in batch.structs(_BATCH_BUFFERS, "<qq") if length > 0]
    if not batch.has(_BATCH_COMPRESSION):
        return sum(length for _, length in buffers)
    return sum(max(struct.unpack_from("<q", message.body, at)[0], length) for at, length in buffers)


def _viewed_size(array: pa.Array) -> int:
    """Views, as Polars writes text, may all point at one long string."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary
    if array.type not in (pa.string_view(), pa.binary_view()) or len(array) == 0:
        return 0
    return int(np.frombuffer(array.buffers()[1], np.uint32)[::4].sum(dtype=np.int64))


class _Fields:
    """A table of FlatBuffers, as Arrow's metadata is written. pyarrow does not show these."""

    def __init__(self, data: pa.Buffer, position: int) -> None:
        self.data, self.position = data, position

    @classmethod
    def root(cls, data: pa.Buffer) -> Self:
        return cls(data, struct.unpack_from("<I", data)[0])

    def has(self, field: int) -> bool:
        return self._offset(field) != 0

    def table(self, field: int) -> "_Fields":
        return _Fields(self.data, self._follow(field))

    def structs(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        if not self.has(field):
            return iter(())
        start = self._follow(field)
        size = self._number("<I", start) * struct.calcsize(layout)
        return struct.iter_unpack(layout, self.data[start + 4 : start + 4 + size])

    def _offset(self, field: int) -> int:
        directory, entry = self.position - self._number("<i", self.position), 4 + 2 * field
        return self._number("<H", directory + entry) if entry < self._number("<H", directory) else 0

    def _follow(self, field: int) -> int:
        place = self.position + self._offset(field)
        return place + self._number("<I", place)

    def _number(self, layout: str, place: int) -> int:
        return int(struct.unpack_from(layout, self.data, place)[0])
