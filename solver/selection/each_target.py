"""A model for each of many targets. They share what work they can."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.threads import in_parallel
from ssnfit.solver.fitters.choice import fitter_for, is_plain_least_squares
from ssnfit.solver.model.least_squares import describe
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path import many_targets
from ssnfit.solver.results.choices import Selection
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import Solutions, interleave, stack, tabulate
from ssnfit.solver.selection.batches import side_by_side
from ssnfit.solver.selection.model import choose_model, model_of
from ssnfit.solver.selection.search.summary import typical_of

_MOST_CURVES = 100  # or up to twice that: an even sample, from which the typical one is shown


def fit_each(
    matrix: AnyMatrix, targets: Floats, spec: Spec, threads: int, began: float
) -> Solutions:
    if not is_plain_least_squares(matrix, spec):
        return _one_by_one(matrix, targets, spec, threads)
    shifted = targets if spec.offset is None else targets - spec.offset[:, None]
    problem = Problem(describe(matrix, shifted, spec.weights, spec.fit_intercept, threads), spec)
    if spec.cv or spec.select:
        if side_by_side.suits(matrix, problem):
            return side_by_side.SideBySide(matrix, shifted, problem).fit(threads, began)
        return _one_by_one(matrix, targets, spec, threads)
    l1, l2 = many_targets.strengths_for_each(problem)
    points = many_targets.solve_each(problem, l1, l2, threads)
    return tabulate(problem, points, l1, l2, ["none"] * len(l1), time.perf_counter() - began)


def fit_by_dictionary(
    matrix_at: Callable[[int], AnyMatrix],
    index: Integers,
    targets: Floats,
    spec: Spec,
    threads: int,
) -> Solutions:
    """The targets that `index` gives the same matrix are fitted together."""
    order = np.argsort(index, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(index[order])) + 1)
    at_once, done = min(threads, len(groups)), 0
    quiet = replace(spec, progress=lambda *_: None)

    def fit(group: Integers) -> Solutions:
        began, matrix, own = (
            time.perf_counter(),
            matrix_at(index[group[0]]),
            quiet.of_targets(group),
        )
        return fit_each(matrix, targets[:, group], own, threads // at_once, began)

    parts, curves = [], []
    for group, part in zip(groups, in_parallel(fit, groups, at_once), strict=True):
        parts.append(part)
        if part.selection is not None:
            curves.append(replace(part.selection, index=int(group[part.selection.index])))
        spec.progress(done := done + group.size, index.size)
    fits = interleave(parts, np.argsort(order))
    return replace(fits, selection=typical_of(curves) if curves else None)


def _one_by_one(matrix: AnyMatrix, targets: Floats, spec: Spec, threads: int) -> Solutions:
    alone, count = replace(spec, nearest_start=None, progress=lambda *_: None), targets.shape[1]

    def fit(target: int) -> tuple[Solution, Selection | None]:
        began, column = time.perf_counter(), np.ascontiguousarray(targets[:, target])
        own = alone.of_targets(slice(target, target + 1))
        path = choose_model(fitter_for(matrix, column, own, 1), began)
        model = model_of(path)
        return replace(
            model,
            converged=model.converged and (path.cv is None or path.cv.converged),
            cv_error=path.cv.mean_error[model.index] if path.cv else None,
            seconds=time.perf_counter() - began,
        ), path.selection and replace(path.selection, index=target)

    models, curves = [], []
    for model, curve in in_parallel(fit, range(count), threads):
        models.append(model)
        if curve and len(models) % max(count // _MOST_CURVES, 1) == 0:
            curves.append(curve)
        spec.progress(len(models), count)
    return replace(stack(models), selection=typical_of(curves) if curves else None)
