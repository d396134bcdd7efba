"""Parquet, sized up from its footer before any page is unpacked."""

from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.readers.errors import ReadError
from app.readers.limits import ReadLimits
from app.readers.options import Reading, ReadOptions
from app.readers.table import Table, clean

_PANDAS_INDEX = "__index_level_0__"


def read_parquet(file: IO[bytes], options: ReadOptions, limits: ReadLimits) -> Table:
    try:
        data, unreadable = _load(file, limits)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ReadError(f"The Parquet file is damaged or cut short ({error}).") from error
    names = data.column_names
    order = sorted(range(len(names)), key=lambda j: names[j] != _PANDAS_INDEX)
    columns = [data[j] for j in order]
    numbers = np.full((data.num_rows, len(columns)), np.nan, order="F")

    def cells(column: int) -> pa.Array:
        array = columns[column].combine_chunks()
        if pa.types.is_dictionary(array.type):
            return pa.DictionaryArray.from_arrays(array.indices, _as_text(array.dictionary))
        return _as_text(array)

    labels = ["" if names[j] == _PANDAS_INDEX else clean(names[j]) for j in order]
    table = Table(labels, numbers, cells, Reading(format="parquet"))
    text = {}
    for j, column in enumerate(columns):
        kind = column.type
        if order[j] in unreadable:
            table.unreadable[j] = unreadable[order[j]]
        elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
            numbers[:, j] = column.to_numpy()
        elif pa.types.is_duration(kind):  # as text it would be a count of some unit
            table.unreadable[j] = "durations"
        elif pa.types.is_decimal(kind):  # through text, which rounds as a CSV file would
            numbers[:, j] = column.cast(pa.string()).cast(pa.float64()).to_numpy()
        else:
            try:
                text[j] = cells(j)
            except pa.ArrowException:
                table.unreadable[j] = f"values of type {kind}"
    table.parse_columns(text, options.decimal_mark, trust_points=True)
    return table


def _as_text(array: pa.Array) -> pa.Array:
    text = array.cast(pa.large_string())
    text.validate(full=True)
    return text


def _load(file: IO[bytes], limits: ReadLimits) -> tuple[pa.Table, dict[int, str]]:
    """The table, with nulls in place of the columns that are not read, and what those hold."""
    footer = pq.ParquetFile(file)
    metadata, schema = footer.metadata, footer.schema_arrow
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    rows = sum(max(group.num_rows, 0) for group in groups)
    limits.check_table(rows, len(schema))
    if rows == 0 or len(schema) == 0:
        raise ReadError("The file has no rows.")
    leaves = [metadata.schema.column(j) for j in range(metadata.num_columns)]
    # A repeated value takes next to no room in the file, whatever its length.
    fixed = rows * sum(max(leaf.length, 0) for leaf in leaves)
    unpacked = fixed + sum(max(group.total_byte_size, 0) for group in groups)
    limits.check_unpacked(unpacked)

    unreadable = {j: "lists or objects" for j, f in enumerate(schema) if pa.types.is_nested(f.type)}
    flat = [field.name for j, field in enumerate(schema) if j not in unreadable]
    if len(set(schema.names)) < len(schema):
        raise ReadError("Several columns of the Parquet file have the same name. Rename them.")
    strings = {j for j, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"}
    # Arrow cannot read delta-encoded strings as a dictionary.
    delta = {j for j in strings for g in groups if "DELTA" in str(g.column(j).encodings)}
    reader = pq.ParquetFile(file, metadata=metadata, read_dictionary=sorted(strings - delta))
    columns = flat if unreadable else None
    if delta:
        data = _read_in_steps(reader, columns, unpacked, limits)
    else:
        data = reader.read(columns=columns, use_threads=False)
    for j in unreadable:
        data = data.add_column(j, schema.field(j).name, pa.nulls(rows))
    return data, unreadable


def _read_in_steps(
    reader: pq.ParquetFile, columns: list[str] | None, longest_row: int, limits: ReadLimits
) -> pa.Table:
    """Strings that share their beginnings can grow by far more than the footer says."""
    step = min(max(limits.max_decompressed_bytes // max(longest_row, 1), 1), 1 << 16)
    batches, size = [], 0
    for batch in reader.iter_batches(step, columns=columns, use_threads=False):
        size += batch.nbytes
        limits.check_unpacked(size)
        batches.append(batch)
    return pa.Table.from_batches(batches)
