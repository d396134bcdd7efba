"""Turns text in any encoding into UTF-8, which is all that the parsers see."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.source import CHUNK, Buffer, Stream, as_buffer, chunks, find, spool

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}
_ACCENTED_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][^\x00-\x40]{0,20}")
# What other code pages, or UTF-8 with a stray byte, look like when read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[À-ÿ]{3}|[\ufffdƒ†‡ˆ‹›˜Ÿ¤¦¨¬¯¸]|[a-z][³¹¾¿£¥Ž][a-z]|[ÂÃ][\xa0-\xbf]|â€"
)


@dataclass(frozen=True)
class Text:
    """Valid UTF-8, in `data` from `start` on."""

    data: Buffer
    start: int
    encoding: str
    warnings: list[str] = field(default_factory=list)

    def stream(self) -> io.TextIOWrapper:
        """Yields lines with their own ends, whichever those are."""
        content = io.BufferedReader(Stream(self.data, self.start), 1 << 16)
        return io.TextIOWrapper(content, "utf-8", newline="")

    def head(self, size: int, offset: int = 0) -> str:
        return self.data[self.start + offset : self.start + offset + size].decode(errors="ignore")


def decode(data: Buffer, encoding: str | None, stack: ExitStack) -> Text:
    """A byte-order mark is believed first, then the user, then the content."""
    mark = next((mark for mark in _MARKS if data[: len(mark)] == mark), b"")
    known = _MARKS.get(mark) or (_codec_name(encoding) if encoding else _unmarked_utf16(data))
    if known in (None, "utf-8", "utf-8-sig"):
        _refuse_binary(data)
        bad = _first_invalid_byte(data)
        if bad is None:
            return Text(data, len(mark), "utf-8")
        if known:
            raise _unknown_encoding(data, bad)
        return _as_western(data, bad, stack)
    assert known is not None
    converted = as_buffer(spool(_transcode(data, len(mark), known), stack))
    _refuse_binary(converted)
    return Text(converted, 0, known)


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # refuses codecs that are not for text, such as zlib
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = "undefined"
    if name in _NOT_FOR_FILES:
        raise ReadError(
            f"{quote(encoding)} is not a known encoding. Examples: utf-8, cp1252, shift_jis.",
            "encoding",
        )
    return name


def _unmarked_utf16(data: Buffer) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(data: Buffer) -> None:
    position = find(data, b"\0")
    if position >= 0:
        may_be_wide = 4 * data[:4096].count(0) > len(data[:4096])
        raise ReadError(
            f"Line {_line_at(data, position)} holds a NUL byte, so this is not text, nor a binary "
            "format that is read. Save it as CSV or Parquet."
            + " Only if it is UTF-16 or UTF-32 without a byte-order mark, set `encoding`."
            * may_be_wide,
            "encoding" if may_be_wide else None,
        )


def _first_invalid_byte(data: Buffer) -> int | None:
    position = 0
    while position < len(data):
        chunk = data[position : position + CHUNK]
        is_last = position + len(chunk) == len(data)
        try:
            position += (
                len(chunk) if chunk.isascii() else codecs.utf_8_decode(chunk, None, is_last)[1]
            )
        except UnicodeDecodeError as error:
            return position + error.start
    return None


def _as_western(data: Buffer, bad: int, stack: ExitStack) -> Text:
    """Read as Windows' Western code page, but only if the result looks like Western text."""
    if any(_NOT_WESTERN.search(c.decode("cp1252", "replace")) for c in chunks(data)):
        raise _unknown_encoding(data, bad)
    word = _ACCENTED_WORD.search(data[max(0, bad - 20) : bad + 20].decode("cp1252"))
    warning = (
        f"The file is not UTF-8 and was read as cp1252. If {quote(word and word[0])} looks wrong, "
        "set `encoding`."
    )
    return Text(as_buffer(spool(_transcode(data, 0, "cp1252"), stack)), 0, "cp1252", [warning])


def _unknown_encoding(data: Buffer, bad: int) -> ReadError:
    byte = data[bad : bad + 1][0]
    return ReadError(
        f"Line {_line_at(data, bad)} is not UTF-8 (byte 0x{byte:02X}), and the file does not "
        "say what it is. Save it as UTF-8 or set `encoding`, for example to cp1252 (Western), "
        "cp1250 (Central European), cp1251 (Cyrillic), mac_roman, cp932 or gb18030.",
        "encoding",
    )


def _transcode(data: Buffer, start: int, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chunks(data, start):
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise ReadError(
            f"The file is not valid {encoding} ({error}). Is it whole? If so, set `encoding`.",
            "encoding",
        ) from error


def _line_at(data: Buffer, position: int) -> int:
    pieces = chunks(data, 0, position)
    return 1 + sum(piece.count(b"\n") or piece.count(b"\r") for piece in pieces)
