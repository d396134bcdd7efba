"""Products in twice the working precision, from ordinary doubles, so the same on any processor."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import ranges

_SPLITTER = 2.0**27 + 1
_BLOCK_ENTRIES = 2**15  # the temporaries stay in the cache


def accurate_product(matrix: Floats, vector: Floats, *addends: Floats) -> Floats:
    """matrix @ vector + the addends, rounded once at the end."""
    out = np.empty(len(matrix))
    high, low = _halves(vector)
    for top, bottom in ranges(len(matrix), 1 + matrix.size // _BLOCK_ENTRIES):
        block = matrix[top:bottom]
        products, (block_high, block_low) = block * vector, _halves(block)
        # Dekker's product: what rounding took from each term, exactly.
        lost = block_high * high - products + block_high * low + block_low * high + block_low * low
        terms = np.column_stack([products, *(each[top:bottom] for each in addends)])
        # Adding and removing a large power of two leaves leading parts whose sum is exact.
        largest = np.abs(terms).max(axis=1, keepdims=True, initial=0.0)
        shift = np.ldexp(1.0, np.frexp(largest * (terms.shape[1] + 2))[1])
        leading = (terms + shift) - shift
        out[top:bottom] = leading.sum(axis=1) + ((terms - leading).sum(axis=1) + lost.sum(axis=1))
    return out


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Two parts of 26 bits each, whose products are exact."""
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high


def row_rounding(matrix: Floats, x: Floats, target: Floats) -> Floats:
    """How far rounding the data can move each row of target − matrix @ x.

    A row that centring has made small has the rounding of a typical one.
    """
    terms = np.abs(target) + np.abs(matrix) @ np.abs(x)
    return np.asarray(4 * EPS * np.maximum(terms, np.sort(terms)[(terms.size - 1) // 2]))
