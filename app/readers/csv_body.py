"""The rows of data in a delimited file: what both of its parsers need to know."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from ssnfit.app.readers import numerals
from ssnfit.app.readers.csv_records import Dialect, Record, records
from ssnfit.app.readers.header import Layout
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.source import CHUNK, chunks
from ssnfit.app.readers.table import Table
from ssnfit.app.readers.text import Text

TextColumns: TypeAlias = dict[int, pa.Array]

_SINGLE_REREADS = 3
_MARK_BYTES = 200


@dataclass(frozen=True)
class Body:
    text: Text
    dialect: Dialect
    layout: Layout
    sample: list[Record]  # the first rows, trimmed
    reading: Reading
    options: ReadOptions
    limits: ReadLimits
    repeated_headers: set[int] = field(default_factory=set)  # the lines that have been skipped

    @property
    def delimiter(self) -> str:
        return self.dialect.delimiter

    @property
    def width(self) -> int:
        return self.layout.width

    @property
    def trust_points(self) -> bool:
        """Spreadsheets that group thousands with points separate fields in other ways."""
        return self.delimiter in ", "

    @property
    def start(self) -> int:
        return self.text.start + self.sample[0].offset

    @cached_property
    def end(self) -> int:
        """Before the rows of bare separators that a spreadsheet leaves below a table."""
        stop = len(self.text.data)
        if self.options.n_rows and (
            below := next(islice(self._all(), self.options.n_rows, None), None)
        ):
            stop = self.text.start + below.offset
        tail = self.text.data[max(stop - CHUNK, 0) : stop]
        content = len(tail.rstrip(b" \r\n" + self.delimiter.encode()))
        rest_of_line = len(next(iter(tail[content:].splitlines()), b""))
        return stop - len(tail) + content + rest_of_line

    @cached_property
    def most_rows(self) -> int:
        """A bound on the number of rows, within the limits, so that one allocation is enough."""
        pieces = chunks(self.text.data, self.start, self.end)
        lines = 1 + sum(map(_count_line_ends, pieces))
        allowed = min(self.limits.max_rows, self.limits.max_array_bytes // (8 * self.width))
        self.limits.check_table(0, self.width)
        if lines <= allowed:
            return lines
        # Blank lines may be to blame. Separators tell quickly, and the records exactly.
        if self.width > 1 and self.delimiter != " ":
            mark = self.delimiter.encode()
            separators = sum(c.count(mark) for c in chunks(self.text.data, self.start, self.end))
            self.limits.check_table(min(lines, separators // (self.width - 1)), self.width)
        rows = sum(1 for _ in islice(self.records(), allowed + 1))
        self.limits.check_table(rows, self.width)
        return rows

    def records(self) -> Iterator[Record]:
        return islice(self._all(), self.options.n_rows)

    def _all(self) -> Iterator[Record]:
        for record in records(self.text, self.dialect, self.sample[0].line - 1, self.limits):
            if self.layout.repeats_header(record.cells):
                self.repeated_headers.add(record.line)
            else:
                yield record

    def has_line_of(self, header: Record) -> bool:
        """Whether the start of that line comes again among the rows."""
        start = self.text.start + header.offset
        line = self.text.data[start : start + _MARK_BYTES].splitlines()[0]
        pieces = range(self.start, self.end, CHUNK)
        return any(line in self.text.data[at : at + CHUNK + len(line)] for at in pieces)

    def sample_cells(self) -> pa.Array:
        """The sample's rows of full width, one after another."""
        rows = (record.cells for record in self.sample if len(record.cells) == self.width)
        return pa.array([cell for row in rows for cell in row], pa.large_string())

    def text_in_sample(self, cells: pa.Array, mark: str) -> list[int]:
        """The columns that are more than plain numbers and gaps, going by `sample_cells`."""
        is_plain = numerals.is_plain(cells, mark) | numerals.is_missing(cells)
        return [int(j) for j in np.flatnonzero(~is_plain.reshape(-1, self.width).all(axis=0))]

    def new_table(
        self, text: TextColumns, reread: Callable[[Sequence[int]], TextColumns], has_text: bool
    ) -> Table:
        """A table with room for all rows.

        Keeping every cell's text would double the memory. So only `text` is kept, and a column of
        numbers is read again if its text is wanted, for a message or as categories.
        """
        rereads = 0

        def cells(column: int) -> pa.Array:
            nonlocal rereads
            if column not in text:
                rereads += 1
                text.update(reread([column] if rereads <= _SINGLE_REREADS else range(self.width)))
            return text[column]

        # Indicators can grow into the spare half, which takes no memory until it is written.
        size = self.most_rows * self.width
        room = self.limits.room.empty((2 * size if has_text else size,))
        numbers = room[:size].reshape((self.most_rows, self.width), order="F")
        reading = self.reading.model_copy()
        return Table(self.layout.names, numbers, cells, reading, self._place, room=room)

    def _place(self, row: int) -> str:
        return f"row {row + 1} (line {next(islice(self.records(), row, None)).line})"


def _count_line_ends(chunk: bytes) -> int:
    codes = np.frombuffer(chunk, np.uint8)
    is_end = codes == ord("\n")
    if b"\r" in chunk:
        is_end[:-1] |= (codes[:-1] == ord("\r")) & ~is_end[1:]
        is_end[-1] |= chunk.endswith(b"\r")
    return int(np.count_nonzero(is_end))
