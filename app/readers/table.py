"""What every format with named columns becomes before they get their roles."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssnfit.app.readers import numerals
from ssnfit.app.readers.columns import Columns, clean
from ssnfit.app.readers.errors import quote
from ssnfit.app.readers.options import Reading, RowNames
from ssnfit.store.dataset import Floats

Distinct: TypeAlias = tuple[pa.Array, NDArray[np.intp]]
_PROBED_CELLS = 256


def row_place(row: int) -> str:
    return f"row {row + 1}"


@dataclass
class Table:
    """All columns share one matrix, so a wide table costs no more than a tall one."""

    names: list[str] | None  # None without a header; "" for a column that has no name
    numbers: Floats  # Fortran order; NaN where a cell is not a number
    cells: Callable[[int], pa.Array]  # a column as text, possibly dictionary-encoded
    reading: Reading
    place: Callable[[int], str] = row_place  # where a person finds this row
    text_columns: set[int] = field(default_factory=set)
    ambiguous: dict[int, int] = field(default_factory=dict)  # column -> a row like 1.234
    unreadable: dict[int, str] = field(default_factory=dict)  # column -> what it holds
    accounting: set[int] = field(default_factory=set)  # columns with a negative like (2.5)
    nominal: set[int] = field(default_factory=set)  # numbers that the file calls categories
    index: list[int] = field(default_factory=list)  # columns known to name the rows
    row_names: RowNames | None = None  # if the rows have names that are in no column
    has_default_index: bool = False  # pandas' 0, 1, 2, …, which may label rows or just count them
    beside: dict[str, Floats] = field(default_factory=dict)  # weights and so on in no column
    padded: set[int] = field(default_factory=set)  # columns with a number like 01234
    units: dict[int, str] = field(default_factory=dict)  # taken off a column's numbers
    mark: str | None = None  # the decimal mark, if it was stated or some cell shows it
    trusts_points: bool = False
    na_values: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list)
    room: Floats | None = None  # flat memory that begins with `numbers` and has more to spare
    _latest: dict[int, Distinct] = field(default_factory=dict, init=False)

    @property
    def n_rows(self) -> int:
        return int(self.numbers.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.numbers.shape[1])

    def label(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column{column + 1}"

    def labels(self) -> list[str]:
        return [self.label(column) for column in range(self.n_columns)]

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.labels())

    def distinct(self, column: int) -> Distinct:
        """A column's distinct texts, and each row's index among them."""
        if column not in self._latest:  # several checks look at a column in a row
            self._latest = {column: self._blanked(*_distinct(self.cells(column)))}
        return self._latest[column]

    def _blanked(self, levels: pa.Array, codes: NDArray[np.intp]) -> Distinct:
        if not self.na_values:
            return levels, codes
        trimmed = pc.utf8_trim_whitespace(levels)
        is_gap = numerals.to_mask(pc.is_in(trimmed, pa.array(self.na_values, levels.type)))
        numbers = numerals.parse_numbers(trimmed, self.reading.decimal or ".").values
        is_gap |= np.isin(numbers, numerals.numbers_among(self.na_values))
        return pc.if_else(is_gap, pa.scalar("", levels.type), levels), codes

    def mark_missing(self, spellings: Sequence[str]) -> None:
        """From now on, cells that are spelt so are as if empty."""
        if not spellings:
            return
        self.na_values, self._latest = frozenset(spellings), {}
        for column in sorted(self.text_columns):
            levels, codes = self.distinct(column)
            is_gap = numerals.is_missing(pc.utf8_trim_whitespace(levels))[codes]
            if is_gap[np.isnan(self.numbers[:, column])].all():
                self.text_columns.discard(column)
        self.numbers = numerals.without_codes(self.numbers, spellings)

    def cell(self, row: int, column: int) -> str:
        return clean(self.cells(column)[row].as_py() or "")

    def texts(self, column: int) -> list[str]:
        levels, codes = self.distinct(column)
        cleaned = [clean(level) for level in levels.to_pylist()]
        return [cleaned[code] for code in codes.tolist()]

    def describe(self, row: int, column: int) -> str:
        """The opening of a message about one cell."""
        cell = self.cell(row, column)
        content = quote(cell) if cell else "an empty cell"
        return f"Column {quote(self.label(column))} has {content} in {self.place(row)}"

    def parse_grid(
        self, cells: pa.Array, mark: str | None, trust_points: bool, first_row: int = 0
    ) -> Floats:
        """The numbers in whole rows of cells, given one row after another."""
        width = self.n_columns
        return self._parse(
            cells, lambda a: a.reshape(-1, width), range(width), mark, trust_points, first_row
        )

    def parse_columns(
        self, text: Mapping[int, pa.Array], mark: str | None, trust_points: bool
    ) -> None:
        """Read the numbers in some columns, looking at a repeated text once."""
        if not text:
            return
        levels, codes = zip(*map(_without_repeats, text.values()), strict=True)
        starts = np.cumsum([0, *map(len, levels[:-1])])
        index = (np.array(codes) + starts[:, None]).T
        cells = pc.utf8_trim_whitespace(pa.concat_arrays(list(levels)))
        self.numbers[:, list(text)] = self._parse(
            cells, lambda a: a[index], list(text), mark, trust_points
        )

    def _parse(
        self,
        cells: pa.Array,
        arrange: Callable[[NDArray[Any]], NDArray[Any]],
        columns: Sequence[int],
        mark: str | None,
        trust_points: bool,
        first_row: int = 0,
    ) -> Floats:
        """`trust_points` makes 1.234 a decimal even if no other cell shows the mark."""
        mark = mark or numerals.find_decimal_mark(cells)
        parsed = numerals.parse_numbers(cells, mark or ".")
        values = arrange(parsed.values)

        def having(cell_mask: numerals.Mask) -> set[int]:
            return {columns[j] for j in np.flatnonzero(arrange(cell_mask).any(0)).tolist()}

        self.text_columns |= having(parsed.is_text)
        if parsed.is_accounting.any():
            self.accounting |= having(parsed.is_accounting)
        self.reading.decimal, self.mark, self.trusts_points = mark or ".", mark, trust_points
        self.reading.thousands |= parsed.thousands
        if mark is not None:
            return values
        doubtful = arrange(numerals.is_ambiguous(cells, "," if trust_points else ",."))
        for j in np.flatnonzero(doubtful.any(0)).tolist():
            self.ambiguous.setdefault(columns[j], first_row + int(doubtful[:, j].argmax()))
        return values


def _distinct(cells: pa.Array) -> Distinct:
    encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    levels, indices = encoded.dictionary.cast(pa.large_string()), encoded.indices
    if levels.null_count:
        levels = levels.fill_null("")
    if indices.null_count:
        indices = indices.cast(pa.int64()).fill_null(len(levels))
        levels = pa.concat_arrays([levels, pa.array([""], levels.type)])
    return levels, np.asarray(indices).astype(np.intp)


def _without_repeats(cells: pa.Array) -> Distinct:
    """Like `_distinct`, but spares the hashing of a column that looks like identifiers."""
    is_plain = pa.types.is_large_string(cells.type) and cells.null_count == 0
    if is_plain and len(cells[:_PROBED_CELLS].unique()) == _PROBED_CELLS:
        return cells, np.arange(len(cells))
    return _distinct(cells)


def shrink_in_place(
    numbers: Floats, columns: Sequence[int], rows: int | NDArray[np.intp]
) -> Floats:
    """These columns, in rising order, and these rows or so many, in the memory of `numbers`."""
    height, kept = (rows, slice(rows)) if isinstance(rows, int) else (len(rows), rows)
    flat = numbers.ravel(order="F")
    for place, column in enumerate(columns):
        if place != column or height != len(numbers):
            flat[place * height : (place + 1) * height] = numbers[kept, column]
    return flat[: height * len(columns)].reshape((height, len(columns)), order="F")


def cell_text(value: object) -> str:
    """A typed cell as a CSV file would hold it."""
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def table_from_numbers(names: list[str] | None, numbers: Floats, reading: Reading) -> Table:
    def cells(column: int) -> pa.Array:
        values = numbers[:, column].tolist()
        return pa.array(["" if math.isnan(v) else cell_text(v) for v in values], pa.large_string())

    return Table(names, numbers, cells, reading)


def table_from_values(
    names: list[str] | None,
    rows: Sequence[Sequence[Any]],
    reading: Reading,
    mark: str | None,
    trust_points: bool,
) -> Table:
    """A table of typed cells. Numbers are taken as they are, and text is parsed as in CSV."""
    numbers = np.empty((len(rows), len(rows[0])), order="F")
    texts: list[str] = []
    for index, row in enumerate(rows):
        numbers[index] = [_as_float(value) for value in row]
        texts += ["" if type(value) in (float, int) else cell_text(value) for value in row]

    def cells(column: int) -> pa.Array:
        return pa.array([cell_text(row[column]) for row in rows], pa.large_string())

    table = Table(names, numbers, cells, reading)
    parsed = table.parse_grid(pa.array(texts, pa.large_string()), mark, trust_points)
    np.copyto(numbers, parsed, where=np.isnan(numbers))
    return table


def _as_float(value: Any) -> float:
    try:
        return float(value) if type(value) in (float, int) else np.nan
    except OverflowError:
        return np.inf
