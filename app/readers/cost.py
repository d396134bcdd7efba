"""A quick look at an upload, to tell whether reading it could stall or crash a server."""

from ssnfit.app.readers.errors import ReadError, damage_to
from ssnfit.app.readers.limits import DEFAULT_LIMITS
from ssnfit.app.readers.packing import compression_of, open_packed
from ssnfit.app.readers.signatures import binary_format
from ssnfit.app.readers.source import Source, open_source, peek

_LARGE_JSON_BYTES = 8 << 20  # once unpacked; parsing holds the GIL
_APART = ("mat", "tiff")
_BEFORE_JSON = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte-order marks and white space


def is_plainly_safe(content: bytes) -> bool:
    """For a small body, without unpacking anything."""
    return compression_of(content) is None and binary_format(content) not in _APART


def needs_own_process(source: Source) -> bool:
    """True for large JSON, and for MATLAB and TIFF files, whose parsers a damaged one can crash."""
    try:
        with open_source(source) as file, damage_to("file"):
            compression = compression_of(peek(file, 10))
            content = open_packed(file, compression, DEFAULT_LIMITS) if compression else file
            start = content.read(_LARGE_JSON_BYTES + 1) if content else b""
    except ReadError:
        return False  # the reader will say what is wrong
    is_json = start.lstrip(_BEFORE_JSON).startswith((b"{", b"["))
    # What a second layer of compression hides is not known.
    return (is_json and len(start) > _LARGE_JSON_BYTES) or not is_plainly_safe(start)
