"""CSV and its relatives: finds the table in the text, and chooses a parser for its rows."""

from collections.abc import Iterator
from itertools import islice

from ssnfit.app.readers.csv_body import Body
from ssnfit.app.readers.csv_general import read_general
from ssnfit.app.readers.csv_records import Record, find_dialect, records
from ssnfit.app.readers.csv_regular import read_regular
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.expected import Expected
from ssnfit.app.readers.header import (
    HEAD_ROWS,
    find_layout,
    layout_warnings,
    padded_columns,
    refuse_gaps,
    repeat_warning,
)
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.table import Table
from ssnfit.app.readers.text import Text

_HEAD_CELLS = 50_000


def read_delimited(
    text: Text, options: ReadOptions, limits: ReadLimits, expected: Expected
) -> Table:
    dialect, skip = find_dialect(text, options, limits, expected)
    delimiter = dialect.delimiter
    head = _head(records(text, dialect, skip, limits))
    rows = [record.cells for record in head]
    is_quoted = bool(head) and text.head(1, head[-1].offset) == dialect.quote
    layout = find_layout(rows, options, expected, is_quoted)
    sample = [r for r in head[layout.first_data :] if not layout.repeats_header(r.cells)]
    if not sample:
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
    body = Body(text, dialect, layout, sample[: options.n_rows], reading, options, limits)
    if layout.width == 1:
        refuse_gaps(record.line for record in body.records())
    is_one_block = not body.has_line_of(head[layout.top]) if layout.repeatable else True
    table = read_regular(body, options.decimal_mark) if is_one_block else None
    table = table or read_general(body, options.decimal_mark)
    table.padded = padded_columns([record.cells for record in body.sample], layout.width)
    table.warnings += repeat_warning([f"line {line}" for line in sorted(body.repeated_headers)])
    table.warnings += layout_warnings(layout, rows, head[layout.top].line - 1)
    return table


def _head(source: Iterator[Record]) -> list[Record]:
    head, size = [], 0
    for record in islice(source, HEAD_ROWS):
        head.append(record._replace(cells=[cell.strip() for cell in record.cells]))
        size += len(record.cells)
        if size > _HEAD_CELLS and len(head) > 5:
            break
    return head
