"""Tells a header from data where the table has no numbers to go by."""

from collections.abc import Sequence
from typing import TypeAlias

from ssnfit.app.readers.amounts import is_amount
from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.expected import Expected

Row: TypeAlias = Sequence[str]


def share_of_values(first: Row, below: Sequence[Row], expected: Expected) -> float:
    """How many of the first row's cells are values of their columns, as a share of those that tell.

    A column whose values all differ tells nothing.
    """
    rows = [row for row in below if len(row) == len(first) and row != first]
    votes = []
    for column, cell in enumerate(first):
        values = [row[column] for row in rows]
        is_value = cell in values or clean(cell) in expected.levels
        if is_value or (is_amount(cell) and any(map(is_amount, values))):
            # Above y and n, the name y proves nothing.
            votes += [True] * (cell not in expected)
        elif len(set(values)) < len(values):
            votes.append(False)
    return sum(votes) / len(votes) if votes else 0.0
