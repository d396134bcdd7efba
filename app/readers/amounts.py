"""Numbers that come with a currency, a percent sign or a unit."""

import re

import numpy as np
import pyarrow.compute as pc

from ssnfit.app.readers import numerals
from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.table import Table

_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽]|[A-Z]{3}(?= )"
# A number with something around it: a currency, a unit or a percent sign, or the rest of a label.
_AMOUNT = re.compile(
    rf"[-+−(<>~≤≥=' ]*(?:(?P<prefix>{_CURRENCY})\s*+)?[-−(]?[.,]?\d[\d.,\s'’]*+"
    r"(?:[eEdD][-+]?\d+)?(?!st$|nd$|rd$|th$)(?P<suffix>\D{0,8})"
)
_UNIT = re.compile(
    r"[\W²³]*|°[CF]|[kKMx]|(?:[kcmµμn]?[gmlLs]|(?i:[kmg](?:b|hz|w|wh|pa)|hz|[mk]v|hp|cc|lbs?|oz"
    r"|ft|in|mi|sq ?ft|mph|kph|rpm|ppm|bpm|k?cal|mmhg|mm?ol|bn|usd|eur|gbp|chf|h|hrs?|hours?|secs?"
    r"|mins?|days?|weeks?|months?|yrs?|years?))[²³.]?(?:/\w+)?"
)
_BOUND = re.compile(r"^[<>≤≥]|\d ?\+")
_MOST_LABELS = 8  # more values that differ only in their number are measurements
_COMMA_GROUPS = ("$", "£", "¥", "₹", "₩")  # where these lead, 48,000 is no fraction
_SAMPLE = 100


def is_amount(text: str) -> bool:
    match = _AMOUNT.fullmatch(text[:100])
    return bool(match and (match["prefix"] or match["suffix"]) and _has_unit(match))


def is_bound(text: str) -> bool:
    """Like <=2cm or 10+ years: the name of a range, and no quantity."""
    return _BOUND.search(text) is not None


def are_amounts(texts: list[str]) -> bool:
    """12 kg is an amount and 2Story a label, which only the unit or the variety can tell."""
    found = [match for text in texts if (match := _AMOUNT.fullmatch(text))]
    if 2 * len(found) <= len(texts):
        return False
    is_uniform = len({match["suffix"].strip() for match in found}) == 1
    return 2 * sum(map(_has_unit, found)) > len(texts) or (is_uniform and len(found) > _MOST_LABELS)


def _has_unit(match: re.Match[str]) -> bool:
    return _UNIT.fullmatch(match["suffix"].strip()) is not None or not match[0][0].isdigit()


def read_amounts(table: Table, column: int, fitted_unit: str | None = None) -> bool:
    """If one symbol or unit runs through a column, put its numbers among the table's, as typed.

    Rows to predict must have the fitted unit, or none.
    """
    distinct, codes = table.distinct(column)
    used, codes = np.unique(codes, return_inverse=True)
    cells = pc.utf8_trim_whitespace(distinct.take(used))
    is_gap = numerals.is_missing(cells)
    sample = [clean(text)[:100] for text in cells.filter(~is_gap)[:_SAMPLE].to_pylist()]
    first = next(filter(None, (_affixes(text) for text in sample)), None)
    if first is None or (fitted_unit is None and not are_amounts(sample)):
        return False
    prefix, suffix = first
    unit = f"{prefix} {suffix}".strip()
    if fitted_unit is not None and _singular(fitted_unit) != _singular(unit):
        return False

    bare, has_unit = cells, np.ones(len(cells), dtype=bool)
    word = rf"\Q{_singular(suffix)}\E" + "s?" * (len(_singular(suffix)) > 1)
    patterns = [rf"^([-+−(]?)\pZ*\Q{prefix}\E\pZ*"] * bool(prefix)
    for pattern in patterns + [rf"\pZ*{word}(\)?)$"] * bool(suffix):
        has_unit &= numerals.to_mask(pc.match_substring_regex(bare, pattern))
        bare = pc.replace_substring_regex(bare, pattern, r"\1")
    mark = table.mark or numerals.find_decimal_mark(bare)
    parsed = numerals.parse_numbers(bare, mark or ".")
    # Nothing is nothing in any unit, but a bare 0.07 beside 7% could be either.
    is_known = has_unit | (parsed.values == 0) | (fitted_unit is not None)
    if not (is_gap | (is_known & np.isfinite(parsed.values))).all():
        return False

    marks = "," * (not prefix.endswith(_COMMA_GROUPS)) + "." * (not table.trusts_points)
    table.ambiguous.pop(column, None)
    if mark is None and marks and (doubtful := numerals.is_ambiguous(bare, marks)[codes]).any():
        table.ambiguous[column] = int(doubtful.argmax())
    if parsed.is_accounting.any():
        table.accounting.add(column)
    table.numbers[:, column] = parsed.values[codes]
    table.text_columns.discard(column)
    table.units[column] = unit
    return True


def _affixes(text: str) -> tuple[str, str] | None:
    match = _AMOUNT.fullmatch(text)
    if match is None or is_bound(text):
        return None
    prefix, suffix = match["prefix"] or "", match["suffix"].removesuffix(")").strip()
    is_unit = (prefix or suffix) and suffix not in ("-", "(", "*") and "\\" not in suffix
    return (prefix, suffix) if is_unit else None


def _singular(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 2 and unit[-2].isalpha() else unit
