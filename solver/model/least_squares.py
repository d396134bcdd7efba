"""Squared error, ½‖Ax − b‖², with the weights and the intercept worked into A and b."""

from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.matrices.operator import Operator, storage_of

# Sums of squares outside this range overflow, or vanish, in the products of a Newton step.
LEAST_SQUARED_NORM, MOST_SQUARED_NORM = 1e-200, 1e200
_RESCALE = "for double precision; rescale it to between 1e-100 and 1e100"


@dataclass(frozen=True)
class LeastSquares:
    operator: Operator
    mean: Floats  # of the user's columns, for the intercept; zeros without one
    targets: Floats  # as solved, a row for each
    target_means: Floats
    raw_targets: Floats | None  # as given, a row for each; None if the rows were compressed
    correlation: Floats  # Aᵀb for the first target
    total_weight: float


def describe(
    matrix: AnyMatrix, targets: Floats, weights: Floats, centred: bool, threads: int
) -> LeastSquares:
    """One pass over the matrix, which also finds any entry that is not finite."""
    storage, root_weights = storage_of(matrix), np.sqrt(weights)
    solved_targets, target_means = _centre_targets(targets, weights, centred)
    summary = storage.summarize(weights, root_weights * solved_targets[0], centred, threads)
    squares = summary.squared_norms
    if not squares.max() <= MOST_SQUARED_NORM:
        storage.require_finite()
        column = np.argmin(squares <= MOST_SQUARED_NORM)
        raise InputError("A", f"column {column} of A is too large {_RESCALE}")
    if squares.min() < LEAST_SQUARED_NORM:
        vanishing = (squares < LEAST_SQUARED_NORM) & (summary.spread > 0)
        if vanishing.any():
            raise InputError("A", f"column {np.argmax(vanishing)} of A is too small {_RESCALE}")
    storage, centre = storage.without_offsets(summary, weights)
    return LeastSquares(
        operator=Operator(storage, root_weights, centre, centred, squares),
        mean=summary.mean,
        targets=solved_targets,
        target_means=target_means,
        raw_targets=targets.reshape(len(targets), -1).T,
        correlation=summary.correlation,
        total_weight=float(weights.sum()),
    )


def _centre_targets(targets: Floats, weights: Floats, centred: bool) -> tuple[Floats, Floats]:
    """The targets as solved, as rows, and their means. A constant one becomes exactly zero."""
    rows, is_weighted = targets.reshape(len(targets), -1).T, (weights != 1).any()
    # Targets that need no change are only read, though the kernels' types want them writeable.
    needs_copy = centred or is_weighted or not rows.flags.writeable
    rows = np.array(rows, order="C", copy=True if needs_copy else None)
    means = np.zeros(len(rows))
    with np.errstate(all="ignore"):
        if centred:
            reference = rows[:, np.argmax(weights)]
            means = reference + (rows - reference[:, None]) @ weights / weights.sum()
            rows -= means[:, None]
        if is_weighted:
            rows *= np.sqrt(weights)
        squares = np.vecdot(rows, rows)
    if not squares.max() <= MOST_SQUARED_NORM:
        raise InputError("b", f"b is too large {_RESCALE}")
    if np.count_nonzero(rows[squares < LEAST_SQUARED_NORM]):
        raise InputError("b", f"b is too small {_RESCALE}")
    return rows, means
