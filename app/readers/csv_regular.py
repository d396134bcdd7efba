"""The fast way through a delimited file, with Arrow's parser. It gives up on anything unusual."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ssnfit.app.readers import numerals
from ssnfit.app.readers.csv_body import Body, TextColumns
from ssnfit.app.readers.source import find
from ssnfit.app.readers.table import Table, shrink_in_place
from ssnfit.store.dataset import Floats

_WIDE = 5_000  # columns beyond which Arrow's cost for each one dominates
_SLAB_BYTES = 16 << 20  # text parsed at a time, so that the numbers are never held twice


def read_regular(body: Body, mark: str | None) -> Table | None:
    """The table, or None if Arrow refuses the file or might have misread it."""
    if body.width > _WIDE or any(len(record.cells) != body.width for record in body.sample):
        return None
    sample = body.sample_cells()
    mark = mark or numerals.find_decimal_mark(sample)
    if mark is None and not body.trust_points and find(body.text.data, b".", body.start) >= 0:
        return None
    assumed = mark or "."

    def reread(columns: Sequence[int]) -> TextColumns:
        types = dict.fromkeys(columns, pa.large_string())
        return _whole_columns(list(_parse(body, types, assumed)), columns)

    text: TextColumns = {}
    text_columns = body.text_in_sample(sample, assumed)
    table = body.new_table(text, reread, bool(text_columns))
    try:
        text |= _fill(table, body, text_columns, assumed)
    except pa.ArrowInvalid:
        return None
    if any(_may_be_misquoted(cells, body.dialect.quote) for cells in text.values()):
        return None
    table.reading.decimal = assumed
    table.parse_columns(text, mark, body.trust_points)
    return None if table.reading.decimal != assumed or _may_have_blank_rows(table) else table


def _fill(table: Table, body: Body, text_columns: list[int], mark: str) -> TextColumns:
    """Put the other columns' numbers into the table, and return the text columns."""
    types = dict.fromkeys(range(body.width), pa.float64())
    types |= {column: _text_type(body, column) for column in text_columns}
    numeric = [column for column, kind in types.items() if kind == pa.float64()]
    parts, rows = [], 0
    copy: Future[None] | None = None
    with ThreadPoolExecutor(1) as helper:  # copies one slab while the next is parsed
        for part in _parse(body, types, mark):
            if rows + part.num_rows > table.n_rows:
                raise pa.ArrowInvalid("some rows are blank")
            if copy is not None:
                copy.result()
            copy = helper.submit(_copy, part.select(numeric), table.numbers[rows:], numeric)
            parts.append(part.select(text_columns))
            rows += part.num_rows
    if copy is not None:
        copy.result()
    table.numbers = shrink_in_place(table.numbers, range(body.width), rows)
    return _whole_columns(parts, text_columns)


def _text_type(body: Body, column: int) -> pa.DataType:
    """Arrow encodes repeated values on all its threads, but identifiers are best left alone."""
    repeats = len({record.cells[column] for record in body.sample}) < len(body.sample)
    return pa.dictionary(pa.int32(), pa.large_string()) if repeats else pa.large_string()


def _parse(body: Body, types: dict[int, pa.DataType], mark: str) -> Iterator[pa.Table]:
    block_size = max(1 << 20, body.width << 13)  # keeps each column's pieces long
    options = (
        pyarrow.csv.ReadOptions(
            column_names=[str(column) for column in range(body.width)], block_size=block_size
        ),
        pyarrow.csv.ParseOptions(delimiter=body.delimiter, quote_char=body.dialect.quote),
        pyarrow.csv.ConvertOptions(
            column_types={str(column): kind for column, kind in types.items()},
            include_columns=[str(column) for column in types],
            null_values=sorted(numerals.MISSING_NUMBER),
            decimal_point=mark,
            check_utf8=False,
        ),
    )
    start, size = body.start, _SLAB_BYTES * (1 + 2 * block_size // (16 << 20))
    while start < body.end:
        slab = body.text.data[start : min(start + size, body.end)]
        length = len(slab)
        if start + length < body.end:
            length = 1 + (slab.rfind(b"\n") if b"\n" in slab else slab.rfind(b"\r"))
        if length == 0:
            raise pa.ArrowInvalid("a line is longer than a slab")
        yield pyarrow.csv.read_csv(pa.BufferReader(pa.py_buffer(slab)[:length]), *options)
        start += length


def _copy(part: pa.Table, numbers: Floats, columns: list[int]) -> None:
    """Copy a block of rows at a time: one call for each column of each block is too slow."""
    row = 0
    for batch in part.to_batches() if columns else ():
        if batch.num_rows:
            block = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
            numbers[row : row + batch.num_rows, columns] = block
            row += batch.num_rows


def _whole_columns(parts: list[pa.Table], columns: Sequence[int]) -> TextColumns:
    whole = pa.concat_tables(parts)
    return {column: whole[j].combine_chunks() for j, column in enumerate(columns)}


def _may_be_misquoted(cells: pa.Array, quote: str) -> bool:
    """Arrow lets a stray quote swallow lines, and keeps a quote that follows a space."""
    cells = cells.dictionary if pa.types.is_dictionary(cells.type) else cells
    content = bytes(cells.buffers()[2] or b"")
    if b"\n" in content or b"\r" in content:
        return True
    is_spaced = f" {quote}".encode() in content
    return is_spaced and bool(pc.any(pc.match_substring_regex(cells, f"^ +{quote}")).as_py())


def _may_have_blank_rows(table: Table) -> bool:
    """Arrow reads a row of bare separators and a row of NAs alike, but only the first is blank."""
    blank = np.flatnonzero(np.isnan(table.numbers[:, -1]))
    for column in range(table.n_columns - 1):
        blank = blank[np.isnan(table.numbers[blank, column])]
    return blank.size > 0
