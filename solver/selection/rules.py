"""Rules that choose one target's strength with no folds."""

import time
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import is_stored
from ssnfit.solver.base.progress import Report
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.spec import GOAL_RULES, Spec
from ssnfit.solver.results.solution import Path
from ssnfit.solver.selection.ending.descent import has_dear_tail
from ssnfit.solver.selection.grid import strengths_of
from ssnfit.solver.selection.search.curve import Curve
from ssnfit.solver.selection.search.decide import Decision, choose_among, is_searched, search
from ssnfit.solver.selection.search.early_end import early_end
from ssnfit.solver.selection.search.fit_evaluator import FitEvaluator, Pair
from ssnfit.solver.selection.search.outcome import FRUGAL, THOROUGH
from ssnfit.solver.selection.search.ray import ray_of
from ssnfit.solver.selection.search.steadiness import mark_unsteady
from ssnfit.solver.selection.search.summary import selection_of

_ONLY = np.zeros(1, np.int64)
_MOST_PIXELS_ON_A_GRID = 400  # beyond, an operator's degrees of freedom cost too much for one
_GOAL_SOLVES, _SOLVES_OFF_THE_GRID = 10, 45


def usual_solves(spec: Spec) -> int:
    """About how many points `choose` solves. Its reports count up to this."""
    assert spec.select is not None
    strengths, rule = spec.strengths, spec.select.rule
    count = strengths.grid.points if strengths.grid else len(strengths.l1)
    if is_searched(spec):
        on_grid = count * (spec.image_shape is None or spec.n_features <= _MOST_PIXELS_ON_A_GRID)
        count = _GOAL_SOLVES if rule in GOAL_RULES else on_grid + _SOLVES_OFF_THE_GRID
    return count * (2 if rule in ("lcurve", "robust_gcv") else 1)


def choose(fit: Fitter, report: Report, began: float) -> Path:
    spec, total = fit.spec, usual_solves(fit.spec)
    is_image = spec.image_shape is not None or not (
        is_stored(fit.matrix) or spec.polynomial_degree > 1
    )
    is_large = is_image and spec.n_features > _MOST_PIXELS_ON_A_GRID
    keeps_path = spec.strengths.grid is None or (len(spec.strengths.l1) > 1 and not is_image)
    most_kept = 2 if is_large and not keeps_path else None
    evaluator = FitEvaluator(fit, most_kept, lambda done: report(min(done, total - 1)))

    l1, l2 = strengths_of(fit, fit.threads)
    curve, problem = Curve(spec, evaluator, has_l1=bool(l1.any())), fit.problem
    if is_searched(spec):
        ray = ray_of(problem, l1[None], l2[None], problem.loss.correlation[None])
        if has_dear_tail(fit.matrix, spec):
            ray = replace(ray, early_end=early_end(curve, ray, evaluator.overlooked))
        decision = search(curve, ray, _ONLY, FRUGAL if is_large else THOROUGH)
    else:
        decision = choose_among(curve, _ONLY, l1[None], l2[None], problem.total_squares)

    def evaluator_for(other: Spec) -> FitEvaluator:
        return FitEvaluator(fit.with_spec(other, fit.threads), most_kept, lambda _done: None)

    chosen = float(decision.choice.l1[0]), float(decision.choice.l2[0])
    pairs = list(zip(l1.tolist(), l2.tolist(), strict=True)) if keeps_path else [chosen]
    if keeps_path and is_searched(spec):
        pairs = _grid_through(chosen, decision)
    solutions = [evaluator.solution(*pair) for pair in pairs]
    # Only now, since it solves the chosen point again, which would lose that point's own trace.
    mark_unsteady(curve, decision.choice, problem.total_squares, evaluator_for)
    seconds = (time.perf_counter() - began) / len(pairs)
    report(total)
    return Path(
        tuple(replace(each, index=at, seconds=seconds) for at, each in enumerate(solutions)),
        unit_warnings=fit.warn_of_units(*np.array(pairs).T),
        selection=selection_of(curve, decision, 0, pairs.index(chosen)),
    )


def _grid_through(chosen: Pair, decision: Decision) -> list[Pair]:
    """The grid, with its nearest point moved to where the search ended."""
    assert decision.searched is not None
    grid = decision.searched.grid
    pairs = list(zip(grid.l1[0].tolist(), grid.l2[0].tolist(), strict=True))
    pairs[np.argmin(np.abs(np.log((grid.l1[0] + grid.l2[0]) / sum(chosen))))] = chosen
    return pairs
