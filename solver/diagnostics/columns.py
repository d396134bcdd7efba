"""What one column's values show by themselves. The file readers ask this too, before any fit."""

import re

import numpy as np
from numpy.typing import NDArray

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics.wording import as_query, quoted

ID_NAME = re.compile(
    r"(?i:(?:.*[ _.])?(?:id|index)|row(?:[ _.]?(?:names?|num(?:ber)?|no))?|obs|no\.?|#)"
    r"|.*[a-z]I[dD]"
)
_DATE_NAME = re.compile(r"(?:.*[ _.])?date", re.IGNORECASE)

_NINES = [10.0**digits - less for digits in range(2, 11) for less in (1, 0.1, 0.01)]
_ROUND = [digit * 10.0**power for power in range(2, 7) for digit in (1, 2, 5)]
_OTHERS = [9, 9.9, 9.99, 77, 88, 777, 888, 7777, 8888, 32767, 32768, 2**31]
_LOW_CODES = frozenset(-code for code in _NINES + _ROUND + _OTHERS)
_HIGH_CODES = frozenset([*_NINES, 32767, 65535, 2**31 - 1])
_CODES = np.array(sorted(_LOW_CODES | _HIGH_CODES))
_FAR = 3  # times the range of the other values
_LEAST_DISTINCT = 5

_RARE = 4  # rows or fewer
MANY_RARE = 20


def has_name_of_identifier(name: str) -> bool:
    return bool(ID_NAME.fullmatch(name) or _DATE_NAME.fullmatch(name))


def is_identifier(name: str, values: Floats, is_first: bool) -> bool:
    """Whole numbers that all differ, with the name or the steady rise of a counter."""
    rows = len(values)
    if has_name_of_identifier(name):
        return _are_whole(values) and len(np.unique(values)) == rows
    # As the first column a counter may have holes, where rows were filtered out.
    least_rows, widest = (5, 2 * rows) if is_first else (10, rows - 1)
    return (
        rows >= least_rows
        and rows - 1 <= float(values[-1]) - float(values[0]) <= widest
        and bool((values[1:] > values[:-1]).all())
        and _are_whole(values)
    )


def _are_whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all())


def identifier(name: str) -> Finding:
    message = (
        f"Column {quoted(name)} looks like identifiers or dates, which predict nothing of new rows "
        f"unless there is a trend. {as_query(drop=name)} leaves it out."
    )
    return Finding(message, "identifier", [name])


def may_hold_code(lowest: Floats, highest: Floats) -> Integers:
    """Of columns with these extremes, those worth showing to `missing_code`."""

    def is_code(values: Floats) -> NDArray[np.bool_]:
        return np.asarray(_CODES.take(_CODES.searchsorted(values), mode="clip") == values)

    return np.flatnonzero(is_code(lowest) | is_code(highest))


def missing_code(name: str, values: Floats) -> Finding | None:
    """A value like −999 that lies far from the rest, or is the only negative one. NaN is a gap."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    for code in [low] * (low in _LOW_CODES) + [high] * (high in _HIGH_CODES):
        rest = values[(values > code) if code < 0 else (values < code)]
        if len(np.unique(rest[:1000])) < _LEAST_DISTINCT:
            continue
        least, most, count = rest.min(), rest.max(), int((values == code).sum())
        is_far = max(least - code, code - most) > _FAR * (most - least)
        if is_far or (code < 0 <= least and count > 1):
            options = as_query(na_values=f"{code:.15g}", missing="fill")
            message = (
                f"Column {quoted(name)} has {code:.15g} in {count:,} row{'s' * (count > 1)}, and "
                f"its other values lie from {least:.4g} to {most:.4g}. If that stands for a "
                f"missing value, the model is false: read the data with {options}."
            )
            return Finding(message, "missing_code", [name])
    return None


def rare_levels(name: str, counts: NDArray[np.intp]) -> Finding | None:
    """`counts` has the number of rows of each value of a text column."""
    rare = int(np.count_nonzero((counts > 0) & (counts <= _RARE)))
    if rare < max(MANY_RARE, len(counts) / 2):
        return None
    message = (
        f"Column {quoted(name)} has {rare:,} values that are each in {_RARE} rows or fewer. Their "
        "coefficients are mostly noise, and new rows will bring values that the model never saw. "
        f"Merge the rare values, or leave the column out with {as_query(drop=name)}."
    )
    return Finding(message, "rare_levels", [name])
