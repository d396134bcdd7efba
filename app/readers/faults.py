"""Why a column cannot be used as it stands, and what would settle that."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ssnfit.app.readers.amounts import are_amounts, is_amount, is_bound
from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.decisions import MOST_NAMED, Doubt, open_choices, suggested_choices
from ssnfit.app.readers.errors import Choice, ReadError, quote
from ssnfit.app.readers.numerals import MISSING_NUMBER, is_number
from ssnfit.app.readers.table import Table

FEW_LEVELS = 20
SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.]) ?\d\d?\1 ?\d{2,4}|\d\d?:\d\d|\d{4}年\d\d?月).*"
    r"|(?:19|20)\d\d[-/ ]?(?:[qw]\d\d?)|(?:19|20)\d\d[-/][01]\d|[01]?\d/(?:19|20)\d\d|\d{8}t\d+z?"
    rf"|(?:[a-z]+,? )?(?:\d\d?[a-z]{{0,2}}[-./ ]+{_MONTH}\b|{_MONTH}[-./ ]+\d).*"
    r"|\d\d?\.? \w+\.? \d{4}|\d+ days?,? .*",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(r"un?k(?:nown)?\.?|missing|n[./]?[ad]\.?|not? .*|\W+", re.IGNORECASE)
_NUMBERS_AMONG_WORDS = 4  # with under one distinct value in so many, numbers are titles like 300
_MOST_SPELLINGS = 5  # of a missing value, in one column


def column_doubt(
    table: Table, column: int, summary: str, explain: Callable[[], str], *remedies: str
) -> Doubt:
    """`remedies` are options that take the column, the best one first."""
    value = table.columns.reference(column)
    choices = [Choice(parameter=p, value=value, suggested=p == remedies[0]) for p in remedies]
    return Doubt([table.label(column)], summary, explain, choices)


def _holds(table: Table, column: int, summary: str, more: str, *remedies: str) -> Doubt:
    message = f"Column {quote(table.label(column))} holds {summary}{more}"
    if "categorical" in remedies:
        message += " Leave it out with `drop`, or name it in `categorical`."
    return column_doubt(table, column, summary, lambda: message, *remedies)


def unreadable(table: Table, column: int, *remedies: str) -> Doubt:
    return _holds(table, column, table.unreadable[column], ", not numbers or text.", *remedies)


def not_a_sample(table: Table, column: int) -> Doubt:
    """In a file that is to be transposed. It goes by name, as positions there count features."""
    name = table.label(column)
    message = f"Column {quote(name)} holds only text, so it is no sample."
    return Doubt([name], "only text", lambda: message, suggested_choices("drop", name))


def ambiguous_marks(table: Table, columns: Sequence[int]) -> list[Doubt]:
    doubtful = [column for column in columns if column in table.ambiguous]

    def explain() -> str:
        return (
            f"{table.describe(table.ambiguous[doubtful[0]], doubtful[0])}, and nothing in the file "
            "shows whether that mark starts decimals or groups thousands. Set `decimal` to the "
            "file's decimal mark: point or comma."
        )

    names, choices = list(map(table.label, doubtful)), open_choices("decimal", "point", "comma")
    return [Doubt(names, "an ambiguous mark", explain, choices)] if doubtful else []


def repeated_names(table: Table, columns: Sequence[int]) -> list[Doubt]:
    """The first of each name is the one to keep."""
    named = defaultdict(list)
    for column in columns:
        named[table.label(column)].append(column)

    def doubt(name: str, same: list[int]) -> Doubt:
        message = (
            f"{len(same)} columns are named {quote(name)}. Rename them, or `drop` all but one by "
            "position."
        )
        others = ",".join(map(table.columns.reference, same[1:]))
        return Doubt([name], "a repeated name", lambda: message, suggested_choices("drop", others))

    return [doubt(name, same) for name, same in named.items() if len(same) > 1]


def not_numbers(table: Table, column: int, advice: str, *remedies: str) -> Doubt:
    """Names the first cell that keeps a column from being numbers."""
    row, text = _first_text(table, column)

    def explain() -> str:
        if is_number(text):
            return (
                f"{table.describe(row, column)}, but the file's decimal mark was taken to be "
                f"{table.reading.decimal!r}. Use one mark throughout, or set `decimal`."
            )
        return f"{table.describe(row, column)}, which is not a number. {advice}"

    if is_number(text):
        choices = open_choices("decimal", "point", "comma")
        return Doubt([table.label(column)], "the other decimal mark", explain, choices)
    return column_doubt(table, column, "text among numbers", explain, *remedies)


def _first_text(table: Table, column: int) -> tuple[int, str]:
    distinct, codes = table.distinct(column)
    rows = np.flatnonzero(np.isnan(table.numbers[:, column]))
    texts = ((int(row), distinct[codes[row]].as_py().strip()) for row in rows)
    return next((row, text) for row, text in texts if text not in MISSING_NUMBER)


def refuse_stray_row(table: Table, columns: Sequence[int]) -> None:
    """Units, a note or totals spoil columns of numbers. Dropping those is the wrong cure."""
    with_text = [column for column in columns if column in table.text_columns][:MOST_NAMED]
    mixed = [column for column in with_text if np.isnan(table.numbers[:, column]).mean() <= 0.5]
    for column in mixed:
        row, text = _first_text(table, column)
        if 0 < row == table.n_rows - 1 and SUMMARY.fullmatch(text) and not table.reading.transposed:
            raise ReadError(
                f"{table.describe(row, column)}. To leave out that last row, set `n_rows={row}`.",
                "n_rows",
            )
        if table.n_columns == 1 or is_number(text) or not np.isnan(table.numbers[row]).all():
            continue
        rows = row
        while rows and np.isnan(table.numbers[rows - 1]).all():  # the next table's title
            rows -= 1
        may_end = rows > 0 and not table.reading.transposed
        raise ReadError(
            f"{table.describe(row, column)}, which is not a number, and nor is anything else "
            "there. If that is a note, a header or units, remove it."
            + " If it is the table's header, set `skip_rows` to the number of lines above it."
            * (table.reading.header is False)
            + f" If the table ends above it, set `n_rows={rows}`." * may_end,
            "n_rows" if may_end else None,
        )


def judge_text(table: Table, column: int) -> Doubt | None:
    """None if a column with text in it is plainly categories.

    `drop` is suggested only for what no option can make a feature of.
    """
    distinct, codes = table.distinct(column)
    used = np.flatnonzero(np.bincount(codes))
    numbers = np.unique(codes[~np.isnan(table.numbers[:, column])])
    texts = [clean(text) for text in distinct.take(np.setdiff1d(used, numbers)[:100]).to_pylist()]
    texts = [text for text in texts if text not in MISSING_NUMBER]
    sample = [text[:100] for text in texts] or [""]
    has_few = len(used) <= min(FEW_LEVELS, table.n_rows / 2)
    # A label like (1) is parsed as an accountant's negative, but is no number by itself.
    some = [clean(text) for text in distinct.take(numbers[:100]).to_pylist()]
    if any(map(is_number, sample)) or (
        any(map(is_number, some)) and _NUMBERS_AMONG_WORDS * len(numbers) > len(used)
    ):
        return _text_among_numbers(table, column, texts, has_few)
    sample += some
    example = f", like {quote(sample[0])}."
    if 2 * sum(_DATE.fullmatch(text) is not None for text in sample) > len(sample):
        return _holds(table, column, "dates or times", example, "drop", "categorical")
    if are_amounts(sample):
        if any(map(is_bound, sample)) and len(used) <= min(FEW_LEVELS, table.n_rows - 1):
            return None
        remedies = ("categorical", "drop") if has_few else ("drop", "categorical")
        more = f"{example} To use them as numbers, give them all the same one."
        return _holds(table, column, "numbers with differing units or symbols", more, *remedies)
    return judge_variety(table, column)


def judge_variety(table: Table, column: int, least: int = 2) -> Doubt | None:
    """More than `least` values that all differ are identifiers."""
    distinct, codes = table.distinct(column)
    count = np.count_nonzero(np.bincount(codes))
    if not (count == table.n_rows > least or count > max(FEW_LEVELS, table.n_rows / 2)):
        return None
    example = quote(clean(distinct[codes[0]].as_py()))
    more = f": {count:,} different values in {table.n_rows:,} rows, like {example}."
    return _holds(table, column, "identifiers", more, "drop", "categorical")


def counts_rows(table: Table, column: int) -> Doubt:
    """It would not stop the reading by itself, but is settled along with what does."""
    return _holds(table, column, "identifiers", ": its numbers count or name the rows.", "drop")


def _text_among_numbers(table: Table, column: int, texts: list[str], has_few: bool) -> Doubt:
    codes = table.distinct(column)[1]
    row, first = _first_text(table, column)
    advice = "Other cells of the column are numbers."
    # Codes like 0, 1, 2 and 3+ recur, and are few. A word for "unknown" is better taken as a gap.
    is_code = has_few and np.count_nonzero(codes == codes[row]) > 1
    if is_code and not all(map(_UNKNOWN.fullmatch, texts)):
        advice += (
            " Name it in `categorical`, correct this cell, or leave the column out with `drop`."
        )
        return not_numbers(table, column, advice, "categorical", "drop")
    if is_number(first):  # with the other decimal mark
        return not_numbers(table, column, advice)
    # <0.5 and 12 kg are known values, which a median would falsify.
    are_gaps = len(texts) <= _MOST_SPELLINGS and not any(
        is_bound(text) or is_amount(text) or "," in text for text in texts
    )
    advice += (
        " Correct this one, or take it as missing with `na_values`."
        if are_gaps
        else " Write such cells as plain numbers, or else the column can only be left out with "
        "`drop` or named in `categorical`."
    )
    name = table.columns.reference(column)
    others = open_choices("drop", name) + open_choices("categorical", name)
    gaps = suggested_choices("na_values", ",".join(texts)) if are_gaps else []
    return replace(not_numbers(table, column, advice), choices=gaps + others)
