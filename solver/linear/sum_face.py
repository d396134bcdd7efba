"""A face with a fixed sum, solved to the last digit, as `face` solves one without.

The shortest column is the pivot, and its move is minus the sum of the others'. That leaves a
least-squares problem in their differences from it, which QR factors. The refinement keeps the
multiplier as an unknown and reads the raw data, so rounding those differences costs nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.linear.face import ExactColumns
from ssnfit.solver.linear.qr import InColumns, InRows, StableFactor

_MOST_REFINEMENTS = 12


class Pivoted:
    """Solves  δr + Aδx = f,  Aᵀδr − Cδx − δν = g,  Σδx = h.  An intercept is outside the sum."""

    def __init__(self, columns: ExactColumns, curvature: Floats, in_rows: bool) -> None:
        matrix, self.in_sum = columns.as_solved, columns.pad(np.ones(curvature.size - columns.lead))
        lengths = np.vecdot(matrix.T, matrix.T) + curvature
        self.pivot = pivot = columns.lead + int(np.argmin(lengths[columns.lead :]))
        self._others = np.delete(np.arange(curvature.size), pivot)
        # The pivot's ridge term now couples the others, so it becomes a row.
        self._column = np.append(matrix[:, pivot], np.sqrt(curvature[pivot]))
        reduced = np.vstack([matrix[:, self._others], np.zeros(self._others.size)])
        reduced -= np.outer(self._column, self.in_sum[self._others])
        form = InRows if in_rows else InColumns
        self._factor: StableFactor = form(reduced, curvature[self._others])
        self.independent = np.append(self._others[self._factor.independent], pivot)

    def solve(self, f: Floats, g: Floats, h: float) -> tuple[Floats, Floats, float]:
        others, pivot, move = self._others, self.pivot, np.zeros(g.size)
        residual, move[others] = self._factor.solve(
            np.append(f, 0.0) - h * self._column, (g - g[pivot] * self.in_sum)[others]
        )
        move[pivot] = h - math.fsum(move * self.in_sum)
        return residual[:-1], move, float(self._column @ residual - g[pivot])


@dataclass(frozen=True)
class SumFace:
    x: Floats
    residual: Floats  # that of the unrounded x, and so the dual point
    multiplier: tuple[float, float]  # as the sum of two parts
    factor: Pivoted


def solve_sum_face(
    columns: ExactColumns,
    raw_target: tuple[Floats, ...],
    x: Floats,
    linear: Floats,
    curvature: Floats,
    needed: Floats,
) -> SumFace | None:
    """Minimise ½‖Ax − b‖² + linearᵀx + ½xᵀCx from x, with Σx = Σ`needed`.

    None if the columns are too nearly dependent for refinement to converge.
    """
    n_rows, n_ridged = np.count_nonzero(columns.root_weights), np.count_nonzero(curvature)
    is_wide = n_ridged > n_rows + 1 > x.size - n_ridged + 1
    for in_rows in [True] * bool(is_wide) + [False] * (not is_wide or x.size <= 1000):
        factor = Pivoted(columns, curvature, in_rows)
        if found := _refine(factor, columns, raw_target, x, linear, curvature, needed):
            return found
    return None


def _refine(
    factor: Pivoted,
    columns: ExactColumns,
    raw_target: tuple[Floats, ...],
    x: Floats,
    linear: Floats,
    curvature: Floats,
    needed: Floats,
) -> SumFace | None:
    norms = np.sqrt(columns.root_weights**2 @ columns.raw**2 + curvature)
    residual, last_change = np.zeros(len(columns.raw)), np.inf
    # The penalty's share of the multiplier may dwarf the data's, so the two are kept apart.
    base, shift = -float((linear + curvature * x)[factor.pivot]), 0.0
    for refinement in range(_MOST_REFINEMENTS):
        f = columns.residual(x, raw_target) - residual
        terms = linear, curvature * x, base * factor.in_sum, shift * factor.in_sum
        g = -columns.correlations(residual, *(-each for each in terms))
        miss = math.fsum(np.append(needed, -x[columns.lead :]))
        residual_move, move, shift_move = factor.solve(f, g, miss)
        x, residual = x + columns.uncentre(move), residual + residual_move
        shift += shift_move
        parts = residual_move, f - residual_move, np.sqrt(curvature) * move
        change = float(np.linalg.norm(np.concatenate(parts)))
        if change <= 4 * EPS * (np.linalg.norm(residual) + np.abs(x) @ norms):
            if refinement:
                return SumFace(x, residual, (base, shift), factor)
        elif not change < last_change:
            break
        last_change = change
    return None
