"""Reads a column of text as categories, or as true and false."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import quote
from ssnfit.app.readers.faults import FEW_LEVELS
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numerals import MISSING
from ssnfit.app.readers.table import Table

MISSING_LEVEL = "(missing)"
_ACCENTS = re.compile(r"[\u0300-\u036f]")
_WHOLE_NUMBER = re.compile(r"(-?)0{0,20}([0-9]{1,20}?)(?:\.0+|,0)?")


@dataclass(frozen=True)
class Categories:
    levels: list[str]
    codes: NDArray[np.intp]  # each row's level; −1 where it has none

    def keep(self, rows: NDArray[np.intp]) -> "Categories":
        """These rows alone, each of which has a level, without the levels that they do not use."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Categories([self.levels[level] for level in used], codes)

    def recode(self, levels: list[str]) -> "Categories":
        """With other levels. A row that had none gets `MISSING_LEVEL`, if that is among them."""
        position = {level: index for index, level in enumerate(levels)}
        codes = np.array([position.get(level, -1) for level in [*self.levels, MISSING_LEVEL]])
        return Categories(levels, codes[self.codes])

    def filled(self) -> "Categories":
        if (self.codes >= 0).all():
            return self
        return self.recode(sorted({*self.levels, MISSING_LEVEL}))


def read_categories(
    table: Table, column: int, missing: frozenset[str], limits: ReadLimits
) -> Categories:
    distinct, codes = table.distinct(column)
    what = (
        f"Column {quote(table.label(column))} (leave it out with `drop`) has {{}} different values"
    )
    used = np.flatnonzero(np.bincount(codes))
    limits.check("max_categories", len(used), what)
    texts = [clean(text) for text in distinct.take(used).to_pylist()]
    levels = sorted(set(texts) - missing)
    position = {level: index for index, level in enumerate(levels)}
    recode = np.empty(used[-1] + 1, dtype=np.intp)
    recode[used] = [position.get(text, -1) for text in texts]
    return Categories(levels, recode[codes])


def same_level(value: str, levels: Sequence[str]) -> str | None:
    return same_levels([value], levels).get(value)


def same_levels(values: Sequence[str], levels: Sequence[str]) -> dict[str, str]:
    """The level of each value that has one. Programs write the code 1 as 1.0, and 07 as 7."""

    def whole(text: str) -> str:
        return "".join(match.groups()) if (match := _WHOLE_NUMBER.fullmatch(text)) else text

    known = set(levels)
    exact = {value: value for value in values if value in known}
    return exact if len(exact) == len(values) else _matches(values, levels, whole) | exact


def near_matches(values: Sequence[str], levels: Sequence[str]) -> dict[str, str]:
    """For each value, the one level that differs only in case, accents, spacing or punctuation."""
    return _matches(values, levels, bare_spelling) if values else {}


def _matches(
    values: Sequence[str], levels: Sequence[str], key: Callable[[str], str]
) -> dict[str, str]:
    alike: dict[str, list[str]] = {}
    for level in levels:
        alike.setdefault(key(level), []).append(level)
    return {value: found[0] for value in values if len(found := alike.get(key(value), [])) == 1}


def bare_spelling(level: str) -> str:
    """Signs stay, as A+ is not A−, and so does a point between digits."""
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", level).casefold())
    return re.sub(r"[\s_'’]|[.,;](?!\d)|(?<=[^\W\d])-(?=[^\W\d])", "", letters) or level


def read_booleans(table: Table, column: int) -> bool:
    """If the column holds only true and false, put 1 and 0 among the table's numbers."""
    distinct, codes = table.distinct(column)
    if len(distinct) > FEW_LEVELS:
        return False
    meaning = {"true": 1.0, "false": 0.0} | {word.lower(): np.nan for word in MISSING}
    words = [clean(text).lower() for text in distinct.to_pylist()]
    if not all(word in meaning for word in words):
        return False
    table.numbers[:, column] = np.array([meaning[word] for word in words])[codes]
    table.text_columns.discard(column)
    return True
