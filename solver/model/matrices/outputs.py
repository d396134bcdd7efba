"""The matrix of a loss with several outputs, each of which has coefficients of its own."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.losses.loss import CoupledLoss
from ssnfit.solver.model.matrices.storage import CACHED_ENTRIES, EVERY_ROW, Storage

_FEWEST_AT_ONCE = 16


class ForEachOutput(Storage):
    """The centred matrix, repeated along the diagonal. Nothing is copied."""

    def __init__(self, storage: Storage, centre: Floats, n_outputs: int) -> None:
        self.storage, self.centre, self.n_outputs = storage, centre, n_outputs
        self.shape = n_outputs * storage.shape[0], n_outputs * storage.shape[1]
        self.size = n_outputs * storage.size

    def times(self, x: Floats) -> Floats:
        return np.concatenate([self._times_one(each) for each in np.split(x, self.n_outputs)])

    def transposed_times(self, z: Floats) -> Floats:
        parts = np.split(z, self.n_outputs)
        return np.concatenate(
            [self.storage.centred_transposed_times(p, self.centre) for p in parts]
        )

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        outputs, columns = np.divmod(chosen, self.storage.shape[1])
        blocks = np.zeros((chosen.size, self.n_outputs, self.storage.shape[0]))
        centred = self.storage.columns(columns) - self.centre[columns]
        blocks[np.arange(chosen.size), outputs] = centred.T
        return blocks.reshape(chosen.size, self.shape[0]).T[rows]

    def _times_one(self, x: Floats) -> Floats:
        used = np.flatnonzero(x.reshape(len(x), -1).any(axis=1))
        if not used.size:
            return np.zeros((self.storage.shape[0], *x.shape[1:]))
        if 4 * used.size < len(x):
            return self.storage.take(used).centred_times(x[used], self.centre[used])
        return self.storage.centred_times(x, self.centre)


class Whitened(Storage):
    """R·A for the root R of a coupled loss's Hessian, less what the intercepts can fit."""

    def __init__(
        self, matrix: Storage, loss: CoupledLoss, curvature: Floats, levels: Floats
    ) -> None:
        """`levels` has a row for each intercept that can move: its effect on η."""
        self.matrix, self.shape, self.size = matrix, matrix.shape, matrix.size
        self._loss, self._curvature = loss, curvature
        self._basis = np.linalg.qr(loss.root_times(curvature, levels).T)[0]

    def times(self, x: Floats) -> Floats:
        return self.whiten(self.matrix.times(x))

    def transposed_times(self, z: Floats) -> Floats:
        rows = self._loss.transposed_root_times(self._curvature, self.without_levels(z).T)
        return self.matrix.transposed_times(rows.T)

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        return self.whiten(self.matrix.columns(chosen))[rows]

    def gram(self, centre: Floats, root_weights: Floats) -> Floats:
        """A few columns at a time, since whitening any row needs them all."""
        if centre.any() or (root_weights != 1).any():
            return super().gram(centre, root_weights)
        every, gram = np.arange(self.shape[1]), np.empty((self.shape[1],) * 2)
        width = max(CACHED_ENTRIES // self.shape[0], _FEWEST_AT_ONCE)
        for first in range(0, every.size, width):
            moves = self.matrix.columns(every[first : first + width]).T
            bent = self._loss.hessian_times(self._curvature, moves)
            gram[first : first + width] = self.matrix.transposed_times(bent.T).T
        of_levels = self._loss.transposed_root_times(self._curvature, self._basis.T)
        fitted = self.matrix.transposed_times(of_levels.T)
        return np.asarray(gram - fitted @ fitted.T)

    def whiten(self, moves: Floats) -> Floats:
        return self.without_levels(self._loss.root_times(self._curvature, moves.T).T)

    def without_levels(self, values: Floats) -> Floats:
        return np.asarray(values - self._basis @ (self._basis.T @ values))
