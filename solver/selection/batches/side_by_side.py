"""`select` or `cv` for many targets under squared error, a batch of them at a time."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.threads import in_parallel, ranges
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.certificate.rules import SQUARED_ERROR
from ssnfit.solver.fitters import units
from ssnfit.solver.fitters.single_target import SingleTarget
from ssnfit.solver.model.least_squares import describe
from ssnfit.solver.model.losses.squared import Squared
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.results.choices import Selection
from ssnfit.solver.results.tabulate import Solutions, tabulate
from ssnfit.solver.selection import rules
from ssnfit.solver.selection.batches import on_dictionary, on_spectrum, paths
from ssnfit.solver.selection.batches.batch import Batch, with_targets
from ssnfit.solver.selection.batches.by_folds import cross_validate
from ssnfit.solver.selection.ending.descent import has_dear_tail
from ssnfit.solver.selection.folds import count_folds
from ssnfit.solver.selection.grid import strengths_of
from ssnfit.solver.selection.search.curve import Curve
from ssnfit.solver.selection.search.decide import choose_among, is_searched, search
from ssnfit.solver.selection.search.fit_evaluator import with_figures_of_rule
from ssnfit.solver.selection.search.goal import PROMISED
from ssnfit.solver.selection.search.outcome import THOROUGH_WITH_NO_PATH, Outcome, warnings_of
from ssnfit.solver.selection.search.ray import ray_of
from ssnfit.solver.selection.search.steadiness import mark_unsteady
from ssnfit.solver.selection.search.summary import selection_of, typical, typical_of

_FEWEST_TARGETS, _MOST_TARGETS = 128, 4096  # in a batch: to hide Python's share, and for the cache
_MOST_ENTRIES = 2**22  # of a batch's targets, coefficients or errors
_MOST_SOLVES = 2**17  # on a dictionary: about a second between reports


class _Chosen(NamedTuple):
    """An entry for each target of a batch."""

    points: Points
    l1: Floats
    l2: Floats
    warnings: list[tuple[str, ...]]
    selection: Selection | None = None  # of a typical one
    cv_error: Floats | None = None
    folds_converged: np.ndarray | None = None


def suits(matrix: AnyMatrix, problem: Problem) -> bool:
    solves = len(problem.target_norms) * _solves_for_each(problem.spec)
    is_shared = on_spectrum.suits(problem) or on_dictionary.suits(problem, solves)
    by_squares = problem.spec.cv is None or problem.spec.cv.measure in (None, Squared.measure)
    return (
        is_shared
        and by_squares
        and not (problem.spec.strengths.runs or has_dear_tail(matrix, problem.spec))
    )


def _solves_for_each(spec: Spec) -> int:
    return len(spec.strengths.l1) * count_folds(spec.cv) if spec.cv else rules.usual_solves(spec)


class SideBySide:
    def __init__(self, matrix: AnyMatrix, targets: Floats, problem: Problem) -> None:
        """`targets` has a column for each, less any offset, and `problem` holds them all."""
        if problem.spec.select:
            problem = Problem(problem.loss, with_figures_of_rule(problem.spec))
        self._matrix, self._targets, self._problem = matrix, targets, problem
        is_ridge, spec = on_spectrum.suits(problem), problem.spec
        self._kind = on_spectrum.OnSpectrum if is_ridge else on_dictionary.OnDictionary
        self._plain = replace(
            spec, criteria=False, leave_one_out=False, offset=None, progress=lambda *_: None
        )
        # The first target's path, over its own units, is every target's.
        grid = spec.strengths.grid and replace(spec.strengths.grid, for_cv=False)
        usual = replace(self._plain, strengths=replace(spec.strengths, grid=grid))
        l1, l2 = strengths_of(SingleTarget(matrix, targets[:, 0].copy(), usual, 1), 1)
        l1_unit, l2_unit = paths.units_of(with_targets(problem, np.zeros(1, np.int64)))
        self._l1 = spec.strengths.l1 if spec.strengths.unit == "fraction" else l1 / l1_unit
        self._l2 = l2 / l2_unit

    def fit(self, threads: int, began: float) -> Solutions:
        problem, count, parts = self._problem, self._targets.shape[1], list[_Chosen]()
        spec, choose = problem.spec, self._by_folds if problem.spec.cv else self._by_rule
        fewest = -(-count // self._largest_batch())
        batches = ranges(count, max(fewest, min(threads, count // _FEWEST_TARGETS)))
        for part in in_parallel(choose, [slice(*each) for each in batches], threads):
            spec.progress(batches[len(parts)][1], count)
            parts.append(part)

        def whole(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        points, seconds = join([part.points for part in parts]), time.perf_counter() - began
        fits = tabulate(problem, points, whole("l1"), whole("l2"), ["path"] * count, seconds)
        if spec.cv:
            fits.fields["cv_error"] = whole("cv_error")
            fits.fields["converged"] &= whole("folds_converged")
        advice = [each for part in parts for each in part.warnings]
        curves = [part.selection for part in parts if part.selection]
        return replace(
            fits,
            _warnings=self._with_advice(fits, advice),
            selection=typical_of(curves) if curves else None,
        )

    def _largest_batch(self) -> int:
        problem, solves = self._problem, _solves_for_each(self._problem.spec)
        size = min(_MOST_TARGETS, _MOST_ENTRIES // max(problem.n_rows, problem.n_features, solves))
        if self._kind is on_dictionary.OnDictionary:
            size = min(size, max(_MOST_SOLVES // solves, _FEWEST_TARGETS))
        return max(size, 1)

    def _by_rule(self, part: slice) -> _Chosen:
        spec = with_figures_of_rule(self._plain.of_targets(part))
        batch = self._batch(part, spec, spec.weights)
        problem, (l1, l2) = batch.problem, self._paths(batch)
        curve, every = Curve(spec, batch, has_l1=bool(self._l1.any())), np.arange(len(l1))
        if is_searched(spec):
            ray = ray_of(problem, l1, l2, paths.correlations_of(problem))
            decision = search(curve, ray, every, THOROUGH_WITH_NO_PATH)
        else:
            decision = choose_among(curve, every, l1, l2, problem.total_squares)

        def batch_for(other: Spec) -> Batch:
            return self._batch(part, with_figures_of_rule(other), spec.weights)

        mark_unsteady(curve, decision.choice, problem.total_squares, batch_for)
        l1, l2, outcomes, goals = decision.choice
        points = batch.points(l1, l2, self._problem.spec.criteria)
        if goals is not None:  # it is the certified fit that must meet them
            is_off = np.abs(points.figures[:, SQUARED_ERROR] - goals) > PROMISED * goals
            outcomes[is_off & (outcomes == Outcome.MET)] = Outcome.UNSOUND
        texts = {each: warnings_of(spec, each) for each in np.unique(outcomes).tolist()}
        shown = typical(l1 + l2, outcomes == Outcome.MET)
        selection = selection_of(curve, decision, shown, part.start + shown)
        return _Chosen(points, l1, l2, [texts[each] for each in outcomes.tolist()], selection)

    def _by_folds(self, part: slice) -> _Chosen:
        spec, grid = self._plain, self._plain.strengths.grid
        batch = self._batch(part, replace(spec, criteria=True), spec.weights)
        l1, l2 = self._paths(batch)
        if grid and grid.for_cv and grid.min_ratio is None:
            l1, l2 = paths.extended_for_cv(batch, l1, l2)
        falling = np.lexsort((-l2, -l1), axis=1)
        l1, l2 = np.take_along_axis(l1, falling, 1), np.take_along_axis(l2, falling, 1)
        in_fold = partial(self._batch, part, spec)
        scores = cross_validate(self._matrix, self._targets[:, part], spec, (l1, l2), in_fold)
        at = np.arange(len(l1)), scores.chosen
        points = batch.points(l1[at], l2[at], self._problem.spec.criteria)
        warnings, errors = scores.warnings(l1, l2, points), scores.mean_error[at]
        return _Chosen(points, l1[at], l2[at], warnings, None, errors, scores.converged)

    def _batch(self, part: slice, spec: Spec, weights: Floats) -> Batch:
        loss = describe(self._matrix, self._targets[:, part], weights, spec.fit_intercept, 1)
        return self._kind(Problem(loss, replace(spec, weights=weights)))

    def _paths(self, batch: Batch) -> tuple[Floats, Floats]:
        l1_units, l2_units = paths.units_of(batch.problem)
        return np.outer(l1_units, self._l1), np.outer(l2_units, self._l2)

    def _with_advice(self, fits: Solutions, advice: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """The warnings about units hold figures, so one typical target has them for all."""
        l1, l2 = fits.fields["l1"], fits.fields["l2"]
        at = np.array([typical(l1 + l2, fits.fields["converged"])])
        of_units = units.warn_of_units(with_targets(self._problem, at), l1[at], l2[at])
        advice[at[0]] = (*(text for text, holds in of_units.items() if holds[0]), *advice[at[0]])
        return [own + more for own, more in zip(fits._warnings, advice, strict=True)]
