"""The problem with every coefficient's piece fixed, solved to the last digit.

QR gives each correction, and residuals in double-double against the raw data say what is left
(Björck's refinement). The residual is an unknown of its own, so it is not spoilt by rounding x.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.linear.accurate import accurate_product
from ssnfit.solver.linear.qr import InColumns, InRows, StableFactor
from ssnfit.solver.model.matrices.operator import Operator

_MOST_REFINEMENTS = 12
_ALWAYS_ALLOWED_ENTRIES = 2**24


class ExactColumns:
    """Some columns, dense and as the user gave them. An intercept is one more, in front."""

    def __init__(self, operator: Operator, chosen: Integers) -> None:
        self.lead = int(operator.centred)
        self.root_weights = operator.row_factors
        self.raw = np.column_stack([operator.intercept_column] * self.lead + [operator.raw(chosen)])
        self.centre = self.pad(operator.centre[chosen])
        centred = self.raw - np.outer(operator.intercept_column, self.centre)
        self.as_solved = centred * self.root_weights[:, None]

    def pad(self, values: Floats, first: float = 0.0) -> Floats:
        return np.append(np.full(self.lead, first), values)

    def remainder(self, values: Floats, raw_target: Floats) -> tuple[Floats, Floats]:
        """The target less these columns times these coefficients, as the sum of two parts."""
        rounded = accurate_product(self.raw, -self.pad(values), raw_target)
        return rounded, accurate_product(self.raw, -self.pad(values), raw_target, -rounded)

    def residual(self, x: Floats, raw_target: tuple[Floats, ...]) -> Floats:
        return self.root_weights * accurate_product(self.raw, -x, *raw_target)

    def correlations(self, residual: Floats, *addends: Floats) -> Floats:
        """Of the centred columns, though summed over the raw ones."""
        sums = accurate_product(self.raw.T, self.root_weights * residual, *addends)
        return sums - self.centre * sums[0] if self.lead else sums

    def uncentre(self, move: Floats) -> Floats:
        """A move of the centred columns' coefficients, with the intercept following."""
        return np.append(move[: self.lead] - self.centre @ move, move[self.lead :])


def factoring_cost(operator: Operator, curvature: Floats) -> float:
    """Operations to factor columns with these ridge terms; infinite if they would fill memory."""
    n_rows, n_columns, n_ridged = (
        operator.shape[0],
        curvature.size,
        int(np.count_nonzero(curvature)),
    )
    length, width = n_rows + n_ridged, n_columns
    if n_ridged >= n_rows:
        length, width = n_rows + n_columns, n_rows
    fits = length * width <= max(_ALWAYS_ALLOWED_ENTRIES, 2 * operator.storage.size)
    return 2.0 * length * width * min(length, width) if fits else np.inf


@dataclass(frozen=True)
class FaceSolution:
    x: Floats
    residual: Floats  # that of the unrounded x, and so the dual point
    factor: StableFactor
    is_exact: bool  # refinement has converged


def solve_face(
    columns: ExactColumns,
    raw_target: tuple[Floats, ...],
    x: Floats,
    linear: Floats,
    curvature: Floats,
) -> Iterator[FaceSolution]:
    """Minimise ½‖Ax − b‖² + linearᵀx + ½xᵀCx, from x. Yields ever better solutions.

    The last is exact, unless the columns are too nearly dependent for refinement to converge.
    """
    matrix = columns.as_solved
    norms = np.sqrt(columns.root_weights**2 @ columns.raw**2 + curvature)
    n_rows, n_ridged = np.count_nonzero(columns.root_weights), np.count_nonzero(curvature)
    is_wide = n_ridged and n_ridged >= n_rows - columns.lead > x.size - n_ridged - columns.lead
    forms = [InRows] * bool(is_wide) + [InColumns] * (not is_wide or x.size <= 1000)
    for form in forms:
        factor: StableFactor = form(matrix, curvature)
        point, residual, last_change = x, np.zeros(len(matrix)), np.inf
        for refinement in range(_MOST_REFINEMENTS):
            f = columns.residual(point, raw_target) - residual
            g = -columns.correlations(residual, -linear, -curvature * point)
            residual_move, move = factor.solve(f, g)
            point, residual = point + columns.uncentre(move), residual + residual_move
            parts = residual_move, f - residual_move, np.sqrt(curvature) * move
            change = float(np.linalg.norm(np.concatenate(parts)))
            rounding = np.linalg.norm(residual) + np.abs(point) @ norms
            if not change < last_change and not change <= 4 * EPS * rounding:
                break
            is_exact, last_change = bool(refinement and change <= 4 * EPS * rounding), change
            yield FaceSolution(point, residual, factor, is_exact)
            if is_exact:
                return
