"""Finds the header and the start of the data among a sheet's or a text file's first rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any, TypeAlias

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.decisions import Doubt, open_choices, refusal
from ssnfit.app.readers.errors import ReadError, counted, quote, quote_some
from ssnfit.app.readers.expected import Expected
from ssnfit.app.readers.numerals import MISSING_NUMBER, is_number
from ssnfit.app.readers.numeric_names import CONVINCING, is_even, signs_of_names
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.table import cell_text
from ssnfit.app.readers.text_header import share_of_values

HEAD_ROWS = 200
_TOP_ROWS = 20
_PROBED_COLUMNS = 60  # at each end of a row

Row: TypeAlias = Sequence[str]


@dataclass(frozen=True)
class Layout:
    names: list[str] | None
    width: int
    top: int  # the index of the table's first row, header or not
    is_doubtful: bool = False  # whether a first row that was read as data hints at names
    # The header, if no row of data could equal it. Files that were pasted together repeat it.
    repeatable: list[str] | None = None

    def repeats_header(self, cells: Sequence[Any]) -> bool:
        header = self.repeatable
        return (
            header is not None
            and len(cells) == len(header)
            and cell_text(cells[-1]).casefold() == header[-1]
            and [cell_text(cell).casefold() for cell in cells] == header
        )

    @property
    def first_data(self) -> int:
        return self.top + (self.names is not None)


def find_layout(
    rows: Sequence[Row], options: ReadOptions, expected: Expected, is_quoted: bool = False
) -> Layout:
    """`rows` are trimmed and not blank.

    `is_quoted` says that the rows begin with a quoted field, as R writes row names even when they
    are numbers.
    """
    header, may_skip = options.header, options.skip_rows is None
    if not rows:
        raise ReadError("The file has no rows.")
    rows = _within(rows, options.n_rows)
    if expected.only_targets and _heads_a_vector(rows[0], rows[1:]):
        return Layout(list(map(clean, rows[0])), len(rows[0]), 0)
    if expected.only_targets and header is None and (layout := _of_two_words(rows)):
        return layout
    width = Counter(len(row) for row in rows[1:] or rows).most_common(1)[0][0]
    probe = _Probe(rows, width, expected)
    may_ask = header is None and not options.transpose
    if may_ask and not probe.numeric and (layout := _of_text(rows, width, options, expected)):
        return layout
    may_be_numbered = may_skip and header is not False and not options.transpose
    start = _below_numbering(rows, probe) if may_be_numbered else 0
    first_data = next((i for i in range(start, len(rows)) if probe.is_data(rows[i])), len(rows))
    above = range(first_data if may_skip else min(first_data, 1))
    candidates = [i for i in above if header is not False and probe.may_be_header(rows[i])]
    if candidates:
        # Transposed, the rows of words below the first are text features.
        top = max(candidates, key=lambda i: probe.rank(rows[i], not options.transpose))
        if may_skip and _is_true_header(rows[first_data:], rows[top], expected):
            top = first_data
        elif (
            header is None
            and probe.could_be_data(rows[top])
            and signs_of_names(rows[top], rows[top + 1 :]) <= CONVINCING
        ):
            raise unclear_header(rows[top], options)
    else:
        top = next((i for i in above if not _is_title(rows[i], width)), len(above))
        top = top if may_skip and top < len(rows) else 0
        if header is False:
            return Layout(None, width, top)
        if header is None and (layout := _without_header(rows, top, width, options, expected)):
            return layout
    names = _names(rows[top], rows[top + 1 :], is_quoted)
    return Layout(names, len(names), top, repeatable=_repeatable(rows[top], rows[top + 1 :]))


def _of_text(
    rows: Sequence[Row], width: int, options: ReadOptions, expected: Expected
) -> Layout | None:
    """The layout of a table with no numbers, if its first row is data."""
    titles = takewhile(lambda row: _is_title(row, width), rows[:-1])
    top = sum(1 for _ in titles) if options.skip_rows is None else 0
    if len(rows[top]) != width or any(map(expected.proves_header, rows[top:][:_TOP_ROWS])):
        return None
    share = share_of_values(_ends(rows[top]), list(map(_ends, rows[top + 1 :])), expected)
    if share == 0.5:
        raise unclear_header(rows[top], options)
    return Layout(None, width, top, is_doubtful=not expected.levels) if share > 0.5 else None


def _below_numbering(rows: Sequence[Row], probe: "_Probe") -> int:
    """Where a row of names starts the table, although numbers stand above it. Otherwise 0."""
    above: list[Row] = []
    for index, row in enumerate(rows[:_TOP_ROWS]):
        is_named = probe.expected.proves_header(row)
        if above and len(row) == probe.width > 1 and probe.is_all_labels(row):
            return index if is_named or (len(above) == 1 and _counts_up(above[0])) else 0
        above += [row] * probe.is_data(row)
        if is_named or len(above) > 3:
            break
    return 0


def _counts_up(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return len(cells) > 1 and any(cells == [str(j + i) for j in range(len(cells))] for i in (0, 1))


def _repeatable(header: Row, below: Sequence[Row]) -> list[str] | None:
    """In lower case."""
    names = [clean(name).casefold() for name in header]
    rows = ([cell.casefold() for cell in _ends(row)] for row in below if len(row) == len(header))
    others = [row for row in rows if row != _ends(names)]
    is_distinctive = any(
        _is_word(name) and all(row[column] != name for row in others)
        for column, name in enumerate(_ends(names))
    )
    return names if is_distinctive and len(header) > 1 else None


def _heads_a_vector(first: Row, below: Sequence[Row]) -> bool:
    """Whether this is `,x` or `,0`, as R and pandas write above a target and its row names."""
    if len(first) != 2 or first[0] or not (first[1] == "0" or _is_word(first[1])):
        return False
    labels = {row[0] for row in below if len(row) == 2 and (row[0].isdecimal() or _is_word(row[0]))}
    return len(labels) == len(below) > 0


def _of_two_words(rows: Sequence[Row]) -> Layout | None:
    """A target of two words has no number to tell a header by, but its name is a third word."""
    first, below = rows[0], rows[1:]
    words = {row[-1] for row in below} - MISSING_NUMBER
    is_plain = all(len(row) == len(first) and not any(map(is_number, row)) for row in rows)
    # Two rows can be any two names, and a title above the header adds a word of its own.
    if not is_plain or not 0 < len(words) <= 2 < len(below):
        return None
    names = None if first[-1] in words else list(map(clean, first))
    return Layout(names, len(first), 0) if names is None or len(words) == 2 else None


def _within(rows: Sequence[Row], n_rows: int | None) -> Sequence[Row]:
    """Keeps most of what lies below the table from having a say in its layout."""
    if n_rows is None:
        return rows
    of_numbers = (i for i, row in enumerate(rows) if 2 * sum(map(is_number, row)) > len(row))
    return rows[: next(of_numbers, len(rows)) + n_rows + 1]


def _is_true_header(rows: Sequence[Row], words_above: Row, expected: Expected) -> bool:
    """Whether a row of numbers is the header, and the words above it only group its columns."""
    return (
        len(rows) > 1
        and expected.proves_header(rows[0])
        and not expected.proves_header(words_above)
        and signs_of_names(rows[0], rows[1:]) >= CONVINCING
    )


def _without_header(
    rows: Sequence[Row], top: int, width: int, options: ReadOptions, expected: Expected
) -> Layout | None:
    """Judges a first row that has numbers wherever the data does. None if it is the header."""
    first, below = rows[top], rows[top + 1 :]
    if options.transpose:
        # Each row is another feature, so it means nothing that the first is unlike the rest.
        if first[0] == "" or len(first) < width:
            return None
        if _annotates_samples(first, below):
            return None
        signs = CONVINCING if is_even(first, below, least=3) else 0
    elif expected.proves_header(first):
        return None
    else:
        signs = signs_of_names(first, below)
    if expected.has_whole_model(first):
        if signs:
            return None
        raise unclear_header(first, options)
    if signs >= CONVINCING or _counts_columns(first):
        raise unclear_header(first, options)
    return Layout(None, width, top, is_doubtful=signs > 0)


def _annotates_samples(first: Row, below: Sequence[Row]) -> bool:
    """Whether one word follows each sample's number, as `call` does, and is nowhere below."""
    for word, times in Counter(filter(_is_word, first)).most_common(1):
        return times > 2 and bool(below) and not any(word in row for row in below)
    return False


class _Probe:
    """Judges rows against the columns that hold numbers further down."""

    def __init__(self, rows: Sequence[Row], width: int, expected: Expected) -> None:
        self.width, self.expected = width, expected
        lower = [row for row in rows[len(rows) // 2 :][-20:] if len(row) == width]
        columns = _ends(range(width))
        self.filled = [j for j in columns if any(row[j] for row in lower)]
        self.numeric = [j for j in columns if _holds_numbers([row[j] for row in lower])]

    def _mostly_filled(self, row: Row) -> bool:
        return 2 * sum(j < len(row) and row[j] != "" for j in self.filled) > len(self.filled)

    def _has_labels(self, row: Row) -> bool:
        return any(_is_word(row[j]) for j in self.numeric if j < len(row))

    def is_all_labels(self, row: Row) -> bool:
        return self._has_labels(row) and not any(is_number(row[j]) for j in self.numeric)

    def _has_expected(self, row: Row) -> bool:
        return any(cell in self.expected and not is_number(cell) for cell in row if cell)

    def is_data(self, row: Row) -> bool:
        return (
            len(row) >= self.width
            and self._mostly_filled(row)
            and any(is_number(row[j]) for j in self.numeric)
            and not self._has_labels(row)
            and not (self._has_expected(row) and row[0] == "")
        )

    def may_be_header(self, row: Row) -> bool:
        is_named = self._has_labels(row) or not any(is_number(cell) for cell in _ends(row))
        has_expected = self._has_expected(row) and (len(row) > 1 or self.width == 1)
        return has_expected or (is_named and self._mostly_filled(row))

    def rank(self, row: Row, counts_words: bool) -> tuple[bool, bool, int]:
        fits = abs(len(row) - self.width) <= 1
        words = sum(map(_is_word, _ends(row))) if self.numeric and counts_words else 0
        return self._has_expected(row), fits, words

    def could_be_data(self, row: Row) -> bool:
        """Numbers among the names: wavelengths, or a row of data with one bad cell?"""
        numbers = sum(is_number(row[j]) for j in self.numeric if j < len(row))
        has_corner = row[0] == "" or len(row) < self.width
        return 2 * numbers >= max(1, len(self.numeric)) and not (
            has_corner or self._has_expected(row) or self.expected.proves_header(row)
        )


def _ends(items: Sequence[Any]) -> Sequence[Any]:
    if len(items) <= 2 * _PROBED_COLUMNS:
        return items
    return [*items[:_PROBED_COLUMNS], *items[-_PROBED_COLUMNS:]]


def _is_word(cell: str) -> bool:
    return cell not in MISSING_NUMBER and not is_number(cell)


def _holds_numbers(cells: Sequence[str]) -> bool:
    """One film called 300 does not make titles numbers."""
    numbers = {cell for cell in cells if is_number(cell)}
    return bool(numbers) and 4 * len(numbers) >= len(set(filter(_is_word, cells)))


def _is_title(row: Row, width: int) -> bool:
    if row[0].startswith("#") and _is_word(row[0]):
        return True
    filled = [cell for cell in row if cell]
    return width > 1 and len(filled) == 1 and _is_word(filled[0])


def _counts_columns(row: Row) -> bool:
    """Whether the row is 0, 1, 2, …, which is how pandas names unnamed columns."""
    cells = row[1:] if row[0] == "" else row
    return len(cells) >= 3 and all(cell == str(j) for j, cell in enumerate(cells))


def unclear_header(row: Row, options: ReadOptions) -> ReadError:
    message = (
        f"The table's first row ({quote_some(row)}) could be column names or data. Set `header` "
        "to true or false."
    )
    for name, times in Counter(filter(_is_word, row)).most_common(1):
        if times > 1:
            message += f" As a header, it has {times} columns named {quote(name)}."
    choices = open_choices("header", "true", "false")
    return refusal([Doubt([], "may be a header", lambda: message, choices)], options)


def _names(row: Row, below: Sequence[Row], is_quoted: bool) -> list[str]:
    names = [clean(cell) for cell in row]
    if names[0].startswith("# ") and not names[0].startswith("# of "):
        names[0] = names[0][2:].strip()  # numpy.savetxt writes its header as a comment
    if not below:
        return names
    width = Counter(map(len, below)).most_common(1)[0][0]
    while len(names) > width and names[-1] == "":
        names.pop()
    if len(names) < width and not any(any(cells[len(names) :]) for cells in below):
        return names + [""] * (width - len(names))
    if len(names) == width - 1 and all(len(cells) == width for cells in below):
        _check_row_names([cells[0] for cells in below], names, is_quoted)
        return ["", *names]
    return names


def _check_row_names(first: list[str], names: list[str], is_quoted: bool) -> None:
    """R's write.table leaves the row names out of the header. A lost name looks the same."""
    are_counted = first == [str(row + 1) for row in range(len(first))]
    are_labels = len(set(first)) == len(first) and (is_quoted or not any(map(is_number, first)))
    if not (are_counted or are_labels):
        raise ReadError(
            f"The header has {len(names)} names but the rows have {len(names) + 1} fields, and the "
            f"first field ({quote(first[0])}, …) does not look like row names. Add the missing "
            "name, or an empty one for row names, or check `delimiter`.",
            "delimiter",
        )


def layout_warnings(layout: Layout, rows: Sequence[Row], skipped: int) -> list[str]:
    warnings = []
    if layout.top:
        title = " ".join(cell for cell in rows[0][:8] if cell)
        warnings.append(
            f"Skipped {counted(skipped, 'line')} above the table, starting with {quote(title)}. "
            "Set `skip_rows` if the table starts elsewhere."
        )
    if layout.is_doubtful:
        warnings.append(
            f"The first row ({quote_some(rows[layout.top], 4)}) was read as data. If it names the "
            "columns, set `header=true`."
        )
    return warnings


def repeat_warning(places: Sequence[str]) -> list[str]:
    more = f" and {counted(len(places) - 1, 'more time')}" * (len(places) > 1)
    return [f"The header is repeated in {places[0]}{more}, which was skipped."] if places else []


def padded_columns(rows: Sequence[Row], width: int) -> set[int]:
    """Those with a cell like 01234. Two digits are as likely an hour or a month."""
    cells = ((j, cell) for row in rows for j, cell in enumerate(row[:width]) if cell[:1] == "0")
    return {column for column, cell in cells if len(cell) > 2 and cell.isdecimal()}


def refuse_gaps(lines: Iterable[int]) -> None:
    """With one column a blank row is a missing value; skipping it would shift the predictions."""
    for row, (before, line) in enumerate(pairwise(lines), start=2):
        if line != before + 1:
            raise ReadError(f"The table's only column is empty in row {row} (line {before + 1}).")
