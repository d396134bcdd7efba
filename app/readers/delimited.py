"""CSV and its relatives.

Arrow's parser takes the files that are regular. Whatever it refuses or might misread, and wide
tables, where its cost for each column dominates, go record by record through Python's.
"""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from app.readers import numerals
from app.readers.csv_records import Record, find_delimiter, records
from app.readers.errors import ReadError, quote_some
from app.readers.header import HEAD_ROWS, Layout, find_layout, refuse_gaps, skipped_warning
from app.readers.limits import ReadLimits
from app.readers.options import Reading, ReadOptions
from app.readers.source import CHUNK, chunks
from app.readers.table import Table
from app.readers.text import Text
from store.dataset import Floats

_WIDE = 5_000
_HEAD_CELLS = 50_000
_BATCH_CELLS = 200_000


def read_delimited(
    text: Text, options: ReadOptions, limits: ReadLimits, expected: Collection[str]
) -> Table:
    delimiter, skip = find_delimiter(text, options, limits, expected)
    head = _head(records(text, delimiter, skip, limits))
    rows = [record.cells for record in head]
    is_quoted = bool(head) and text.data[text.start + head[-1].offset] == ord('"')
    layout = find_layout(rows, options, expected, is_quoted)
    if layout.first_data == len(head):
        raise ReadError(
            "The file has a header but no rows of data. With curl, send it with --data-binary: "
            "-d removes the line ends."
        )
    reading = Reading(
        format="tsv" if delimiter == "\t" else "csv",
        encoding=text.encoding,
        delimiter=delimiter,
        header=layout.names is not None,
        skip_rows=head[layout.top].line - 1,
    )
    body = _Body(text, delimiter, layout, head[layout.first_data :], reading, limits)
    body.check_size()
    if layout.width == 1:
        refuse_gaps(record.line for record in body.records())
    table = body.read_regular(options.decimal_mark) or body.read_any(options.decimal_mark)
    if layout.top:
        table.warnings.append(skipped_warning(head[layout.top].line - 1, rows[0]))
    return table


def _head(source: Iterator[Record]) -> list[Record]:
    head, size = [], 0
    for record in islice(source, HEAD_ROWS):
        head.append(record._replace(cells=[cell.strip() for cell in record.cells]))
        size += len(record.cells)
        if size > _HEAD_CELLS and len(head) > 5:
            break
    return head


@dataclass(frozen=True)
class _Body:
    """The rows of data, of which `sample` holds the first."""

    text: Text
    delimiter: str
    layout: Layout
    sample: list[Record]
    reading: Reading
    limits: ReadLimits

    @property
    def trust_points(self) -> bool:
        """Spreadsheets that group thousands with points separate fields in other ways."""
        return self.delimiter in ", "

    @property
    def start(self) -> int:
        return self.text.start + self.sample[0].offset

    @property
    def end(self) -> int:
        """Before the rows of bare separators that a spreadsheet leaves below a table."""
        tail = self.text.data[-CHUNK:]
        content = len(tail.rstrip(b" \r\n" + self.delimiter.encode()))
        rest_of_line = len(next(iter(tail[content:].splitlines()), b""))
        return len(self.text.data) - len(tail) + content + rest_of_line

    def records(self) -> Iterator[Record]:
        return records(self.text, self.delimiter, self.sample[0].line - 1, self.limits)

    def place(self, row: int) -> str:
        return f"row {row + 1} (line {next(islice(self.records(), row, None)).line})"

    def check_size(self) -> None:
        width, size = self.layout.width, len(self.text.data)
        self.limits.check_table(0, width)
        if 8 * size <= self.limits.max_array_bytes and size // width <= self.limits.max_rows:
            return
        ends = separators = 0
        for chunk in chunks(self.text.data, self.start):
            ends += chunk.count(b"\n") or chunk.count(b"\r")
            separators += chunk.count(self.delimiter.encode())
        self.limits.check_table(min(ends, separators // (width - 1)) if width > 1 else ends, width)

    def read_regular(self, mark: str | None) -> Table | None:
        """The table, or None if anything about the file calls for `read_any`."""
        width = self.layout.width
        if width > _WIDE or any(len(record.cells) != width for record in self.sample):
            return None
        sample = pa.array([cell for record in self.sample for cell in record.cells], pa.string())
        mark = mark or numerals.find_decimal_mark(sample)
        if mark is None and not self.trust_points and self.text.data.find(b".", self.start) >= 0:
            return None
        assumed = mark or "."
        plain = numerals.is_plain(sample, assumed) | numerals.is_missing(sample)
        is_numeric = np.asarray(plain.reshape(-1, width).all(axis=0))
        types = {j: pa.float64() if is_numeric[j] else self._text_type(j) for j in range(width)}
        try:
            parsed = self._arrow(types, assumed)
        except pa.ArrowInvalid:
            return None
        self.limits.check_table(parsed.num_rows, width)
        text = {j: parsed[j].combine_chunks() for j in range(width) if not is_numeric[j]}
        if any(map(_may_be_misquoted, text.values())):
            return None

        def cells(column: int) -> pa.Array:
            if column not in text:
                text[column] = self._arrow({column: pa.large_string()}, assumed)[0].combine_chunks()
            return text[column]

        numbers = np.empty((parsed.num_rows, width), order="F")
        reading = self.reading.model_copy(update={"decimal": assumed})
        table = Table(self.layout.names, numbers, cells, reading, self.place)
        with ThreadPoolExecutor(1) as helper:  # the two fill different columns, without the GIL
            copy = helper.submit(
                _copy_columns, parsed, np.flatnonzero(is_numeric).tolist(), numbers
            )
            table.parse_columns(text, mark, self.trust_points)
            copy.result()
        return None if reading.decimal != assumed or _may_have_blank_rows(table) else table

    def _text_type(self, column: int) -> pa.DataType:
        """Arrow encodes repeated values on all its threads, but identifiers are best left alone."""
        repeats = len({record.cells[column] for record in self.sample}) < len(self.sample)
        return pa.dictionary(pa.int32(), pa.large_string()) if repeats else pa.large_string()

    def _arrow(self, types: dict[int, pa.DataType], mark: str) -> pa.Table:
        width = self.layout.width
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.text.data)[self.start : self.end]),
            pyarrow.csv.ReadOptions(
                column_names=[str(column) for column in range(width)],
                block_size=max(1 << 20, width << 13),  # keeps each column's pieces long
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types={str(column): kind for column, kind in types.items()},
                include_columns=[str(column) for column in types],
                null_values=sorted(numerals.MISSING_NUMBER),
                decimal_point=mark,
                check_utf8=False,
            ),
        )

    def read_any(self, mark: str | None) -> Table:
        width = self.layout.width
        batches, batch, rows = [], [], 0
        for record in self.records():
            batch += record.cells if len(record.cells) == width else self._fit(record)
            rows += 1
            if len(batch) > _BATCH_CELLS:
                batches.append(pc.utf8_trim_whitespace(pa.array(batch, pa.large_string())))
                batch = []
        batches.append(pc.utf8_trim_whitespace(pa.array(batch, pa.large_string())))
        self.limits.check_table(rows, width)
        grid = pa.concat_arrays(batches)
        del batches

        def cells(column: int) -> pa.Array:
            return grid.take(np.arange(column, len(grid), width))

        numbers = np.full((rows, width), np.nan, order="F")
        table = Table(self.layout.names, numbers, cells, self.reading, self.place)
        table.parse_grid(grid, mark, self.trust_points)
        return table

    def _fit(self, record: Record) -> list[str]:
        """Forgive a row for having or lacking separators after the last named column."""
        cells, width, names = record.cells, self.layout.width, self.layout.names
        if len(cells) > width and not any(map(str.strip, cells[width:])):
            return cells[:width]
        if len(cells) < width and names and not any(names[len(cells) :]):
            return cells + [""] * (width - len(cells))
        raise ReadError(
            f"Line {record.line} has {len(cells)} field{'s' * (len(cells) != 1)} "
            f"({quote_some(cells, 3)}), but "
            f"{'the header has' if names else 'the other rows have'} {width}. Complete or remove "
            f"it, and quote any value that contains {self.delimiter!r}. If the table was "
            "misjudged, set `delimiter` or `skip_rows`."
        )


def _copy_columns(parsed: pa.Table, columns: list[int], numbers: Floats) -> None:
    """Copy a block of rows at a time: one call for each column of each block is too slow."""
    if not columns:
        return
    row = 0
    for batch in parsed.select(columns).to_batches():
        if batch.num_rows:
            block = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
            numbers[row : row + batch.num_rows, columns] = block
            row += batch.num_rows


def _may_be_misquoted(cells: pa.Array) -> bool:
    """Arrow lets a stray quote swallow lines, and keeps a quote that follows a space."""
    cells = cells.dictionary if pa.types.is_dictionary(cells.type) else cells
    content = bytes(cells.buffers()[2] or b"")
    if b"\n" in content or b"\r" in content:
        return True
    return b' "' in content and bool(pc.any(pc.match_substring_regex(cells, '^ +"')).as_py())


def _may_have_blank_rows(table: Table) -> bool:
    """Arrow reads a row of bare separators and a row of NAs alike, but only the first is blank."""
    blank = np.flatnonzero(np.isnan(table.numbers[:, -1]))
    for column in range(table.n_columns - 1):
        blank = blank[np.isnan(table.numbers[blank, column])]
    return blank.size > 0
