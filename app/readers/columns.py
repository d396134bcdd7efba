"""Finds columns by the names, positions and patterns that a person gives."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.options import ROW_ROLES

_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)[.,]0+")


def clean(text: str) -> str:
    """One spelling for names and values that look the same."""
    if text.isascii():
        return text.strip()
    text = text.encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text.strip("\ufeff\u200b").strip())


def loosely(name: str) -> str:
    """Equal for names that two programs would write differently, such as 900 and 900.0."""
    name = clean(name).casefold()
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(name)) else name


def position(reference: str, count: int) -> int | None:
    """The column, from 0, if this is a position among so many."""
    number = {"first": "1", "last": "-1"}.get(reference.lower(), reference)
    if re.fullmatch(r"-?[1-9][0-9]{0,8}", number) and abs(int(number)) <= count:
        return int(number) - 1 if int(number) > 0 else count + int(number)
    return None


class Columns:
    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = labels
        self._folded: defaultdict[str, list[int]] = defaultdict(list)
        for column, label in enumerate(labels):
            self._folded[label.casefold()].append(column)

    def named(self, name: str) -> list[int]:
        """The columns of exactly this name or, failing that, of this name in another case."""
        name = clean(name)
        alike = self._folded.get(name.casefold(), [])
        return [column for column in alike if self.labels[column] == name] or alike

    def reference(self, column: int) -> str:
        """What selects this column alone, also in a list with commas."""
        label = self.labels[column]
        if "," not in label and self.named(label) == [column]:
            return label
        return str(column - len(self.labels) if self.named(str(column + 1)) else column + 1)

    def _split(self, references: Iterable[str]) -> list[str]:
        """At commas, unless those are part of a name."""
        parts = ([whole] if self.named(whole) else whole.split(",") for whole in references)
        return [part.strip() for group in parts for part in group]

    def present(self, references: Iterable[str]) -> list[int]:
        """The columns that these name outright. The rest are about some other table."""
        return [column for name in self._split(references) for column in self.named(name)]

    def select(
        self, references: Iterable[str], parameter: str, except_for: Sequence[str] = ()
    ) -> list[int]:
        others = Columns(except_for)
        parts = (part for part in self._split(references) if not others.named(part))
        return list(dict.fromkeys(j for part in parts for j in self._find(part, parameter)))

    def _find(self, reference: str, parameter: str) -> list[int]:
        if named := self.named(reference):
            if len(named) > 1 and parameter in ("target", *ROW_ROLES):
                raise self._several(reference, named, parameter)
            return named
        if (column := position(reference, len(self.labels))) is not None:
            return [column]
        if "*" in reference:
            pattern = re.sub(r"([\[?])", r"[\1]", reference.casefold())
            labels = enumerate(self.labels)
            if found := [j for j, label in labels if fnmatchcase(label.casefold(), pattern)]:
                return found
        close = get_close_matches(reference[:100], self.labels[:5000], n=1)
        hint = f" Did you mean {quote(close[0])}?" if close else ""
        raise ReadError(
            f"`{parameter}` names {quote(reference)}, which is not a column.{hint} The columns are "
            f"{quote_some(self.labels)}; positions count from 1.",
            parameter,
            self.labels,
        )

    def _several(self, reference: str, found: list[int], parameter: str) -> ReadError:
        return ReadError(
            f"`{parameter}` {quote(reference)} fits columns {quote_some([j + 1 for j in found])}. "
            "Give the exact name or the position.",
            parameter,
            self.labels,
        )
