"""The way through any delimited file: record by record, with the numbers parsed in batches."""

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssnfit.app.readers import numerals
from ssnfit.app.readers.csv_body import Body, TextColumns
from ssnfit.app.readers.csv_records import Record
from ssnfit.app.readers.decisions import Doubt, refusal, suggested_choices
from ssnfit.app.readers.errors import ReadError, counted, quote_some
from ssnfit.app.readers.table import Table, shrink_in_place

_BATCH_CELLS = 400_000
_NOTE_LINES = 50


def read_general(body: Body, mark: str | None) -> Table:
    def reread(columns: Sequence[int]) -> TextColumns:
        return _by_column([_pick(body, batch, columns) for batch in _batches(body)], columns)

    sample = body.sample_cells()
    mark = mark or numerals.find_decimal_mark(sample)
    text_columns = body.text_in_sample(sample, mark or ".")
    text: TextColumns = {}
    table = body.new_table(text, reread, bool(text_columns))
    kept: list[pa.Array] = []
    rows = 0
    for batch in _batches(body):
        if mark is None and (late_mark := numerals.find_decimal_mark(batch)):
            del table, kept
            return read_general(body, late_mark)  # the rows so far could mean something else
        values = table.parse_grid(batch, mark, body.trust_points, first_row=rows)
        table.numbers[rows : rows + len(values)] = values
        kept.append(_pick(body, batch, text_columns))
        rows += len(values)
    table.numbers = shrink_in_place(table.numbers, range(body.width), rows)
    text |= _by_column(kept, text_columns)
    return table


def _batches(body: Body) -> Iterator[pa.Array]:
    """Whole rows of trimmed cells, one row after another."""
    records, width = body.records(), body.width
    while True:
        cells: list[str] = []
        for record in islice(records, max(1, _BATCH_CELLS // width)):
            cells += record.cells if len(record.cells) == width else _fit(body, record)
        if not cells:
            return
        yield pc.utf8_trim_whitespace(pa.array(cells, pa.large_string()))


def _pick(body: Body, batch: pa.Array, columns: Sequence[int]) -> pa.Array:
    starts = np.arange(0, len(batch), body.width)
    return batch.take(np.add.outer(starts, np.array(columns, dtype=np.intp)).ravel())


def _by_column(picked: list[pa.Array], columns: Sequence[int]) -> TextColumns:
    if not columns:
        return {}
    grid = pa.concat_arrays(picked)
    rows = len(grid) // len(columns)
    grid = grid.take(np.arange(len(grid)).reshape(rows, -1).T.ravel())
    return {column: grid.slice(j * rows, rows) for j, column in enumerate(columns)}


def _fit(body: Body, record: Record) -> list[str]:
    """Forgive a row for having or lacking separators after the last named column."""
    cells, width, names = record.cells, body.width, body.layout.names
    if len(cells) > width and not any(map(str.strip, cells[width:])):
        return cells[:width]
    if len(cells) < width and names and not any(names[len(cells) :]):
        return cells + [""] * (width - len(cells))
    raise _ragged(body, record)


def _ragged(body: Body, record: Record) -> ReadError:
    cells = record.cells
    found = (
        f"Line {record.line} has {counted(len(cells), 'field')} ({quote_some(cells, 3)}), but "
        f"{'the header has' if body.layout.names else 'the other rows have'} {body.width}."
    )
    rows = sum(1 for _ in takewhile(lambda other: other.line < record.line, body.records()))
    if rows and _ends_table(body, list(islice(body.records(), rows, rows + _NOTE_LINES))):
        message = f"{found} The table seems to end above it, after {counted(rows, 'row')}."
        choices = suggested_choices("n_rows", str(rows))
        return refusal([Doubt([], "ends early", lambda: message, choices)], body.options)
    return ReadError(
        f"{found} Complete or remove it, and quote any value that contains {body.delimiter!r}. "
        "If the table was misjudged, set `delimiter`, or `skip_rows` to the lines above it."
    )


def _ends_table(body: Body, below: list[Record]) -> bool:
    """Whether these are notes or another table, rather than a broken row among more data."""

    def has_numbers(record: Record) -> bool:
        return any(numerals.is_number(cell.strip()) for cell in record.cells)

    next_full = next((record for record in below if len(record.cells) == body.width), None)
    starts_anew = any(below[0].line < line < below[-1].line for line in body.repeated_headers)
    is_last = starts_anew or next_full is None or not has_numbers(next_full)
    return is_last and not has_numbers(below[0])
