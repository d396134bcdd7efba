"""Matches the text of rows to predict with the values that the model knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ssnfit.app.readers.categories import Categories, near_matches, same_levels
from ssnfit.app.readers.decisions import MOST_NAMED, Doubt, suggested_choices
from ssnfit.app.readers.errors import counted, quote, quote_some
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.table import Table

_MOST_IN_WARNING = 10


@dataclass
class NewLevels:
    table: Table
    options: ReadOptions
    _found: dict[int, Categories] = field(default_factory=dict)
    _known: dict[int, list[str]] = field(default_factory=dict)
    _near: dict[int, dict[str, str]] = field(default_factory=dict)
    _unseen: dict[int, list[str]] = field(default_factory=dict)

    def match(self, column: int, found: Categories, known: list[str]) -> Categories:
        """`found` in the model's spelling. What has none is noted."""
        self._found[column], self._known[column] = found, known
        spelling = same_levels(found.levels, known)
        others = [level for level in found.levels if level not in spelling]
        if near := near_matches(others, known):
            self._near[column] = near
        if unseen := [level for level in others if level not in near]:
            self._unseen[column] = unseen
        spelling |= near if self.options.match_levels else {}
        return Categories([spelling.get(level, level) for level in found.levels], found.codes)

    def doubts(self) -> list[Doubt]:
        if self.options.missing == "fill":
            return []
        doubts = []
        if self._near and not self.options.match_levels:
            message = (
                f"The model has other spellings of {self._list_near()}. `match_levels=true` takes "
                "them as the same."
            )
            choices = suggested_choices("match_levels", "true")
            doubts.append(
                Doubt(self._names(self._near), "other spellings", lambda: message, choices)
            )
        if self._unseen:
            choices = suggested_choices("missing", "fill")
            doubts.append(
                Doubt(self._names(self._unseen), "new categories", self._explain, choices)
            )
        return doubts

    def warnings(self) -> list[str]:
        warnings = []
        if self._near:
            warnings.append(
                f"Took the model's spelling of {self._list_near()}."
                if self.options.match_levels
                else f"Values got no indicator for their spelling alone: {self._list_near()}. "
                "`match_levels=true` takes them as the same."
            )
        if self._unseen:
            listed = self._list_unseen(_MOST_IN_WARNING)
            warnings.append(f"Values that the fit never saw got no indicator: {listed}.")
        return warnings

    def _names(self, columns: Mapping[int, object]) -> list[str]:
        return list(map(self.table.label, columns))

    def _explain(self) -> str:
        column, (first, *_) = next(iter(self._unseen.items()))
        found = self._found[column]
        row = int(np.argmax(found.codes == found.levels.index(first)))
        return (
            f"The model was not fitted with {self._list_unseen(MOST_NAMED)}. "
            f"{self.table.describe(row, column)} and the model knows "
            f"{quote_some(self._known[column])}. `missing=fill` gives such a value no indicator."
        )

    def _list_near(self) -> str:
        parts = [
            f"{quote(value)} ({quote(level)}) in {quote(self.table.label(column))}"
            for column, near in self._near.items()
            for value, level in near.items()
        ]
        return _joined(parts, _MOST_IN_WARNING, "more value")

    def _list_unseen(self, most: int) -> str:
        label = self.table.label
        parts = [f"{quote_some(new, 3)} in {quote(label(j))}" for j, new in self._unseen.items()]
        return _joined(parts, most, "more column")


def _joined(parts: list[str], most: int, noun: str) -> str:
    return "; ".join(parts[:most]) + f"; and {counted(len(parts) - most, noun)}" * (
        len(parts) > most
    )
