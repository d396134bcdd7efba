"""Cross-validation: each fold's score on a path, and the choice that they make together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.options import RANKING_MEASURES
from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.results.choices import CrossValidation
from ssnfit.solver.results.figures import have_converged
from ssnfit.solver.results.solution import Path
from ssnfit.solver.selection.ending.advice import warn_of_end
from ssnfit.solver.selection.folds import AnyCV, count_folds, read_cv, require_measure
from ssnfit.solver.selection.held_out import Fold

INEXACT_FOLDS = "Some fits within the folds did not converge, so their errors are inexact."
_PERHAPS_NO_MINIMUM = (
    "A fold has no minimum if its rows have one class or no counts, or if unpenalized features "
    "separate them."
)

_NO_AUC = "auc is left out: no fold holds out rows of both classes. Use fewer folds."
_NO_PAIRS = (
    "No fold holds out a pair of rows that {measure} could compare, so the {own} chose the model. "
    "Use fewer folds."
)
# The field of a `FoldScore` for each measure but the loss's own.
_CURVES = {
    "absolute_error": "absolute_errors",
    "error_rate": "error_rates",
    "auc": "aucs",
    "concordance": "concordances",
}


@dataclass(frozen=True)
class FoldScore:
    errors: tuple[float, ...]  # the test rows' mean squared error or deviance, for each point
    weight: float  # of the test rows
    converged: bool
    strengths: tuple[float, ...] = ()  # l1 + l2 of the full fit's points, if they are known
    # For two classes, again with an entry for each point:
    error_rates: tuple[float, ...] = ()
    aucs: tuple[float, ...] = ()
    pair_shares: tuple[float, ...] = ()  # the product of the two classes' shares of `weight`
    absolute_errors: tuple[float, ...] = ()  # if that is the measure
    concordances: tuple[float, ...] = ()  # for times; `pair_shares` is of the pairs that compare


def score(
    full: Fitter, l1: Floats, l2: Floats, index: int, threads: int, report: Report = unheard
) -> FoldScore:
    """Of the fold with this index. `l1` and `l2` are the full fit's."""
    assert full.spec.cv is not None
    fold, strengths = Fold(full, full.spec.cv, index, threads), tuple((l1 + l2).tolist())
    if not (weight := float(full.spec.weights[fold.test].sum())):
        return FoldScore((0.0,) * len(l1), 0.0, True, strengths)
    fit, measure = fold.fitter(), full.spec.cv.measure
    points, _ = fit.solve(l1 * fold.share, l2 * fold.share, report)
    converged = bool(have_converged(fit.problem, points).all())
    del fit  # its vectors are as long as the predictors

    def score_of(part: Points) -> FoldScore:
        curves = full.loss.held_out(partial(fold.predictors, part), fold.train, fold.test)
        if measure and _CURVES.get(measure, "errors") not in curves:
            curves |= full.loss.on_request(measure, fold.predictors(part, fold.test), fold.test)
        figures: dict[str, Any] = {name: tuple(curve.tolist()) for name, curve in curves.items()}
        return FoldScore(weight=weight, converged=converged, **figures)

    return replace(end_to_end(list(map(score_of, fold.in_parts(points)))), strengths=strengths)


def end_to_end(scores: Sequence[FoldScore]) -> FoldScore:
    """One fold's score on a path, from those on its consecutive parts."""
    lists: dict[str, Any] = {
        name: sum((getattr(each, name) for each in scores), ())
        for name, value in vars(scores[0]).items()
        if isinstance(value, tuple)
    }
    return replace(scores[0], converged=all(each.converged for each in scores), **lists)


def combine_folds(path: Path, scores: Sequence[FoldScore], cv: AnyCV) -> Path:
    """The path with its cross-validation, from the scores of all its folds."""
    cv, loss = read_cv(cv), LOSSES[path[0].loss]
    if len(scores) != count_folds(cv):
        raise InputError("cv", f"cv has {count_folds(cv)} folds, but {len(scores)} were scored")
    _require_same_points(path, scores)
    require_measure(cv, loss)
    measure, counted = cv.measure or loss.measure, [each for each in scores if each.weight > 0]
    if not all(getattr(each, _CURVES.get(measure, "errors")) for each in counted):
        message = f"the folds were not scored by {measure}; give score_fold the same cv"
        raise InputError("cv.measure", message)

    error_rate, auc = _mean_curve(counted, "error_rate"), _mean_curve(counted, "auc")
    warnings = [Finding(_NO_AUC, "figure_left_out")] * (
        "auc" in loss.other_measures and error_rate is not None and auc is None
    )
    if (curve := _mean_curve(counted, measure)) is None:
        message = _NO_PAIRS.format(measure=measure, own=loss.measure)
        warnings, measure = [Finding(message, "figure_left_out")], loss.measure
        curve = _mean_curve(counted, measure)
    assert curve is not None
    errors = 1 - curve.mean if measure in RANKING_MEASURES else curve.mean
    falling = _falling_at_best_ratio(path, errors)
    best, one_se = choose_indices(errors[falling], curve.standard_error[falling])
    chosen = one_se if cv.rule == "1se" else best
    warnings[:0] = warn_of_end([path[at] for at in falling], errors[falling].tolist(), chosen, best)
    if not (converged := all(each.converged for each in scores)):
        reason = f" {_PERHAPS_NO_MINIMUM}" if loss.no_minimum else ""
        warnings.insert(0, Finding(INEXACT_FOLDS + reason, "not_converged"))
    summary = CrossValidation(
        mean_error=tuple(curve.mean.tolist()),
        standard_error=tuple(curve.standard_error.tolist()),
        best_index=int(falling[best]),
        one_se_index=int(falling[one_se]),
        rule=cv.rule,
        folds=len(scores),
        converged=converged,
        warnings=tuple(warnings),
        measure=measure,
        error_rate=None if error_rate is None else tuple(error_rate.mean.tolist()),
        auc=None if auc is None else tuple(auc.mean.tolist()),
    )
    return replace(path, cv=summary)


class _MeanCurve(NamedTuple):
    mean: Floats
    standard_error: Floats


def _mean_curve(scores: Sequence[FoldScore], measure: str) -> _MeanCurve | None:
    """None if the folds have no such figure.

    A ranking compares only rows of the same fold. Pooling them would rank each fold's intercept,
    which leans away from the rows that it holds out.
    """
    curves = [getattr(each, _CURVES.get(measure, "errors")) for each in scores]
    if not all(curves):
        return None
    values, weights = np.array(curves), np.array([each.weight for each in scores])
    if measure in RANKING_MEASURES:
        weights = weights * [each.pair_shares[0] for each in scores]
    if not weights.any():
        return None
    mean = np.average(values, axis=0, weights=weights)
    size = np.abs(values).max() or 1.0  # keeps the squares of large errors finite
    variance = np.average(((values - mean) / size) ** 2, axis=0, weights=weights)
    return _MeanCurve(mean, size * np.sqrt(variance / max(np.count_nonzero(weights) - 1, 1)))


def _falling_at_best_ratio(path: Path, mean_error: Floats) -> Integers:
    """The points at the ratio with the least error, strongest first. Users give any order."""
    length = len(path) // path.n_ratios
    first = int(np.argmin(mean_error)) // length * length
    run = path[first : first + length]
    return first + np.lexsort(([-point.l2 for point in run], [-point.l1 for point in run]))


def _require_same_points(path: Path, scores: Sequence[FoldScore]) -> None:
    strengths = [point.l1 + point.l2 for point in path]
    for count, scored in {(len(each.errors), each.strengths) for each in scores}:
        if count != len(path) or not np.allclose(scored or strengths, strengths, 1e-6, 0):
            message = "the folds were scored at other strengths than the path's"
            raise InputError("path", f"{message}; give score_fold and fit_path the same options")


def choose_indices(mean_error: ArrayLike, standard_error: ArrayLike) -> tuple[int, int]:
    """For falling strengths: the least error, and the strongest point within one SE of it."""
    errors = np.asarray(mean_error)
    best = int(np.argmin(errors))
    allowed = errors[best] + np.broadcast_to(standard_error, errors.shape)[best]
    return best, int(np.argmax(errors <= allowed))
