"""The problem with every coefficient's piece fixed, solved to the last digit.

QR gives each correction, and residuals in double-double against the raw data say what is left
(Björck's refinement). The residual is an unknown of its own, so it is not spoilt by rounding x.
"""

import math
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

    def __init__(self, operator: Operator, chosen: Integers, below: Floats | None = None) -> None:
        """`below` are further rows, whose targets are zero."""
        self.lead, raw = int(operator.centred), operator.raw(chosen)
        self.root_weights, ones = operator.row_factors, operator.intercept_column
        if below is not None and len(below):
            raw, ones = np.vstack([raw, below]), np.append(ones, np.zeros(len(below)))
            self.root_weights = np.append(self.root_weights, np.ones(len(below)))
        self.raw = np.column_stack([ones] * self.lead + [raw])
        self.centre = self.pad(operator.centre[chosen])
        self.as_solved = (self.raw - np.outer(ones, self.centre)) * self.root_weights[:, None]

    def pad(self, values: Floats, first: float = 0.0) -> Floats:
        return np.append(np.full(self.lead, first), values)

    def remainder(self, values: Floats, raw_target: Floats) -> tuple[Floats, Floats]:
        """The target less these columns times these coefficients, as the sum of two parts."""
        rounded = accurate_product(self.raw, -self.pad(values), raw_target)
        return rounded, accurate_product(self.raw, -self.pad(values), raw_target, -rounded)

    def residual(self, x: Floats, raw_target: tuple[Floats, ...]) -> Floats:
        zeros = np.zeros(len(self.raw) - raw_target[0].size)
        parts = (np.append(part, zeros) for part in raw_target)
        return self.root_weights * accurate_product(self.raw, -x, *parts)

    def correlations(self, residual: Floats, *addends: Floats) -> Floats:
        """Of the centred columns, though summed over the raw ones."""
        sums = accurate_product(self.raw.T, self.root_weights * residual, *addends)
        return sums - self.centre * sums[0] if self.lead else sums

    def uncentre(self, move: Floats) -> Floats:
        """A move of the centred columns' coefficients, with the intercept following."""
        return np.append(move[: self.lead] - self.centre @ move, move[self.lead :])


def factoring_cost(operator: Operator, curvature: Floats, rows_below: int = 0) -> float:
    """Operations to factor columns with these ridge terms; infinite if they would fill memory."""
    n_rows, n_ridged = operator.shape[0] + rows_below, int(np.count_nonzero(curvature))
    length, width = n_rows + n_ridged, curvature.size
    if n_ridged >= n_rows:
        length, width = n_rows + curvature.size, n_rows
    fits = length * width <= max(_ALWAYS_ALLOWED_ENTRIES, 2 * operator.storage.size)
    return 2.0 * length * width * min(length, width) if fits else np.inf


class FaceFactor:
    """Solves  δr + Aδx = f,  Aᵀδr − Cδx − δν = g,  Σδx = h.  With no sum, δν = 0 and h is free.

    Under a sum the shortest column is the pivot, and its move is h less the others' moves. That
    leaves a least-squares problem in their differences from it. An intercept is outside the sum.
    """

    def __init__(self, columns: ExactColumns, curvature: Floats, in_rows: bool, has_sum: bool):
        matrix, lead = columns.as_solved, columns.lead
        self.in_sum = columns.pad(np.full(curvature.size - lead, float(has_sum)))
        self.pivot: Integers = np.empty(0, np.int64)  # one column, or none
        self._others = np.arange(curvature.size)
        if has_sum:
            lengths = np.vecdot(matrix.T, matrix.T) + curvature
            self.pivot = lead + np.argmin(lengths[lead:], keepdims=True)
            self._others = np.delete(self._others, self.pivot)
            # The pivot's ridge term now couples the others, so it becomes a row.
            self._column = np.append(matrix[:, self.pivot], np.sqrt(curvature[self.pivot]))
            matrix = np.vstack([matrix[:, self._others], np.zeros(self._others.size)])
            matrix -= np.outer(self._column, self.in_sum[self._others])
        self.qr: StableFactor = (InRows if in_rows else InColumns)(matrix, curvature[self._others])
        self.independent = np.append(self._others[self.qr.independent], self.pivot)

    def solve(self, f: Floats, g: Floats, h: float) -> tuple[Floats, Floats, float]:
        if not self.pivot.size:
            return *self.qr.solve(f, g), 0.0
        move, shared = np.zeros(g.size), g[self.pivot[0]]
        residual, move[self._others] = self.qr.solve(
            np.append(f, 0.0) - h * self._column, (g - shared * self.in_sum)[self._others]
        )
        move[self.pivot] = h - math.fsum(move * self.in_sum)
        return residual[:-1], move, float(self._column @ residual - shared)


@dataclass(frozen=True)
class FaceSolution:
    x: Floats
    residual: Floats  # that of the unrounded x, and so the dual point
    multiplier: tuple[float, float]  # of a sum, in two parts: the penalty's may dwarf the data's
    factor: FaceFactor
    is_exact: bool  # refinement has converged


def solve_face(
    columns: ExactColumns,
    raw_target: tuple[Floats, ...],
    x: Floats,
    linear: Floats,
    curvature: Floats,
    needed: Floats | None = None,
) -> Iterator[FaceSolution]:
    """Minimise ½‖Ax − b‖² + linearᵀx + ½xᵀCx from x, with Σx = Σ`needed` if that is given.

    Yields ever better solutions. The last is exact, unless the columns are too nearly dependent
    for refinement to converge.
    """
    norms, has_sum = (
        np.sqrt(columns.root_weights**2 @ columns.raw**2 + curvature),
        needed is not None,
    )
    n_rows, n_ridged = np.count_nonzero(columns.root_weights), np.count_nonzero(curvature)
    is_wide = n_ridged - 2 * has_sum >= n_rows - columns.lead > x.size - n_ridged - columns.lead
    for in_rows in [True] * bool(is_wide) + [False] * (not is_wide or x.size <= 1000):
        factor = FaceFactor(columns, curvature, in_rows, has_sum)
        point, residual, last_change = x, np.zeros(len(columns.raw)), np.inf
        base, shift = -float((linear + curvature * x)[factor.pivot].sum()), 0.0
        for refinement in range(_MOST_REFINEMENTS):
            f = columns.residual(point, raw_target) - residual
            terms = linear, curvature * point, base * factor.in_sum, shift * factor.in_sum
            g = -columns.correlations(residual, *(-each for each in terms))
            miss = 0.0 if needed is None else math.fsum(np.append(needed, -point[columns.lead :]))
            residual_move, move, shift_move = factor.solve(f, g, miss)
            point, residual = point + columns.uncentre(move), residual + residual_move
            shift += shift_move
            parts = residual_move, f - residual_move, np.sqrt(curvature) * move
            change = float(np.linalg.norm(np.concatenate(parts)))
            rounding = np.linalg.norm(residual) + np.abs(point) @ norms
            if not change < last_change and not change <= 4 * EPS * rounding:
                break
            is_exact, last_change = bool(refinement and change <= 4 * EPS * rounding), change
            yield FaceSolution(point, residual, (base, shift), factor, is_exact)
            if is_exact:
                return
