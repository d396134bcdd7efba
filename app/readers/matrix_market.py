"""Matrix Market: one matrix, as a list of entries or in full."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain

import numpy as np
from scipy.io import mminfo, mmread

from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.errors import ReadError, damage_to, quote
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading
from ssnfit.app.readers.source import CHUNK, spool
from ssnfit.app.readers.sparse_parts import compact_sparse
from ssnfit.app.readers.text import Text

_REAL = r"[+-]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+|(?i:nan|inf(?:inity)?+))"
_VALUES = {"pattern": [], "integer": ["[+-]?+[0-9]++"]}


def looks_like_matrix_market(head: str) -> bool:
    return head.lstrip()[:20].lstrip("%").lower().startswith("matrixmarket")


def read_matrix_market(text: Text, limits: ReadLimits) -> Arrays:
    with damage_to("Matrix Market file"), ExitStack() as stack:
        header = _header(text)
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(header))
        if field == "complex":
            raise ReadError("The Matrix Market file holds complex numbers. They must be real.")
        if layout == "array":
            limits.check_dense(rows, columns)
        else:
            limits.check_sparse(rows, columns, entries * (1 if symmetry == "general" else 2))
        if rows == 0 or columns == 0:
            raise ReadError("The file has no rows.")
        if symmetry != "general" and rows != columns:
            raise ReadError(f"The Matrix Market file is {symmetry}, but not square.")
        # Of a symmetric array, SciPy trusts the number of values to be right.
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        count = triangle if layout == "array" and symmetry != "general" else entries
        matrix = mmread(spool(chain([header], _entries(text, layout, field, count)), stack))
    X = (
        np.asfortranarray(matrix, dtype=np.float64)
        if layout == "array"
        else compact_sparse(matrix.astype(np.float64))
    )
    return Arrays(X, Reading(format="mtx"))


def _header(text: Text) -> bytes:
    """The banner and the line of sizes, without the comments between them."""
    with text.stream() as stream:
        lines = filter(None, map(str.strip, stream))
        banner = next(lines, "").lstrip("%")
        sizes = next((line for line in lines if not line.startswith("%")), "")
    return f"%%{banner}\n{sizes}\n".encode()


def _entries(text: Text, layout: str, field: str, count: int) -> Iterator[bytes]:
    """The lines below the header, checked: SciPy stops at what it cannot read, so 1,5 is 1."""
    fields = ["[0-9]++"] * 2 * (layout == "coordinate") + _VALUES.get(field, [_REAL])
    entry = r"[ \t]++".join(fields)
    entries = re.compile(rf"(?:[ \t]*+(?:{entry}[ \t]*+)?+\n)*+")
    with text.stream() as stream:
        stream.reconfigure(newline=None)
        line, found = 1, 0
        while (skipped := stream.readline()) and skipped.strip()[:1] in ("", "%"):
            line += 1
        while block := stream.read(CHUNK) + stream.readline():
            block = block.removesuffix("\n") + "\n"
            end = match.end() if (match := entries.match(block)) else 0
            line += block.count("\n", 0, end)
            if end < len(block):
                raise ReadError(
                    f"Line {line + 1} has {quote(block[end:].splitlines()[0])}, which is no entry "
                    f"of a Matrix Market file of type {layout} {field}."
                )
            found += len(block.split()) // len(fields)
            yield block.replace("+", "").encode()  # SciPy refuses a plus sign
    if found != count:
        raise ReadError(f"The Matrix Market file declares {count:,} entries, but has {found:,}.")
