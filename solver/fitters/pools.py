"""A fit on some columns of a foreign matrix, which are written out for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.certificate.points import Points, Start
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.matrices.foreign import write_out
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.model.spec import Groups, Spec
from ssnfit.solver.model.warm_start import WarmStart
from ssnfit.solver.path.chooser import takes_pools
from ssnfit.solver.path.pooled import follow_in_pools

# From a point and its (A − mean)x: the residual, as `fit.problem` weighs its rows.
Residual = Callable[[Points, Floats], Floats]


def solve_foreign(
    fit: Fitter, residual: Residual, l1: Floats, l2: Floats, start: Start | None, report: Report
) -> Points | None:
    """In pools, or else written out whole. None if neither can be."""
    if takes_pools(fit.problem, l1):
        solve = partial(_solve_on_pool, fit, residual)
        return follow_in_pools(fit.problem, solve, l1, l2, start, report)
    if not fit.matrix.may_write_out:
        return None
    spec = _from_start(replace(fit.spec, route=None), start, l1[0], l2[0])
    whole = type(fit)(write_out(fit.matrix), fit.target, spec, fit.threads)
    return whole.solve(l1, l2, report)[0]


def _from_start(spec: Spec, start: Start | None, l1: float, l2: float) -> Spec:
    """For a run of points whose first has these strengths."""
    warm = start and WarmStart(l1, l2, *start)
    return replace(spec, nearest_start=lambda *pair: warm if pair == (l1, l2) else None)


def _solve_on_pool(
    fit: Fitter, residual: Residual, pool: Integers, l1: Floats, l2: Floats, start: Start | None
) -> tuple[Points, Floats]:
    width, groups, needed = fit.matrix.shape[1], fit.spec.groups, pool
    if groups:  # a group's weight counts even the members that cannot move
        needed = np.flatnonzero(np.isin(groups.of_column, groups.of_column[pool]))
    columns, outputs = np.unique(needed % width), np.arange(fit.problem.n_features // width)
    every = (outputs[:, None] * width + columns).ravel()  # the coefficients of those columns
    matrix = write_out(fit.matrix, columns)
    start = start and (np.searchsorted(every, start[0]), start[1])
    spec = _from_start(_narrowed(fit.spec, every, np.isin(every, pool)), start, l1[0], l2[0])
    points, _ = type(fit)(matrix, fit.target, spec, fit.threads).solve(l1, l2, unheard)
    fitted = _fitted(matrix, fit.problem.loss.mean[columns], points, outputs.size)
    points = replace(points, indices=every[points.indices])
    return points, np.array(
        [residual(points.part(at, at + 1), fitted[at]) for at in range(len(l1))]
    )


def _narrowed(spec: Spec, kept: Integers, is_free: np.ndarray) -> Spec:
    """A loose proof may rest on another residual than the one checked, so there is no `max_gap`."""

    def cut(values: Floats) -> Floats:
        return values[kept] if values.ndim else values

    lower, upper = cut(spec.lower), cut(spec.upper)
    if not is_free.all():
        lower, upper = np.where(is_free, lower, 0.0), np.where(is_free, upper, 0.0)
    groups = spec.groups and Groups(np.unique(spec.groups.of_column[kept], return_inverse=True)[1])
    return replace(
        spec,
        penalty_factors=cut(spec.penalty_factors),
        lower=lower,
        upper=upper,
        left_out=cut(spec.left_out),
        groups=groups if groups and groups.members.size else None,
        image_shape=None,
        leave_one_out=False,
        max_gap=None,
        route=None,
    )


def _fitted(matrix: AnyMatrix, mean: Floats, points: Points, n_outputs: int) -> Floats:
    """(A − mean)x, with a row for each point."""
    coef = np.zeros((len(points), n_outputs * mean.size))
    coef[np.repeat(range(len(points)), np.diff(points.support_ends)), points.indices] = (
        points.values
    )
    coef = coef.reshape(-1, mean.size)
    fitted = np.zeros((len(coef), matrix.shape[0]))
    used, storage = np.flatnonzero(coef.any(axis=0)), storage_of(matrix)
    for first, stop in ranges(used.size, 1 + used.size * matrix.shape[0] // BLOCK_ENTRIES):
        part = used[first:stop]
        fitted += coef[:, part] @ (storage.columns(part) - mean[part]).T
    return fitted.reshape(len(points), -1)
