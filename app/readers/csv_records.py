"""Splits delimited text into records, and works out the delimiter and the quotes."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.expected import Expected
from ssnfit.app.readers.header import HEAD_ROWS
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numerals import is_number
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.text import Text

_DELIMITERS = "\t;|, "  # a tie goes to the one least likely to be part of a value
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_EXCEL_HINT = re.compile(r'"?sep=([^\w"\r\n])"?[\r\n]')
_TITLE_LINES = 10
_QUOTE_BYTES = 1 << 16
_BYTES_PER_FIELD = 64  # with the column limit, bounds the length of a line


class Record(NamedTuple):
    cells: list[str]
    line: int  # where it starts, from 1
    offset: int  # the same, in bytes


class Dialect(NamedTuple):
    delimiter: str
    quote: str = '"'


def lines(text: Text, limits: ReadLimits) -> Iterator[str]:
    longest = max(_BYTES_PER_FIELD * limits.max_table_columns, 1 << 20)
    with text.stream() as stream:
        while line := stream.readline(longest):
            if len(line) == longest:
                limits.check("max_table_columns", longest, "One line has over {} characters")
            yield line


def records(text: Text, dialect: Dialect, skip: int, limits: ReadLimits) -> Iterator[Record]:
    """The records after the first `skip` lines, without the blank ones."""
    taken: list[str] = []
    number, offset, (delimiter, mark) = 1, 0, dialect

    def feed() -> Iterator[str]:
        nonlocal number, offset
        for line in lines(text, limits):
            if number <= skip:
                number, offset = number + 1, offset + len(line.encode())
                continue
            if len(line) > limits.max_table_columns and delimiter != " ":
                limits.check_table(0, line.count(delimiter) + 1)
            taken.append(line)
            # numpy.savetxt starts its header with "# ".
            yield line.replace("\t", " ").strip().removeprefix("# ") if delimiter == " " else line

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, quotechar=mark, skipinitialspace=True):
            if len(taken) > 1 or taken[0].count(mark) % 2:
                _check_quotes(taken, dialect)
            if any(map(str.strip, cells)):
                yield Record(cells, number, offset)
            number += len(taken)
            offset += sum(len(line) if line.isascii() else len(line.encode()) for line in taken)
            taken.clear()
    except csv.Error as error:
        raise ReadError(
            f"Line {number} opens a quote that is not closed properly, or has a field far too "
            f"long for a table ({error})."
        ) from error


def _check_quotes(record: list[str], dialect: Dialect) -> None:
    """A stray quote would swallow the lines after it, so such records get the strict parser."""
    delimiter, mark = dialect
    list(
        csv.reader(record, delimiter=delimiter, quotechar=mark, skipinitialspace=True, strict=True)
    )


def find_dialect(
    text: Text, options: ReadOptions, limits: ReadLimits, expected: Expected
) -> tuple[Dialect, int]:
    """And the number of lines to skip before looking for the table."""
    delimiter, skip = _find_delimiter(text, options, limits, expected)
    head = text.head(_QUOTE_BYTES)
    sample = (head.splitlines()[: -1 if len(text.data) > _QUOTE_BYTES else None] or [head])[skip:]
    is_single = "'" in head and delimiter != "'" and _has_single_quotes(sample, delimiter)
    return Dialect(delimiter, "'" if is_single else '"'), skip


def _has_single_quotes(sample: list[str], delimiter: str) -> bool:
    """Whether they enclose whole fields, in the first line or in many, and always close.

    The apostrophe of 's-Hertogenbosch does not.
    """
    mark = r"[ \t]" if delimiter == " " else re.escape(delimiter)
    start = rf"(?:^|(?<={mark})) *+"
    enclosed = re.compile(rf"{start}'(?:[^']|'')*+'(?= *+$| *{mark})")
    opening = re.compile(rf"""{start}['"]""")
    emptied = [enclosed.subn("", line) for line in sample[:HEAD_ROWS] if line.strip()]
    counts = [count for _, count in emptied]
    is_usual = any(counts[:1]) or 10 * sum(map(bool, counts)) > len(counts)
    return is_usual and not any(opening.search(rest) for rest, _ in emptied)


def _find_delimiter(
    text: Text, options: ReadOptions, limits: ReadLimits, expected: Expected
) -> tuple[str, int]:
    hint = _EXCEL_HINT.match(text.head(16))
    skip = int(hint is not None) if options.skip_rows is None else options.skip_rows
    if options.delimiter is not None:
        return _given(options.delimiter), skip
    if hint and hint[1].isascii():
        return hint[1], skip
    if options.format == "tsv":
        return "\t", skip
    sample, size = [], 0
    for line in islice(lines(text, limits), min(skip, len(text.data)), None):
        if line.strip():
            sample.append(line[:1000].strip("\r\n"))
            size += len(line)
        if len(sample) == HEAD_ROWS or (size > 1 << 20 and len(sample) > 4):
            break
    # The last lines are the least likely to be a title, unless the table ends before them.
    judged = sample[: options.n_rows and options.n_rows + _TITLE_LINES][-40:]
    scores = {delimiter: _score(judged, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[","] and sample[0].strip('" ') in expected and all(map(is_number, sample[1:])):
        return "\t", skip  # one named column, whose commas are inside its numbers
    return (best if scores[best] > 0 else ","), skip


def _given(delimiter: str) -> str:
    character = _NAMED.get(delimiter.lower(), delimiter)
    if (
        len(character) != 1
        or not character.isascii()
        or character in '"\r\n\0.+-'
        or (character.isalnum())
    ):
        raise ReadError(
            f"{quote(delimiter)} cannot be a `delimiter`. Give one punctuation character, or one "
            "of tab, space, comma, semicolon and pipe.",
            "delimiter",
        )
    return character


def _score(sample: list[str], delimiter: str) -> int:
    """The right delimiter leaves the most characters inside whole numbers."""
    rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample]
    split = [row for row in rows if len(row) > 1]
    digits = sum(len(cell) + 1 for row in split for cell in row if is_number(cell.strip()))
    if delimiter == " ":  # a header may have spaces in its names, and a comma a space after it
        split = [row for row in split if not row[0].endswith((",", ";"))]
        return 2 * digits * (2 * len(split) > len(rows))
    return 2 * digits or int(2 * len(split) > len(rows))
