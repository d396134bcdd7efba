"""Cross-validation: each fold's score on a path, and the choice that they make together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.results.choices import CrossValidation
from ssnfit.solver.results.figures import have_converged
from ssnfit.solver.results.solution import Path
from ssnfit.solver.selection.ending.advice import warn_of_end
from ssnfit.solver.selection.folds import AnyCV, count_folds, read_cv
from ssnfit.solver.selection.held_out import Fold

INEXACT_FOLDS = "Some fits within the folds did not converge, so their errors are inexact."
_PERHAPS_NO_MINIMUM = (
    "A fold has no minimum if its rows have one class or no counts, or if unpenalized features "
    "separate them."
)
_NO_AUC = "auc is left out: no fold holds out rows of both classes. Use fewer folds."

_Curve = tuple[float, ...]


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


def score(
    full: Fitter, l1: Floats, l2: Floats, index: int, threads: int, report: Report = unheard
) -> FoldScore:
    """Of the fold with this index. `l1` and `l2` are the full fit's."""
    assert full.spec.cv is not None
    fold, strengths = Fold(full, full.spec.cv, index, threads), tuple((l1 + l2).tolist())
    if not (weight := float(full.spec.weights[fold.test].sum())):
        return FoldScore((0.0,) * len(l1), 0.0, True, strengths)
    points, _ = fold.fit.solve(l1 * fold.share, l2 * fold.share, report)
    curves = full.loss.held_out(partial(fold.predictors, points), fold.train, fold.test)
    figures: dict[str, Any] = {name: tuple(curve.tolist()) for name, curve in curves.items()}
    converged = bool(have_converged(fold.fit.problem, points).all())
    return FoldScore(weight=weight, converged=converged, strengths=strengths, **figures)


def end_to_end(scores: Sequence[FoldScore]) -> FoldScore:
    """One fold's score on a path, from those on its consecutive parts."""
    lists: dict[str, Any] = {
        name: tuple(entry for each in scores for entry in getattr(each, name))
        for name, value in vars(scores[0]).items()
        if isinstance(value, tuple)
    }
    return replace(scores[0], converged=all(each.converged for each in scores), **lists)


def combine_folds(path: Path, scores: Sequence[FoldScore], cv: AnyCV) -> Path:
    """The path with its cross-validation, from the scores of all its folds."""
    cv = read_cv(cv)
    if len(scores) != count_folds(cv):
        raise InputError("cv", f"cv has {count_folds(cv)} folds, but {len(scores)} were scored")
    _require_same_points(path, scores)
    counted = [each for each in scores if each.weight > 0]
    errors, weights = np.array([each.errors for each in counted]), [each.weight for each in counted]
    mean = np.average(errors, axis=0, weights=weights)
    size = errors.max() or 1.0  # keeps the squares of large errors finite
    variance = np.average(((errors - mean) / size) ** 2, axis=0, weights=weights)
    standard_error = size * np.sqrt(variance / max(len(counted) - 1, 1))
    falling = _falling_at_best_ratio(path, mean)
    best, one_se = choose_indices(mean[falling], standard_error[falling])
    chosen, converged = one_se if cv.rule == "1se" else best, all(s.converged for s in scores)
    of_end = warn_of_end([path[at] for at in falling], mean[falling].tolist(), chosen, best)
    error_rate, auc = _of_classes(counted)
    inexact = (
        INEXACT_FOLDS if path[0].loss == "squared" else f"{INEXACT_FOLDS} {_PERHAPS_NO_MINIMUM}"
    )
    no_auc = (Finding(_NO_AUC, "figure_left_out"),) * (error_rate is not None and auc is None)
    summary = CrossValidation(
        mean_error=tuple(mean.tolist()),
        standard_error=tuple(standard_error.tolist()),
        best_index=int(falling[best]),
        one_se_index=int(falling[one_se]),
        rule=cv.rule,
        folds=len(scores),
        converged=converged,
        warnings=(*(Finding(inexact, "not_converged"),) * (not converged), *of_end, *no_auc),
        measure=LOSSES[path[0].loss].measure,
        error_rate=error_rate,
        auc=auc,
    )
    return replace(path, cv=summary)


def _of_classes(scores: Sequence[FoldScore]) -> tuple[_Curve | None, _Curve | None]:
    """The error rate and the AUC.

    Only rows of the same fold are compared. Pooling them would rank each fold's intercept, which
    leans away from the rows that it holds out.
    """
    if not all(each.error_rates for each in scores):
        return None, None

    def mean(curves: list[_Curve], weights: Floats) -> _Curve:
        return tuple(np.average(curves, axis=0, weights=weights).tolist())

    weights = np.array([each.weight for each in scores])
    pairs = weights * [each.pair_shares[0] for each in scores]
    auc = mean([each.aucs for each in scores], pairs) if pairs.any() else None
    return mean([each.error_rates for each in scores], weights), auc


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
