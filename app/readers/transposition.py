"""Turns data whose samples are in columns, as gene tables have them."""

from dataclasses import replace
from functools import cache
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssnfit.app.readers import faults, numerals
from ssnfit.app.readers.arrays import Arrays, laid_out
from ssnfit.app.readers.decisions import Doubt, refusal
from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.header import unclear_header
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numeric_names import CONVINCING, PROBED, signs_of_names
from ssnfit.app.readers.options import ReadOptions, RowNames
from ssnfit.app.readers.roles import unnamed_columns
from ssnfit.app.readers.row_names import could_name_rows
from ssnfit.app.readers.table import Table, cell_text, table_from_numbers


def transposed(content: Table | Arrays, options: ReadOptions, limits: ReadLimits) -> Table | Arrays:
    if isinstance(content, Table):
        return transposed_table(content, options, limits)
    limits.check_shape(*content.X.shape[::-1])
    reading = content.reading.model_copy(update={"transposed": True})
    y = content.y
    if y is not None and y.ndim == 2 and len(y) != content.X.shape[1]:
        y = y.T
    return replace(content, X=laid_out(content.X.T), y=y, reading=reading)


def transposed_table(table: Table, options: ReadOptions, limits: ReadLimits) -> Table:
    """The first column names the features, and the header the samples.

    `drop` may name the file's own columns, such as a gene's description, as well as features.
    """
    index, empty = unnamed_columns(table)
    dropped = table.columns.present(options.drop) if table.names else []
    left_out = {*index, *empty, *dropped}
    samples = [column for column in range(table.n_columns) if column not in left_out]
    if not index and not table.row_names and samples and _names_features(table, samples):
        # Of a description and a code, the one that does not repeat.
        leading = takewhile(lambda column: _is_wordy(table, column), samples)
        index = [next((j for j in leading if could_name_rows(table, j)), samples[0])]
        samples.remove(index[0])
    if not samples:
        raise ReadError("With `transpose`, the table needs a column for each sample.", "transpose")
    limits.check_table(len(samples), table.n_rows)
    sample_names = [table.label(column) for column in samples]
    if doubts := faults.ambiguous_marks(table, samples) + _annotations(table, samples):
        raise refusal(doubts, options)
    if table.reading.header and options.header is None and len(set(sample_names)) < len(samples):
        raise unclear_header(table.labels(), options)  # it may be a feature that is text

    names = table.texts(index[0]) if index else None
    if table.row_names and not index:
        names = list(map(str, table.row_names.values))
    facts = {
        "transposed": True,
        "row_names": table.names is not None,
        "dropped_columns": list(dict.fromkeys(map(table.label, dropped))),
    }
    numbers = np.asfortranarray(table.numbers.T[samples])
    turned = table_from_numbers(names, numbers, table.reading.model_copy(update=facts))
    turned.warnings, turned.mark = table.warnings, table.mark
    turned.trusts_points = table.trusts_points
    turned.row_names = RowNames("", sample_names) if table.names else None
    turned.place = lambda row: f"sample {quote(sample_names[row])}"
    _carry_text(table, samples, turned)
    return turned


def _names_features(table: Table, columns: list[int]) -> bool:
    """Whether the first of these is names: text, or numbers such as wavelengths."""
    if columns[0] in table.text_columns:
        if not table.text_columns.issuperset(columns[:PROBED]):
            return True
        # Every sample has text if a feature does, but names have more.
        gaps = np.isnan(table.numbers[:, columns[:PROBED]]).sum(axis=0)
        return bool(gaps[0] == table.n_rows or gaps[0] > gaps[1:].max(initial=0))
    corner = table.numbers[:PROBED].T[columns[:PROBED]].tolist()
    first, *others = ([cell_text(value) for value in column] for column in corner)
    if signs_of_names(first, others) < CONVINCING:
        return False
    table.warnings.append(
        f"The numbers in column {quote(table.label(columns[0]))} were read as the features' names."
    )
    return True


def _annotations(table: Table, samples: list[int]) -> list[Doubt]:
    """Columns with no number in them are not samples."""
    doubts = [faults.unreadable(table, j, "drop") for j in samples if j in table.unreadable]
    wordy = [j for j in samples if _is_wordy(table, j)]
    if len(wordy) == len(samples) or not table.names:
        return doubts
    by_name = {table.label(column): column for column in wordy}
    return doubts + [faults.not_a_sample(table, column) for column in by_name.values()]


def _is_wordy(table: Table, column: int) -> bool:
    return column in table.text_columns and bool(np.isnan(table.numbers[:, column]).all())


def _carry_text(table: Table, samples: list[int], turned: Table) -> None:
    """A feature is text if any sample has text for it."""
    cells = cache(lambda column: table.cells(column).cast(pa.large_string()).fill_null(""))
    is_text = np.zeros(table.n_rows, dtype=bool)
    for column in table.text_columns.intersection(samples):
        is_gap = numerals.is_missing(pc.utf8_trim_whitespace(cells(column)))
        is_text |= np.isnan(table.numbers[:, column]) & ~is_gap
    turned.text_columns = set(np.flatnonzero(is_text).tolist())
    turned.cells = lambda row: pa.array([cells(j)[row].as_py() for j in samples], pa.large_string())
