"""A NumPy array in either order, never copied whole."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, require_finite
from ssnfit.solver.base.jit import compiler
from ssnfit.solver.base.threads import in_parallel, ranges, worth_using
from ssnfit.solver.model.matrices.storage import EVERY_ROW, Storage, Summary


class Dense(Storage):
    def __init__(self, array: Floats) -> None:
        self.array, self.shape, self.size = array, (len(array), array.shape[1]), array.size

    @property
    def by_rows(self) -> bool:
        return not self.array.flags.f_contiguous

    @property
    def contiguous(self) -> Floats:
        """The array if `by_rows`, else its transpose."""
        return self.array if self.by_rows else self.array.T

    def times(self, x: Floats) -> Floats:
        return self.array @ x

    def transposed_times(self, z: Floats) -> Floats:
        return self.array.T @ z

    def columns(self, chosen: Integers, rows: slice = EVERY_ROW) -> Floats:
        return self.array[rows, chosen]

    def take(self, chosen: Integers) -> "Dense":
        return Dense(self.array[:, chosen])

    # Centring each entry, not the sum, keeps the slope of a column with a large offset.
    def centred_times(self, x: Floats, centre: Floats) -> Floats:
        if x.ndim == 1 and 30 * np.count_nonzero(x) < x.size:
            used = np.flatnonzero(x)
            return (self.array[:, used] - centre[used]) @ x[used]
        if not centre.any():
            return self.times(x)
        parts = ((self.array[:, a:b] - centre[a:b]) @ x[a:b] for a, b in self.column_blocks())
        return np.asarray(sum(parts))

    def centred_transposed_times(self, z: Floats, centre: Floats) -> Floats:
        if not centre.any():
            return self.transposed_times(z)
        blocks = self.column_blocks()
        return np.concatenate([(self.array[:, a:b] - centre[a:b]).T @ z for a, b in blocks])

    def summarize(
        self, weights: Floats, weighted_target: Floats, centred: bool, threads: int
    ) -> Summary:
        if not compiler.is_ready():
            return super().summarize(weights, weighted_target, centred, threads)
        from ssnfit.solver.model.matrices import passes

        table, reference = np.zeros((4, self.shape[1])), int(np.argmax(weights)) if centred else -1

        def summarize(part: tuple[int, int]) -> None:
            passes.summarize(
                self.contiguous, self.by_rows, *part, weights, weighted_target, reference, table
            )

        threads = worth_using(threads, self.size)
        list(in_parallel(summarize, ranges(self.shape[1], threads), threads))
        return Summary(*table)

    def require_finite(self) -> None:
        require_finite(self.array)
