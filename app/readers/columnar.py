"""From Arrow's typed columns, which Parquet and Feather both hold, to a table."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numerals import PADDED, matches
from ssnfit.app.readers.options import Format, Reading, ReadOptions, RowNames
from ssnfit.app.readers.table import Table, table_from_numbers

ReadColumns: TypeAlias = Callable[[list[str]], Iterable[tuple[str, pa.ChunkedArray]]]

_FIRST_INDEX = "__index_level_0__"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def check_schema(schema: pa.Schema, rows: int, limits: ReadLimits) -> None:
    limits.check_table(rows, len(schema))
    if rows == 0 or len(schema) == 0:
        raise ReadError("The file has no rows.")
    if len(set(schema.names)) < len(schema):
        raise ReadError("Several columns of the file have the same name. Rename them.")


def table_from_columns(
    format: Format,
    schema: pa.Schema,
    rows: int,
    read: ReadColumns,
    options: ReadOptions,
    limits: ReadLimits,
) -> Table:
    rows = min(rows, options.n_rows or rows)
    names = sorted(schema.names, key=lambda name: name != _FIRST_INDEX)
    position = {name: column for column, name in enumerate(names)}
    numbers = limits.room.empty((rows, len(names)))
    labels = ["" if name == _FIRST_INDEX else clean(name) for name in names]
    table = table_from_numbers(labels, numbers, Reading(format=format))
    text: dict[int, pa.Array] = {}
    number_cells = table.cells
    table.cells = lambda column: text[column] if column in text else number_cells(column)
    _mark_index(table, schema, position)
    for field in schema:
        # As text, a duration would be a count of some unit.
        if _interval_ends(field) is not None:
            continue
        if pa.types.is_nested(field.type) or pa.types.is_duration(field.type):
            kind = "durations" if pa.types.is_duration(field.type) else "lists or objects"
            table.unreadable[position[field.name]] = kind
    for name, whole in read([name for name in names if position[name] not in table.unreadable]):
        column, values = position[name], whole[:rows]
        if ends := _interval_ends(schema.field(name)):
            text[column] = _as_intervals(values.combine_chunks(), ends)
            continue
        if pa.types.is_floating(values.type) or _is_small_integer(values):
            numbers[:, column] = values.to_numpy()
            continue
        try:
            text[column] = _as_text(values.combine_chunks())
        except pa.ArrowException:
            table.unreadable[column] = f"values of type {values.type}"
        if pa.types.is_decimal(values.type):  # through text, which rounds as a CSV file would
            numbers[:, column] = text.pop(column).cast(pa.float64()).to_numpy(zero_copy_only=False)
    numbers[:, list(table.unreadable)] = np.nan
    table.parse_columns(text, options.decimal_mark, trust_points=True)
    table.nominal = _coded_columns(table, schema, position, text)
    return table


def _coded_columns(
    table: Table, schema: pa.Schema, position: dict[str, int], text: dict[int, pa.Array]
) -> set[int]:
    """The columns that are categories by their type, or by being strings like 01234."""
    names = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    with suppress(ValueError, TypeError, KeyError):  # Parquet keeps no dictionary of numbers
        described = schema.pandas_metadata["columns"]
        names += [each["field_name"] for each in described if each["pandas_type"] == "categorical"]
    typed = {position[name] for name in names if isinstance(name, str) and name in position}
    typed |= {position[field.name] for field in schema if _interval_ends(field)}
    with_numbers = (j for j in text.keys() - typed if not np.isnan(table.numbers[:, j]).all())
    return typed | {j for j in with_numbers if matches(table.distinct(j)[0], PADDED).any()}


def _mark_index(table: Table, schema: pa.Schema, position: dict[str, int]) -> None:
    """pandas stores its index as columns, or as a range, and says which in the metadata."""
    levels: list[Any] = [name for name in position if _UNNAMED_INDEX.fullmatch(name)]
    with suppress(ValueError, TypeError, KeyError):  # metadata that pandas did not write
        levels = list(schema.pandas_metadata["index_columns"]) or levels
        if levels and isinstance(span := levels[0], dict):
            numbers = range(span["start"], span["stop"], span["step"])[: table.n_rows]
            if len(numbers) == table.n_rows and (span["name"] or numbers != range(len(numbers))):
                table.row_names = RowNames(clean(str(span["name"] or "")), numbers)
            table.has_default_index = table.row_names is None
    table.index = [position[name] for name in levels if isinstance(name, str) and name in position]


def _is_small_integer(values: pa.ChunkedArray) -> bool:
    """Larger ones keep their digits, in case they are codes that a double would merge."""
    if not pa.types.is_integer(values.type):
        return False
    numbers = values.to_numpy()
    return numbers.itemsize < 8 or not ((numbers > 2**53) | (numbers < -(2**53))).any()


def _interval_ends(field: pa.Field) -> str | None:
    """The brackets of pandas' intervals, as `cut` makes them."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    stored = getattr(kind, "storage_type", kind)
    if not pa.types.is_struct(stored) or [part.name for part in stored] != ["left", "right"]:
        return None
    described = (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    is_left = getattr(kind, "closed", None) == "left" or b'"closed": "left"' in described
    return "[)" if is_left else "(]"


def _as_intervals(array: pa.Array, ends: str) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(array.indices, _as_intervals(array.dictionary, ends))
    left, right = map(_as_text, getattr(array, "storage", array).flatten())
    opening, comma, closing, none = (pa.scalar(s, left.type) for s in (ends[0], ", ", ends[1], ""))
    return pc.binary_join_element_wise(opening, left, comma, right, closing, none)


def _as_text(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(array.indices, _as_text(array.dictionary))
    text = array.cast(pa.large_string())
    text.validate(full=True)
    return text
