"""Which value of each text column gets no indicator."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ssnfit.app.readers.categories import MISSING_LEVEL, Categories, same_level
from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.table import Table

BASELINE_RULES = ("first", "most_frequent")


def choose_baselines(
    table: Table, categories: Mapping[int, Categories], entries: Sequence[str]
) -> dict[int, str]:
    """A value that is named outright wins over a rule."""
    parts = [part for entry in entries for part in _split(table, entry)]
    rules = {part for part in parts if part in BASELINE_RULES}
    if len(rules) > 1:
        raise ReadError("`baseline` is `first` or `most_frequent`, not both.", "baseline")
    chosen = {j: _by_rule(found, rule) for rule in rules for j, found in categories.items()}
    chosen |= dict(_named(table, categories, part) for part in parts if part not in rules)
    # A column of one value keeps its indicator, or nothing would be left of it.
    return {column: level for column, level in chosen.items() if len(categories[column].levels) > 1}


def _split(table: Table, entry: str) -> list[str]:
    """At the commas that a rule or a column's name follows, since values may hold commas too."""
    parts: list[str] = []
    for piece in entry.split(","):
        if parts and "=" not in piece and piece.strip() not in BASELINE_RULES and "=" in parts[-1]:
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    is_one_name = next(_readings(table, entry), None) and "," in entry.partition("=")[0]
    return [entry] if is_one_name else [part.strip() for part in parts]


def _by_rule(found: Categories, rule: str) -> str:
    if rule == "first":
        return next((level for level in found.levels if level != MISSING_LEVEL), MISSING_LEVEL)
    return found.levels[int(np.bincount(found.codes).argmax())]


def _readings(table: Table, part: str) -> Iterator[tuple[int, str]]:
    """Both the name and the value may hold an equals sign."""
    for at in (at for at, character in enumerate(part) if character == "="):
        yield from ((column, clean(part[at + 1 :])) for column in table.columns.named(part[:at]))


def _named(table: Table, categories: Mapping[int, Categories], part: str) -> tuple[int, str]:
    for column, value in _readings(table, part):
        name = quote(table.label(column))
        if column not in categories:
            message = f"`baseline` names {name}, which is not a feature with indicators."
            raise ReadError(f"{message} If it holds codes, name it in `categorical`.", "baseline")
        levels = categories[column].levels
        if (level := same_level(value, levels)) is None:
            message = (
                f"`baseline` names {quote(value)}, but column {name} has {quote_some(levels)}."
            )
            raise ReadError(message, "baseline")
        return column, level
    raise ReadError(
        f"`baseline` is {quote(part)}. It must be first, most_frequent or column=value, and the "
        f"text columns are {quote_some(list(map(table.label, categories))) or 'none'}.",
        "baseline",
    )
