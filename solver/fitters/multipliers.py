"""One target with constraints, an `l1_matrix` or the quantile loss, or one long smoothed series."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.fitters import units
from ssnfit.solver.fitters.fitter import Fitter, origins_of
from ssnfit.solver.fitters.pinned import Pinned
from ssnfit.solver.methods.multipliers.formulation import Formulation
from ssnfit.solver.methods.multipliers.freedom import degrees_of_freedom
from ssnfit.solver.methods.multipliers.newton import MultiplierNewton, Solved
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.results.multipliers import figures_with_multipliers
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import tabulate

_CLEAR_OF_TIE = 1 + 1e-8  # or a speck of a coefficient could enter at the path's first point
_LONG_SERIES, _NARROW = 1000, 32  # coefficients, and the columns that a row of a band spans


def is_long_series(matrix: AnyMatrix, spec: Spec) -> bool:
    """Whether the matrix and Γ are bands, whose factor takes time in proportion to their length."""
    is_unforced = spec.method == spec.linear_solver == "auto" and not spec.leave_one_out
    is_unforced &= spec.route in (None, Route.MULTIPLIERS) and spec.penalty is None
    if spec.tikhonov is None or spec.n_features < _LONG_SERIES or spec.groups or not is_unforced:
        return False
    if isinstance(matrix, np.ndarray):
        if any(np.count_nonzero(part) > _NARROW * len(part) for part in (matrix[:8], matrix)):
            return False
    elif not sparse.issparse(matrix):
        return False
    bands = sparse.csr_array(matrix), spec.tikhonov.tocsr()
    return all(_widest_row(each) <= _NARROW for each in bands)


def _widest_row(rows: AnyMatrix) -> int:
    starts = rows.indptr[:-1][np.diff(rows.indptr) > 0]
    spans = np.maximum.reduceat(rows.indices, starts) - np.minimum.reduceat(rows.indices, starts)
    return int(spans.max(initial=0))


class WithMultipliers(Fitter):
    """The figures of its points end with the multiplier of each row of `constraints`."""

    def __init__(self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> None:
        super().__init__(matrix, target, spec, threads)
        self._data = Glm(matrix, np.ascontiguousarray(target), spec, threads)
        self.problem = self._data.problem

    @cached_property
    def _form(self) -> Formulation:
        return Formulation(self.matrix, self._data)

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        starts, parts, newton = (
            self._outside_starts(l1, l2),
            list[Points](),
            MultiplierNewton(self._form),
        )
        start: Solved | Floats | None = None
        for at, outside in enumerate(starts):
            began, pair = time.perf_counter(), (float(l1[at]), float(l2[at]))
            if outside is not None:
                start = np.zeros(self.problem.n_features)
                start[outside[0]] = outside[1]
            found = newton.solve(*pair, start)
            parts.append(self._point(found, began))
            start = found if found.outcome.is_proved else None
            report(at + 1)
        return join(parts).by(Route.MULTIPLIERS), origins_of(starts)

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        figures = figures_with_multipliers(self._data, points, l1, l2)
        return tabulate(self.problem, points, l1, l2, origins, seconds, figures)

    def least_l1_that_zeroes(self) -> float:
        """One at which the ℓ1 term is zero. Where the limits forbid that, as if there were none."""
        loose = replace(self.spec, groups=None, max_iterations=200)
        lower, upper = np.asarray(-np.inf), np.asarray(np.inf)
        for spec in loose, replace(loose, constraints=None, sum_to=None, lower=lower, upper=upper):
            form = self.with_spec(spec, self.threads)._form
            found = MultiplierNewton(form, is_feasible=True).solve(np.inf, 0.0, None)
            if found.outcome.figures[c.KKT_RELATIVE] <= 1e-6:
                break
        return found.layout.least_l1_that_holds(found.outcome.point.y) * _CLEAR_OF_TIE

    def on_columns(self, columns: Integers) -> Fitter:
        return Pinned(self, columns)

    def target_unit(self) -> float:
        return units.target_spread(self.problem) if self._is_squared else self._data.loss.unit

    def typical_curvature(self) -> float:
        return self._data.typical_curvature

    def warn_of_units(self, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
        if self._is_squared:
            return super().warn_of_units(l1, l2)
        return units.warn_of_columns(self.problem, l1, l2 / self.typical_curvature())

    @property
    def _is_squared(self) -> bool:
        return self.spec.loss == "squared"

    def _point(self, found: Solved, began: float) -> Points:
        """In the data's units."""
        form, problem, z = self._form, self.problem, found.z
        layout, program, outcome = found
        figures, costs = outcome.figures.copy(), program.costs(program.gaps(outcome.point.z))
        x = np.clip(z[: problem.n_features], problem.lower, problem.upper)
        half_deviance = self._data.loss.at(form.eta(z)).half_deviance
        norms = program.norms
        penalty = costs[layout.n_data :].sum() + norms.lengths(norms.gaps(outcome.point.z)).sum()
        figures[c.OBJECTIVE] = half_deviance + penalty * layout.cost_unit
        figures[c.SQUARED_ERROR], figures[c.INTERCEPT] = 2 * half_deviance, form.intercept(z)
        figures[c.DUALITY_GAP] *= layout.cost_unit
        figures[c.MAGNITUDE] = problem.target_norms[0] + problem.norm @ np.abs(x)
        figures[c.USED_PROXIMAL] = 1.0
        if self.spec.criteria and outcome.is_proved:
            figures[c.HAT_TRACE] = degrees_of_freedom(program, outcome)
        if (stated := self.spec.constraints) is not None:
            count = x.size + (self.spec.sum_to is not None) + stated.lower.size
            every = np.bincount(form.limits.origins, layout.multipliers(outcome.point.y), count)
            figures = np.append(figures, every[-stated.lower.size :])
        seconds = time.perf_counter() - began
        return Points.single(figures, np.arange(x.size), x, outcome.trace, seconds)
