"""Receiving a body within its limit: in memory if small, else in a scratch file.

Content-Type matters only when it says multipart. Everything else is recognised by content, so
that curl's default type, or none, works.
"""

import contextlib
import shutil
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from ssnfit.app.dependencies import Runtime
from ssnfit.app.problems import Refusal, refuse_mistakes
from ssnfit.schema.validation import list_mistakes
from ssnfit.store.blobs import disk_errors
from ssnfit.store.errors import StorageFull

IN_MEMORY_BYTES = 2**20
_FORM_BYTES = 2**16  # all the fields beside the file
_FORM_PARTS = 1000

Source = bytes | Path
Fields = TypeVar("Fields", bound=BaseModel)


@dataclass(frozen=True)
class Body:
    source: Source
    size: int
    form: list[tuple[str, str]]  # a multipart body's other fields
    y: Source | None = None  # its second file
    is_kernel: bool = False  # that file is a kernel, and not the targets

    @property
    def files(self) -> list[Source]:
        return [self.source] if self.y is None else [self.source, self.y]


@contextlib.asynccontextmanager
async def receive(
    request: Request,
    runtime: Runtime,
    limit: Literal["max_body_bytes", "max_json_bytes"],
    takes_y: bool = False,
) -> AsyncIterator[Body]:
    """The body, or its parts `file` and `y` or `kernel`. Scratch files last until the end."""
    most: int = getattr(runtime.settings, limit)
    too_large = f"The body has more than {most:,} bytes ({limit})."
    if limit == "max_json_bytes":
        too_large += " Upload the data to /v1/datasets as CSV, npz or Parquet, and give its id."
    declared = int(request.headers.get("content-length", 0))
    if declared > most:
        raise Refusal(413, too_large)

    spool, y_spool = (_Spool(runtime.settings.scratch_dir, size) for size in (declared, 0))
    form = _open_form(request.headers.get("content-type", ""), spool, y_spool if takes_y else None)
    sink = form or spool
    pending, received = bytearray(), 0
    try:
        async for chunk in request.stream():
            received += len(chunk)
            if received > most:
                raise Refusal(413, too_large)
            pending += chunk
            if len(pending) >= IN_MEMORY_BYTES:
                await runtime.run(sink.write, bytes(pending))
                pending.clear()
        if form is None and received < IN_MEMORY_BYTES:
            yield Body(bytes(pending), received, [])
        else:
            await runtime.run(sink.write, bytes(pending))
            fields = form.finish() if form else []
            y = await runtime.run(y_spool.finish) if y_spool.size else None
            source, size = await runtime.run(spool.finish), spool.size + y_spool.size
            yield Body(source, size, fields, y, is_kernel=form is not None and form.has_kernel)
    finally:
        for used in (spool, y_spool):
            if used.is_on_disk:
                await runtime.run(used.discard)  # unlinking a gigabyte takes a while


async def receive_json(request: Request, kind: type[Fields]) -> Fields:
    """A small object that holds no data, whatever its Content-Type."""
    text = bytearray()
    async for chunk in request.stream():
        text += chunk
        if len(text) > _FORM_BYTES:
            raise Refusal(413, f"The body has more than {_FORM_BYTES:,} bytes.")
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        raise refuse_mistakes(list_mistakes(error)) from None


class _Spool:
    def __init__(self, folder: Path, expected_bytes: int) -> None:
        self._folder = folder
        self._expected_bytes = expected_bytes
        self._head = bytearray()
        self._file: IO[bytes] | None = None
        self.size = 0

    @property
    def is_on_disk(self) -> bool:
        return self._file is not None

    def write(self, data: bytes) -> None:
        self.size += len(data)
        if self.size < IN_MEMORY_BYTES:
            self._head += data
            return
        with disk_errors():
            if self._file is None:
                self._file = self._create()
                self._file.write(self._head)
            self._file.write(data)

    def finish(self) -> Source:
        if self._file is None:
            return bytes(self._head)
        with disk_errors():
            self._file.flush()
        return Path(self._file.name)

    def discard(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # on a full disk, closing fails to flush
                self._file.close()

    def _create(self) -> IO[bytes]:
        # Filling the disk would also stop Redis from writing its log, if it shares it.
        if shutil.disk_usage(self._folder).free < self._expected_bytes:
            raise StorageFull(
                f"The service's disk is too full for {self._expected_bytes:,} bytes. "
                "Delete datasets or fits, or give it more space."
            )
        return tempfile.NamedTemporaryFile(dir=self._folder, prefix="upload-")


class _Form:
    """Streams a multipart body's files into their spools, and keeps its other fields."""

    def __init__(self, boundary: bytes, spool: _Spool, y_spool: _Spool | None) -> None:
        self._spool, self._y_spool = spool, y_spool
        self._begun: list[_Spool] = []
        self._current: _Spool | None = None  # None within a field
        self._fields: list[tuple[str, bytearray]] = []
        self._field_bytes = 0
        self._headers: list[tuple[bytearray, bytearray]] = []
        self._ended = self.has_kernel = False
        self._parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._headers.clear,
                "on_header_begin": lambda: self._headers.append((bytearray(), bytearray())),
                "on_header_field": lambda data, a, b: self._headers[-1][0].extend(data[a:b]),
                "on_header_value": lambda data, a, b: self._headers[-1][1].extend(data[a:b]),
                "on_headers_finished": self._begin_part,
                "on_part_data": self._take,
                "on_end": self._end,
            },
        )

    def write(self, data: bytes) -> None:
        try:
            self._parser.write(data)
        except FormParserError as error:
            raise _malformed(str(error)) from error

    def finish(self) -> list[tuple[str, str]]:
        if not self._ended:
            raise _malformed("it stops before its closing boundary")
        if self._spool not in self._begun:
            raise Refusal(422, "The form has no part named file. With curl: -F file=@data.csv")
        return [(name, value.decode(errors="replace")) for name, value in self._fields]

    def _begin_part(self) -> None:
        headers = {bytes(name).lower(): bytes(value) for name, value in self._headers}
        _, options = parse_options_header(headers.get(b"content-disposition"))
        name = options.get(b"name", b"").decode(errors="replace")
        self._current = self._spool if name == "file" or options.get(b"filename") else None
        if name in ("y", "kernel") and self._y_spool is not None:
            self._current, self.has_kernel = self._y_spool, name == "kernel"
        if self._current is None:
            self._fields.append((name, bytearray()))
        elif self._current in self._begun:
            advice = (
                ", and any file of targets in a part named y, or a kernel" if self._y_spool else ""
            )
            raise Refusal(422, f"The form has more than one file. Send one{advice}.")
        else:
            self._begun.append(self._current)
        if len(self._fields) > _FORM_PARTS:
            raise Refusal(413, f"The form has more than {_FORM_PARTS:,} fields.")

    def _take(self, data: bytes, start: int, end: int) -> None:
        if self._current is not None:
            self._current.write(data[start:end])
            return
        self._field_bytes += end - start
        if self._field_bytes > _FORM_BYTES:
            raise Refusal(413, "The form's fields are too long. Data goes in the part named file.")
        self._fields[-1][1].extend(data[start:end])

    def _end(self) -> None:
        self._ended = True


def _open_form(content_type: str, spool: _Spool, y_spool: _Spool | None) -> _Form | None:
    if not content_type.lower().startswith("multipart/form-data"):
        return None
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if not boundary:
        raise _malformed("its Content-Type has no boundary; let the client set that header")
    try:
        return _Form(boundary, spool, y_spool)
    except FormParserError as error:
        raise _malformed(str(error)) from error


def _malformed(cause: str) -> Refusal:
    return Refusal(400, f"The multipart body is malformed: {cause}.")
