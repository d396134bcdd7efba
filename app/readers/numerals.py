"""Numbers as people write them: either decimal mark, grouped digits, words for "missing"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssnfit.store.dataset import Floats

Mask: TypeAlias = NDArray[np.bool_]

MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "\\N", "#N/A", "#DIV/0!"}
    | {"#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
)
# Among text these can be real values: a treatment "None", a strand "-".
MISSING_NUMBER = MISSING | {"None", "na", "Na", "NAN", "-nan", "n.a.", "-", "–", "—", "?", "."}
PADDED = r"0[0-9]+"  # a code, since nobody writes a quantity so

_GAP = "[ \u00a0\u202f\u2009'’]"
_ACCOUNTING = r"^(?:\(([0-9.,][^()]*)\)|([0-9.,][^-]*)-)$"  # (2.5) and 2.5- are negative
_SAMPLE_CELLS = 20_000
_STARTS_NUMBER = np.isin(np.arange(256), list("0123456789+-−.,iI(".encode()))
_BLOCK_CELLS = 1 << 22


def _fraction(mark: str) -> str:
    """A bare point may end a number, but a bare comma is a delimiter."""
    return r"(?:\.[0-9]*)?" if mark == "." else "(?:,[0-9]+)?"


def _plain(mark: str) -> str:
    digits = f"(?:[0-9]+{_fraction(mark)}|[{mark}][0-9]+)"
    return f"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+)?|(?i:inf(?:inity)?))"


def _separator(mark: str) -> str:
    return f"(?:{_GAP}|[{',' if mark == '.' else '.'}])"


def _grouped(mark: str) -> str:
    thousands = rf"[1-9][0-9]{{0,2}}(?:{_separator(mark)}[0-9]{{3}})+"
    lakhs = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return rf"[+-]?(?:{thousands}{lakhs}){_fraction(mark)}"


def _number(mark: str) -> str:
    return f"{_plain(mark)}|{_grouped(mark)}"


# Possessive digits keep Python's backtracking matcher linear.
_ANY_NUMBER = re.compile(f"{_number('.')}|{_number(',')}".replace("[0-9]+", "[0-9]++"))


def is_number(cell: str) -> bool:
    """Whether either decimal mark makes this a number."""
    return _ANY_NUMBER.fullmatch(cell.replace("−", "-")) is not None


def numbers_among(spellings: Iterable[str]) -> Floats:
    """Each also in single precision, in which a file may hold −99.9."""
    cells = pa.array([text.replace("−", "-") for text in spellings], pa.large_string())
    numbers = _cast(cells.filter(is_plain(cells, ".")), ".")
    with np.errstate(over="ignore", under="ignore"):
        single = numbers.astype(np.float32)
    return np.append(numbers, single[np.isfinite(single) & (single != 0)])


def without_codes(values: Floats, spellings: Iterable[str]) -> Floats:
    """With NaN for the numbers among these spellings; in place, if the array allows it."""
    for code in np.unique(numbers_among(spellings)) if values.ndim else ():
        step = max(1, _BLOCK_CELLS * values.shape[-1] // max(values.size, 1))  # for a small mask
        for part in (slice(first, first + step) for first in range(0, values.shape[-1], step)):
            if (is_code := values[..., part] == code).any():
                values = values if values.flags.writeable else values.copy(order="K")
                values[..., part][is_code] = np.nan
    return values


def to_mask(booleans: pa.Array) -> Mask:
    return np.array(booleans.to_numpy(zero_copy_only=False), dtype=bool)


def matches(cells: pa.Array, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def is_plain(cells: pa.Array, mark: str) -> Mask:
    return matches(cells, _plain(mark))


def is_missing(cells: pa.Array) -> Mask:
    return to_mask(pc.is_in(cells, pa.array(sorted(MISSING_NUMBER), cells.type)))


def is_ambiguous(cells: pa.Array, marks: str) -> Mask:
    """Cells like 1.234, where the mark could as well group thousands."""
    return matches(cells, rf"[+\-−(]?[1-9][0-9]{{0,2}}[{marks}][0-9]{{3}}[)\-]?")


def find_decimal_mark(cells: pa.Array) -> str | None:
    """The mark shown by cells that can be read in one way only, if there are any."""
    for part in (cells[:_SAMPLE_CELLS], cells[_SAMPLE_CELLS:]):
        marked = pc.replace_substring(part.filter(pc.match_substring_regex(part, "[.,]")), "−", "-")
        point, comma = matches(marked, _number(".")), matches(marked, _number(","))
        if (point != comma).any():
            return "," if comma.sum() > point.sum() else "."
    return None


@dataclass(frozen=True)
class Parsed:
    values: Floats  # NaN where a cell is not a number
    is_text: Mask  # neither a number nor missing
    is_accounting: Mask  # negative by its brackets or a trailing minus
    thousands: bool


def parse_numbers(cells: pa.Array, mark: str) -> Parsed:
    """Read trimmed cells of type large_string, each to the nearest double."""
    values = np.full(len(cells), np.nan)
    plain = _may_start_number(cells)
    candidates = plain.copy()
    plain[candidates] = is_plain(_keep(cells, candidates), mark)
    values[plain] = _cast(_keep(cells, plain), mark)

    others = np.flatnonzero(candidates & ~plain)
    rest = pc.replace_substring(cells.take(others), "−", "-")
    is_accounting = np.zeros(len(cells), dtype=bool)
    is_accounting[others] = matches(rest, _ACCOUNTING)
    if is_accounting.any():
        rest = pc.replace_substring_regex(rest, _ACCOUNTING, r"-\1\2")
    grouped = matches(rest, _grouped(mark))
    numeric = grouped | is_plain(rest, mark)
    digits = pc.replace_substring_regex(rest.filter(numeric), _separator(mark), "")
    values[others[numeric]] = _cast(digits, mark)

    is_text = np.isnan(values)
    is_accounting &= ~is_text
    is_text[is_text] = ~is_missing(_keep(cells, is_text))
    return Parsed(values, is_text, is_accounting, bool(grouped.any()))


def _may_start_number(cells: pa.Array) -> Mask:
    """A look at the first bytes spares most text the regular expressions."""
    _, offsets, content = cells.buffers()
    if not content:
        return np.zeros(len(cells), dtype=bool)
    starts = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells)]
    return _STARTS_NUMBER[np.frombuffer(content, np.uint8).take(starts, mode="clip")]


def _keep(cells: pa.Array, mask: Mask) -> pa.Array:
    return cells if mask.all() else cells.filter(mask)


def _cast(cells: pa.Array, mark: str) -> Floats:
    pointed = cells if mark == "." else pc.replace_substring(cells, ",", ".")
    return np.asarray(pc.cast(pointed, pa.float64()))
