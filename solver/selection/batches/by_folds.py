"""Cross-validation of a batch, in which each target chooses its own point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.selection.batches.batch import Batch, HeldOut
from ssnfit.solver.selection.cross_validation import INEXACT_FOLDS
from ssnfit.solver.selection.ending.advice import Place, warn_of_end
from ssnfit.solver.selection.folds import count_folds, split_rows


class TargetScores(NamedTuple):
    """A row or an entry for each target."""

    mean_error: Floats
    best: Integers
    chosen: Integers
    converged: np.ndarray

    def warnings(self, l1: Floats, l2: Floats, points: Points) -> list[tuple[str, ...]]:
        """`l1` and `l2` are the strengths that were scored, and `points` the chosen fits."""
        texts = [
            () if each else (Finding(INEXACT_FOLDS, "not_converged"),)
            for each in self.converged.tolist()
        ]
        warnings, sizes = list[tuple[str, ...]](texts), np.diff(points.support_ends)
        for at in np.flatnonzero((self.chosen == 0) | (self.chosen == l1.shape[1] - 1)).tolist():
            pairs = zip(l1[at].tolist(), l2[at].tolist(), strict=True)
            places = [Place(*pair, alpha=sum(pair), nnz=sizes[at]) for pair in pairs]
            errors = self.mean_error[at].tolist()
            warnings[at] += warn_of_end(places, errors, self.chosen[at], self.best[at])
        return warnings


def cross_validate(
    matrix: AnyMatrix,
    targets: Floats,
    spec: Spec,
    strengths: tuple[Floats, Floats],
    batch_at: Callable[[Floats], Batch],
) -> TargetScores:
    """Each target's strengths are a falling row. `batch_at` gives the batch under other weights."""
    assert spec.cv is not None
    (l1, l2), weights, every = strengths, spec.weights, np.arange(matrix.shape[1])
    errors, shares, converged = [], [], np.ones(len(l1), bool)
    for fold in range(count_folds(spec.cv)):
        train, test = split_rows(spec.cv, len(weights), fold)
        if not weights[test].any():
            continue
        trained = np.zeros(len(weights))
        trained[train] = weights[train]
        batch, share = batch_at(trained), trained.sum() / weights.sum()
        loss, roots = batch.problem.loss, np.sqrt(weights[test] / weights[test].sum())
        rows = (storage_of(matrix).columns(every)[test] - loss.mean) * roots[:, None]
        held_out = HeldOut(rows, (targets[test] - loss.target_means).T * roots)
        squares, are_proved = batch.held_out_squares(l1 * share, l2 * share, held_out)
        errors.append(squares)
        shares.append(weights[test].sum())
        converged &= are_proved.all(axis=1)

    mean, each = np.average(errors, axis=0, weights=shares), np.arange(len(l1))
    best = mean.argmin(axis=1)
    if spec.cv.rule != "1se":
        return TargetScores(mean, best, best, converged)
    least = mean[each, best]
    spread = np.array([error[each, best] for error in errors]) / np.where(least, least, 1.0) - 1
    variance = np.average(spread**2, axis=0, weights=shares)
    allowed = least + least * np.sqrt(variance / max(len(errors) - 1, 1))
    return TargetScores(mean, best, np.argmax(mean <= allowed[:, None], axis=1), converged)
