"""A loss with a coefficient vector for each of several outputs.

The multinomial loss sees only their differences. Where a feature has no penalty and no bounds,
nothing else settles what its coefficients share. So the last class's is held at zero while
solving, and they are then moved to sum to zero.
"""

from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.certificate.points import Points, as_dense, join
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.likelihood import Likelihood
from ssnfit.solver.fitters.pinned import Pinned


class SeveralOutputs(Likelihood):
    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        parts, origins = list[Points](), list[str]()
        for kind, same in groupby(zip(l1 > 0, l2 > 0, strict=True)):
            run = slice(len(origins), len(origins) + len(list(same)))
            solve = (
                self._holding(adrift).solve
                if (adrift := self._adrift(*kind)).any()
                else super().solve
            )
            points, starts = solve(l1[run], l2[run], partial(_report_after, report, run.start))
            parts.append(self._centred(points, adrift) if adrift.any() else points)
            origins += starts
        return join(parts), origins

    def on_columns(self, columns: Integers) -> Fitter:
        return Pinned(self, columns)

    def _adrift(self, has_l1: bool, has_l2: bool) -> np.ndarray:
        """For each feature."""
        problem = self.problem
        is_free = (problem.lower == -np.inf) & (problem.upper == np.inf)
        is_free &= has_l1 * problem.l1_weight + has_l2 * problem.l2_weight == 0
        is_free &= self.spec.loss_type.ignores_level
        return np.asarray(is_free.reshape(self.spec.n_outputs, -1).all(axis=0))

    def _holding(self, adrift: np.ndarray) -> Likelihood:
        spec, is_held = self.spec, np.zeros(self.problem.n_features, bool)
        is_held[-adrift.size :] = adrift
        lower, upper = (np.where(is_held, 0.0, bound) for bound in (spec.lower, spec.upper))
        return Likelihood(
            self.matrix, self.target, replace(spec, lower=lower, upper=upper), self.threads
        )

    def _centred(self, points: Points, adrift: np.ndarray) -> Points:
        parts = []
        for at in range(len(points)):
            x = as_dense(points.support(at), self.problem.n_features)
            coef = x.reshape(-1, adrift.size)
            coef[:, adrift] -= coef[:, adrift].mean(axis=0)
            used = np.flatnonzero(x)
            ends = np.array([0, used.size])
            parts.append(
                replace(points.part(at, at + 1), support_ends=ends, indices=used, values=x[used])
            )
        return join(parts)


def _report_after(report: Report, earlier: int, done: float) -> None:
    report(earlier + done)
