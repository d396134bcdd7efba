"""One target's whole job: its path, the choice of a model on it, and that model's stability."""

from dataclasses import replace
from functools import partial
from typing import Any

from ssnfit.solver.base.in_step import in_step
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.threads import in_parallel, worth_using
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.cox import Cox
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.path.pooled import most_in_step
from ssnfit.solver.results.solution import Path, Solution
from ssnfit.solver.selection import rules
from ssnfit.solver.selection.baseline import with_baseline_hazards
from ssnfit.solver.selection.cross_validation import FoldScore, combine_folds
from ssnfit.solver.selection.folds import count_folds
from ssnfit.solver.selection.plan import Plan
from ssnfit.solver.selection.stability import combine_tallies, tally

_PARTS_OF_AN_IMAGE_SOLVE = 100  # one can take a minute, so it reports shares of itself


def choose_model(fit: Fitter, began: float) -> Path:
    spec = fit.spec
    solves = len(spec.strengths.l1) * (1 + (count_folds(spec.cv) if spec.cv else 0))
    if spec.select is not None:
        solves = rules.usual_solves(spec)
    samples = range(spec.stability.samples if spec.stability else 0)

    parts = 1 if spec.image_shape is None else _PARTS_OF_AN_IMAGE_SOLVE

    def report(done: float) -> None:
        spec.progress(int(parts * done), parts * (solves + len(samples)))

    path = (_by_plan if spec.select is None else rules.choose)(fit, report, began)
    if issubclass(spec.loss_type, Cox):
        path = with_baseline_hazards(fit, path)
    if not samples:
        return path
    counted = tally(fit, path.model.l1, path.model.l2, samples, lambda done: report(solves + done))
    return combine_tallies(path, [counted])


def _by_plan(fit: Fitter, report: Report, began: float) -> Path:
    plan, cv = Plan(fit), fit.spec.cv
    if cv is not None and (at_once := most_in_step(fit.matrix)) > 1:
        return _sharing_passes(plan, fit, at_once, report, began)
    path = plan.path(report, began)
    if cv is None:
        return path
    folds, scores = range(count_folds(cv)), list[FoldScore]()
    work = storage_of(fit.matrix).size * len(path) * (1 + len(folds))
    side_by_side = min(worth_using(fit.threads, work), len(folds))
    threads = fit.threads // side_by_side
    for each in in_parallel(lambda fold: plan.score(fold, threads), folds, side_by_side):
        scores.append(each)
        report(len(path) * (1 + len(scores)))
    return combine_folds(path, scores, cv)


def _sharing_passes(plan: Plan, fit: Fitter, at_once: int, report: Report, began: float) -> Path:
    assert fit.spec.cv is not None
    done = [0.0] * (1 + count_folds(fit.spec.cv))

    def work(place: int) -> Any:
        """The path, and then each fold's score."""

        def report_own(count: float) -> None:
            done[place] = count
            report(sum(done))

        if place:
            return plan.score(place - 1, fit.threads, report_own)
        return plan.path(report_own, began)

    works, found = [partial(work, place) for place in range(len(done))], list[Any]()
    for first in range(0, len(works), at_once):
        found += in_step(works[first : first + at_once])
    return combine_folds(found[0], found[1:], fit.spec.cv)


def model_of(path: Path) -> Solution:
    """The model by itself, with what the path knows of it."""
    model, advice = path.model, path.advice
    if not advice and path.stability is None:
        return model
    return replace(model, warnings=model.warnings + advice, stability=path.stability)
