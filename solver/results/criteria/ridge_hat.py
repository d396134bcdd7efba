"""Leave-one-out errors of ridge, for any strengths and targets, from one eigendecomposition."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import HAT_ACCURACY
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.linear.ridge.factors import Spectrum
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.results.criteria.hat import intercept_leverage


@np.errstate(all="ignore")
def leave_one_out_squares(spectrum: Spectrum, targets: Floats, l2: Floats) -> Floats:
    """Σ (rᵢ / (1 − Hᵢᵢ))² at each l2, for one target or one each. NaN where rounding would show."""
    method = _in_rows if spectrum.matrix.in_rows else _in_columns
    parts = [
        method(spectrum, targets[first:stop] if len(targets) > 1 else targets, l2[first:stop])
        for first, stop in ranges(len(l2), 1 + len(l2) * spectrum.matrix.side // BLOCK_ENTRIES)
    ]
    return np.where(l2 > 0, np.concatenate(parts), np.nan)


def _in_rows(spectrum: Spectrum, targets: Floats, l2: Floats) -> Floats:
    """I − H is l2·(G + l2·I)⁻¹ but for the intercept, and l2 cancels from the ratio."""
    strengths, places = np.unique(l2, return_inverse=True)
    strengths = strengths[:, None]
    diagonals = (1 / (spectrum.eigenvalues + strengths)) @ (spectrum.vectors**2).T
    leverage = intercept_leverage(spectrum.matrix.operator)
    complements = diagonals - leverage / (spectrum.filler + strengths)
    is_clear = spectrum.rounding(strengths) * diagonals <= HAT_ACCURACY * complements
    misses = spectrum.solve(targets, l2) / complements[places]
    return np.where(is_clear[places].all(axis=1), np.vecdot(misses, misses), np.nan)


def _in_columns(spectrum: Spectrum, targets: Floats, l2: Floats) -> Floats:
    matrix, n_rows = spectrum.matrix, targets.shape[1]
    strengths, places = np.unique(l2, return_inverse=True)
    inverses = 1 / (spectrum.eigenvalues + strengths[:, None])
    coordinates = spectrum.right_hand_sides(targets) @ spectrum.vectors * inverses[places]
    rest, least = 1 - intercept_leverage(matrix.operator), np.ones(strengths.size)
    squared_errors, squares = np.zeros((2, len(l2)))
    height = max(BLOCK_ENTRIES // 16 // max(matrix.side, len(l2)), 128)
    for part in ranges(n_rows, 1 + n_rows // height):
        rows = slice(*part)
        rotated = (matrix.block(rows, slice(None)) @ spectrum.vectors).T
        complements = rest[rows] - inverses @ rotated**2
        misses = targets[:, rows] - coordinates @ rotated
        squared_errors += np.vecdot(misses, misses)
        misses /= complements[places]
        squares += np.vecdot(misses, misses)
        least = np.minimum(least, complements.min(axis=1))
    # Both the complements and the residuals are what a subtraction has left.
    left = np.minimum(least[places], np.sqrt(squared_errors / np.vecdot(targets, targets)))
    return np.where(spectrum.rounding(l2) <= HAT_ACCURACY * left, squares, np.nan)
