"""A loss's slope and Hessian on a tall matrix, each from one scan of its rows or of a sample.

They are in z = (level, x), as `Glm` has it, and the level comes first even if it cannot move.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.matrices.storage import Sums

NEAR = 1e-3  # a change of η, in the loss's unit, over which a `Curvature` stays a lower bound


class Slope(NamedTuple):
    half_deviance: float
    correlation: Floats  # minus the gradient
    residual_norm: float  # over the roots of the weights


class Curvature(NamedTuple):
    """Of the sample's rows alone. Each row's loss is convex, so the others could only add to it."""

    hessian: Floats
    share: float  # the sample's, of the weight
    longest_row: float  # a bound, in columns of length 1


class _Predictor(NamedTuple):
    """It goes to where the rows are, so it holds nothing as long as a column."""

    row: Callable[..., tuple[Floats, Floats, Floats]]
    parameter: float
    z: Floats
    centre: Floats
    centres_first: bool  # some column's mean dwarfs its spread, so centring a sum would cancel


class RowScans:
    def __init__(self, data: Glm) -> None:
        assert isinstance(data.loss, RowLoss)
        self._data, self._loss, problem = data, data.loss, data.problem
        self._per_row = data.loss.b, data.loss.constants, data.weights, data.offset
        self._total = problem.loss.total_weight
        self.norms = np.append(self._total**0.5, problem.norm)
        self._has_offsets = bool(
            (data.columns.centre**2 * self._total > 100 * problem.norm**2).any()
        )

    def slope(self, z: Floats, stride: int = 1) -> Slope:
        """From a row in every `stride`, scaled to stand for them all."""
        loss, correlation, squares = self._scan(partial(_slope, self._predictor(z)), stride)
        scale = 1 / self._share(stride)
        return Slope(scale * float(loss), scale * correlation, float(scale * squares) ** 0.5)

    def curvature(self, z: Floats, stride: int) -> Curvature:
        units = self._total / self.norms**2
        work = partial(_curvature, self._predictor(z), NEAR * self._loss.unit, units)
        hessian, powers = self._scan(work, stride)
        longest = float(powers) ** 0.125 / self._total**0.5
        return Curvature(np.exp(-NEAR) * hessian, self._share(stride), longest)

    def _share(self, stride: int) -> float:
        return (
            1.0 if stride == 1 else float(self._data.weights[::stride].sum()) / self._total or 1.0
        )

    def _predictor(self, z: Floats) -> _Predictor:
        loss, centre = self._loss, self._data.columns.centre
        return _Predictor(loss.row, loss.parameter, z, centre, self._has_offsets)

    def _scan(self, work: Callable[..., Sums], stride: int) -> Sums:
        storage, threads = self._data.columns.storage, self._data.threads
        return storage.sum_over_rows(work, self._per_row, stride, threads)


@np.errstate(all="ignore")
def _slope(
    at: _Predictor, block: Floats, b: Floats, constants: Floats, weights: Floats, offset: Floats
) -> Sums:
    centre = at.centre
    if at.centres_first:
        block, centre = block - centre, np.zeros(centre.size)
    eta = np.where(weights, block @ at.z[1:] + (at.z[0] - centre @ at.z[1:]) + offset, 0.0)
    loss, residual, _ = at.row(eta, b, constants, at.parameter)
    weighted = weights * residual
    total = weighted.sum()
    return weights @ loss, np.append(total, weighted @ block - total * centre), weighted @ residual


@np.errstate(all="ignore")
def _curvature(
    at: _Predictor,
    near: float,
    units: Floats,
    block: Floats,
    b: Floats,
    constants: Floats,
    weights: Floats,
    offset: Floats,
) -> Sums:
    rows = np.ones((len(block), at.z.size))
    np.subtract(block, at.centre, out=rows[:, 1:])
    rows[weights == 0] = 0.0
    eta = rows @ at.z + offset
    # A curvature may end abruptly, as Huber's does, so it is taken at both ends of the interval.
    ends = [at.row(eta + move, b, constants, at.parameter)[2] for move in (-near, near)]
    squared_lengths = np.einsum("ij,ij,j->i", rows, rows, units)
    rows *= np.sqrt(np.where(weights, weights * np.minimum(*ends), 0.0))[:, None]
    return rows.T @ rows, np.sum(squared_lengths**4)
