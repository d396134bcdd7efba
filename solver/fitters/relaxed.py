"""The relaxed refit: l1 chooses the features, and then no longer shrinks them."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import Report
from ssnfit.solver.fitters.on_supports import OnSupports, Supports


class Relaxed(OnSupports):
    def supports(self, l1: Floats, l2: Floats, report: Report) -> Supports:
        points, origins = self.whole.solve(l1, l2, report)
        columns = [np.sort(points.support(point)[0]) for point in range(len(points))]
        return Supports(columns, origins, points.converged(self.spec.tol))

    def refit_l1(self, l1: Floats) -> Floats:
        return np.zeros(l1.size)
