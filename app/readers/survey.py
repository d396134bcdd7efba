"""Looks at every chosen column of a table, and notes all that is wrong without stopping."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers import faults
from ssnfit.app.readers.amounts import read_amounts
from ssnfit.app.readers.categories import Categories, read_booleans, read_categories
from ssnfit.app.readers.decisions import Doubt
from ssnfit.app.readers.errors import quote
from ssnfit.app.readers.gaps import Gap, not_finite_columns
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numerals import MISSING
from ssnfit.app.readers.table import Table
from ssnfit.store.dataset import Floats

_ONLY_EMPTY = frozenset({""})


@dataclass
class Survey:
    table: Table
    limits: ReadLimits
    categories: dict[int, Categories] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def numbers(self, columns: Sequence[int], reason: str, may_be_empty: bool = False) -> None:
        """Columns that must be numbers, and that no option can do without."""
        table = self.table
        for column in columns:
            if column in table.unreadable:
                self.doubts.append(faults.unreadable(table, column))
            elif column in table.text_columns and not read_booleans(table, column):
                self.doubts.append(faults.not_numbers(table, column, reason))
            else:
                self._note_numbers(column, may_be_empty)

    def features(self, columns: Sequence[int], categorical: set[int]) -> None:
        """A column in doubt is judged as if the suggestion were taken, so no second error waits."""
        table = self.table
        for column in columns:
            if column in table.unreadable:
                self.doubts.append(faults.unreadable(table, column, "drop"))
            elif column in categorical:
                self.text(column, _ONLY_EMPTY, may_be_empty=False)
            elif column in table.nominal and not read_booleans(table, column):
                doubt = faults.judge_variety(table, column, least=faults.FEW_LEVELS)
                self._text_unless(column, doubt, MISSING)
            elif (
                column not in table.text_columns
                or read_booleans(table, column)
                or read_amounts(table, column)
            ):
                self._note_numbers(column, False, "drop")
            else:
                self._text_unless(column, faults.judge_text(table, column), MISSING)
        drops = [c for d in self.doubts for c in d.choices if c.suggested and c.parameter == "drop"]
        if len(drops) == len(columns):  # nothing would be left
            for choice in drops:
                choice.suggested = False

    def _text_unless(self, column: int, doubt: Doubt | None, missing: frozenset[str]) -> None:
        if doubt is None:
            self.text(column, missing, may_be_empty=False)
            return
        self.doubts.append(doubt)
        suggested = [choice.parameter for choice in doubt.choices if choice.suggested]
        if "categorical" in suggested:
            self.text(column, _ONLY_EMPTY, may_be_empty=False)
        elif "na_values" in suggested:
            self._note_numbers(column, False, "drop")

    def labels(self, column: int) -> tuple[Floats, list[str]]:
        """Numbers as they are, and any other values numbered in the order of the list."""
        table, order = self.table, dict[str, int]()
        if column in table.unreadable:
            self.doubts.append(faults.unreadable(table, column))
        values = table.numbers[:, column].copy()
        # Beyond 2⁵³ a double would merge different codes.
        if column in table.text_columns or (np.abs(values) >= 2**53).any():
            texts = table.texts(column)
            order = {text: place for place, text in enumerate(dict.fromkeys(texts))}
            values = np.array([np.nan if text in MISSING else order[text] for text in texts], float)
        if column not in table.unreadable:
            self._note_gaps(column, np.flatnonzero(np.isnan(values)), False)
        return values, list(order)

    def text(self, column: int, missing: frozenset[str], may_be_empty: bool) -> Categories:
        found = self.categories[column] = read_categories(self.table, column, missing, self.limits)
        self._note_gaps(column, np.flatnonzero(found.codes < 0), may_be_empty, "drop")
        return found

    @cached_property
    def _not_finite(self) -> set[int]:
        # Text is among these, so they cover columns that are read as true and false later.
        return set(not_finite_columns(self.table.numbers))

    def _note_numbers(self, column: int, may_be_empty: bool, *remedies: str) -> None:
        if column not in self._not_finite:
            return
        table, values = self.table, self.table.numbers[:, column]
        if not np.isinf(values).any():
            self._note_gaps(column, np.flatnonzero(np.isnan(values)), may_be_empty, *remedies)
            return

        def explain() -> str:
            row = int(np.isinf(values).argmax())
            return f"{table.describe(row, column)}, which is not a finite number."

        self.doubts.append(faults.column_doubt(table, column, "infinity", explain, *remedies))

    def _note_gaps(
        self, column: int, rows: NDArray[np.intp], may_be_empty: bool, *remedies: str
    ) -> None:
        table, name = self.table, self.table.label(column)

        def describe(row: int) -> str:
            is_word = column in self.categories and table.cell(row, column)
            advice = " If that is a real value, name the column in `categorical`."
            return f"{table.describe(row, column)}.{advice if is_word and not may_be_empty else ''}"

        if len(rows) == table.n_rows and not may_be_empty:
            message = f"Column {quote(name)} has no values."
            doubt = faults.column_doubt(table, column, "no values", lambda: message, *remedies)
            self.doubts.append(doubt)
        elif len(rows):
            self.gaps.append(Gap(name, rows, describe))
