"""Excel's old binary workbooks."""

import io
from typing import IO, Any

import xlrd

from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.workbook import Grid, Workbook


def open_xls(file: IO[bytes], limits: ReadLimits) -> Workbook:
    limits.check_unpacked(file.seek(0, io.SEEK_END))
    file.seek(0)
    try:
        # Ragged rows end at their last cell, so a sheet is measured before it is filled out.
        book = xlrd.open_workbook(
            file_contents=file.read(), on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        raise ReadError(
            f"This Office file is no .xls workbook, or has a password ({error}). Save it as a "
            "workbook without one, or as CSV."
        ) from error

    def measured(name: str) -> Any:
        sheet = book.sheet_by_name(name)
        book.unload_sheet(name)  # one at a time
        rows = map(sheet.row_values, range(sheet.nrows))
        # A shared string is copied for each cell that uses it.
        text = sum(len(value) for row in rows for value in row if isinstance(value, str))
        limits.check_cells(sheet.nrows, sheet.ncols, 2 * text)
        return sheet

    def grid(name: str) -> Grid:
        sheet = measured(name)
        rows = ([_value(cell, book.datemode) for cell in row] for row in sheet.get_rows())
        return [row + [""] * (sheet.ncols - len(row)) for row in rows]

    return Workbook("xls", book.sheet_names(), lambda name: not measured(name).visibility, grid)


def _value(cell: Any, date_mode: int) -> Any:
    """xlrd gives all of these as plain numbers."""
    if cell.ctype == xlrd.XL_CELL_DATE:
        try:
            return xlrd.xldate_as_datetime(cell.value, date_mode)
        except (OverflowError, ValueError):  # a number under the wrong format
            return cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
