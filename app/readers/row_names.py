"""Finds what names a table's rows: for joining two files, and for labelling predictions."""

from collections.abc import Collection

import numpy as np

from ssnfit.app.readers.options import RowNames
from ssnfit.app.readers.roles import unnamed_columns
from ssnfit.app.readers.table import Table
from ssnfit.solver.diagnostics.columns import ID_NAME


def could_name_rows(table: Table, column: int) -> bool:
    """Text or whole numbers that all differ."""
    if column in table.unreadable:
        return False
    if column in table.text_columns:
        return len(np.unique(table.distinct(column)[1])) == table.n_rows
    values = table.numbers[:, column]
    return bool((values == np.round(values)).all()) and len(np.unique(values)) == table.n_rows


def naming_columns(table: Table, in_use: Collection[int] = ()) -> list[int]:
    """The index; or else a column named like `id`; or else a first column of text not `in_use`."""
    index, _ = unnamed_columns(table)
    if index or table.row_names:
        return index
    candidates = [j for j, label in enumerate(table.labels()) if ID_NAME.fullmatch(label)]
    candidates += [0] * (0 in table.text_columns and 0 not in in_use)
    return next(([column] for column in candidates if could_name_rows(table, column)), [])


def read_row_names(table: Table, columns: list[int]) -> RowNames | None:
    """From these columns or, with none, the names that the table has beside its columns."""
    if not columns:
        return table.row_names
    label = "/".join(table.names[column] for column in columns) if table.names else ""
    return RowNames(label, list(map("/".join, zip(*map(table.texts, columns), strict=True))))
