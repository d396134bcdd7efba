"""Spreadsheets: chooses the sheet, and finds the table on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.expected import Expected
from ssnfit.app.readers.header import (
    HEAD_ROWS,
    find_layout,
    layout_warnings,
    padded_columns,
    refuse_gaps,
    repeat_warning,
)
from ssnfit.app.readers.numerals import is_number
from ssnfit.app.readers.options import Format, Reading, ReadOptions
from ssnfit.app.readers.table import Table, cell_text, table_from_values

Grid: TypeAlias = list[list[Any]]
_TOP_ROWS = 30


@dataclass(frozen=True)
class Workbook:
    format: Format
    sheets: list[str]
    is_visible: Callable[[str], bool]
    grid: Callable[[str], Grid]  # from the sheet's first row and column


def open_with_calamine(file: IO[bytes], format: Format) -> Workbook:
    """For xlsx and ods, once they have been measured."""
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    sheets = {s.name: s.visible for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet}
    return Workbook(
        format,
        list(sheets),
        lambda name: sheets[name] == SheetVisibleEnum.Visible,
        lambda name: book.get_sheet_by_name(name).to_python(skip_empty_area=False),
    )


def read_workbook(book: Workbook, options: ReadOptions, expected: Expected) -> Table:
    visible = list(filter(book.is_visible, book.sheets))
    choices = visible if options.sheet is None else [_find_sheet(book.sheets, options.sheet)]
    sheet, grid = _choose(book, choices, expected)
    others = [other for other in choices if other != sheet]
    filled = [
        (number, row)
        for number, row in enumerate(grid, start=1)
        if number > (options.skip_rows or 0) and any(cell_text(value) for value in row)
    ]
    head = [[cell_text(value) for value in row] for _, row in filled[:HEAD_ROWS]]
    layout = find_layout(head, options, expected)
    below = filled[layout.first_data :]
    repeats = {number for number, row in below if layout.repeats_header(row)}
    body = [(number, row) for number, row in below if number not in repeats][: options.n_rows]
    if not body:
        advice = f" Set `sheet` to another: {quote_some(others)}." * bool(others)
        raise ReadError(f"Sheet {quote(sheet)} has a header but no rows of data.{advice}", "sheet")
    if layout.width == 1:
        refuse_gaps(number for number, _ in body)
    skipped = filled[layout.top][0] - 1
    reading = Reading(
        format=book.format, sheet=sheet, header=layout.names is not None, skip_rows=skipped
    )
    rows = [row for _, row in body]
    table = table_from_values(layout.names, rows, reading, options.decimal_mark, trust_points=False)
    table.place = lambda row: f"row {body[row][0]} of sheet {quote(sheet)}"
    table.warnings += layout_warnings(layout, head, skipped)
    table.warnings += repeat_warning([f"row {at}" for at in sorted(repeats) if at < body[-1][0]])
    table.padded = padded_columns(head[layout.first_data :], layout.width)
    # Excel used to start every workbook with two empty sheets more.
    if others := others if len(others) > 2 else list(filter(book.grid, others)):
        table.warnings.append(
            f"Read sheet {quote(sheet)}. Set `sheet` to read another: {quote_some(others)}."
        )
    return table


def _choose(book: Workbook, choices: list[str], expected: Expected) -> tuple[str, Grid]:
    """The first sheet where an expected name heads a column, or is at all, or that has cells."""
    found: tuple[str, Grid] | None = None
    is_named = False
    for name in choices:
        grid = book.grid(name)
        top = [list(map(cell_text, row)) for row in grid[: 2 * _TOP_ROWS]]
        named = [
            (index, column)
            for index, row in enumerate(top[:_TOP_ROWS])
            for column, cell in enumerate(row)
            if cell in expected
        ]
        if any(_are_values([row[column] for row in top[index + 1 :]]) for index, column in named):
            return name, grid
        if grid and (found is None or (named and not is_named)):
            found, is_named = (name, grid), bool(named)
    if found is None:
        raise ReadError(
            f"There are no cells to read. The sheets are {quote_some(book.sheets)}.", "sheet"
        )
    return found


def _are_values(cells: list[str]) -> bool:
    """In a codebook, only other names follow a name."""
    filled = list(filter(None, cells))
    return any(map(is_number, filled)) or len(set(filled)) < len(filled)


def _find_sheet(names: list[str], choice: str) -> str:
    by_position = {str(position): name for position, name in enumerate(names, start=1)}
    known = by_position | {name.strip().casefold(): name for name in names}
    if (name := known.get(choice.strip().casefold())) is None:
        raise ReadError(
            f"There is no `sheet` {quote(choice)}. The sheets are {quote_some(names)}.", "sheet"
        )
    return name
