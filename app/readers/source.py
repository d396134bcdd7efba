"""Opens an upload and takes off its compression."""

import bz2
import gzip
import io
import mmap
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Literal, TypeAlias

from app.readers.errors import ReadError
from app.readers.limits import ReadLimits

Source: TypeAlias = Path | bytes
Buffer: TypeAlias = bytes | mmap.mmap
Compression: TypeAlias = Literal["gzip", "bzip2"]

CHUNK = 1 << 20


def open_source(
    source: Source, limits: ReadLimits, stack: ExitStack
) -> tuple[IO[bytes], Compression | None]:
    """The uncompressed content as a seekable file, which `stack` closes."""
    file = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
    stack.enter_context(file)
    start = peek(file, 10)
    compression: Compression
    if start.startswith(b"\x1f\x8b"):
        compression = "gzip"
    elif start.startswith(b"BZh") and start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        compression = "bzip2"
    else:
        return file, None
    return spool(_unpack(file, compression, limits), stack), compression


def _unpack(file: IO[bytes], compression: Compression, limits: ReadLimits) -> Iterator[bytes]:
    size = 0
    try:
        with gzip.open(file) if compression == "gzip" else bz2.open(file) as packed:
            while chunk := packed.read(CHUNK):
                size += len(chunk)
                limits.check_unpacked(size)
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise ReadError(
            f"The {compression} data is damaged or cut short ({error}). With curl, send it with "
            "--data-binary, not -d."
        ) from error


def spool(pieces: Iterable[bytes], stack: ExitStack) -> IO[bytes]:
    """Collect a stream in a nameless temporary file, so that it takes no memory."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    file.writelines(pieces)
    file.seek(0)
    return file


def peek(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    start = file.read(size)
    file.seek(0)
    return start


def as_buffer(file: IO[bytes]) -> Buffer:
    """The whole file, without a copy. A map stays valid after its file is closed."""
    if isinstance(file, io.BytesIO):
        return file.getvalue()
    if not peek(file, 1):
        return b""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def chunks(data: Buffer, start: int = 0) -> Iterator[bytes]:
    return (data[offset : offset + CHUNK] for offset in range(start, len(data), CHUNK))
