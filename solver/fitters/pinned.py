"""A fit on some columns, for models in which the others still count when they are zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.progress import Report
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.penalties.fixed_sum import can_reach
from ssnfit.solver.results.solution import Solution


class Pinned(Fitter):
    """Bounds hold the other coefficients at zero. Its points count within `columns`."""

    def __init__(self, whole: Fitter, columns: Integers) -> None:
        spec, is_kept = whole.spec, np.zeros(whole.problem.n_features, bool)
        is_kept[columns] = True
        lower, upper = (np.where(is_kept, bound, 0.0) for bound in (spec.lower, spec.upper))
        is_shut_out = ~is_kept & ((spec.lower > 0) | (spec.upper < 0))
        if is_shut_out.any() or not (spec.sum_to is None or can_reach(spec.sum_to, lower, upper)):
            raise InputError("max_nonzeros", "the bounds and the sum need other features")
        spec = replace(spec, lower=lower, upper=upper, groups=None, nearest_start=None)
        super().__init__(whole.matrix, whole.target, spec, whole.threads)
        self._fit, self._columns = whole.with_spec(spec, whole.threads), columns
        self.problem = self._fit.problem

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        points, origins = self._fit.solve(l1, l2, report)
        return replace(points, indices=np.searchsorted(self._columns, points.indices)), origins

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        among_all = replace(points, indices=self._columns[points.indices])
        return [
            replace(each, indices=np.searchsorted(self._columns, each.indices))
            for each in self._fit.tabulate(among_all, l1, l2, origins, seconds)
        ]
