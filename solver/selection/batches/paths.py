"""The path that each target would have by itself."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path import null_model
from ssnfit.solver.selection.batches.batch import Batch, with_targets
from ssnfit.solver.selection.ending.walk import Piloted, last_ratios
from ssnfit.solver.selection.search.ray import last_over_first


def correlations_of(problem: Problem) -> Floats:
    """Aᵀb, with a row for each target."""
    return problem.loss.operator.transposed_times(problem.loss.targets.T).T


def units_of(problem: Problem) -> tuple[Floats, Floats]:
    """For each target, what its path's l1 and l2 are proportional to."""
    strengths, ones = problem.spec.strengths, np.ones(len(problem.target_norms))
    if strengths.unit == "fraction":
        return np.max(np.abs(correlations_of(problem)) / problem.scale, axis=1), ones
    if strengths.grid is None or strengths.l1_ratio == 0:
        return ones, ones
    if problem.l1_weight.all() and not problem.resting.any():
        tops = list(map(problem.penalty(1.0).least_multiple, correlations_of(problem)))
    else:
        each = (with_targets(problem, target) for target in np.arange(ones.size)[:, None])
        tops = list(map(null_model.least_l1_that_zeroes, each))
    l1 = np.where(tops, tops, 1.0)
    if strengths.l1_ratio is not None:
        return l1, l1
    spreads = np.sqrt(problem.total_squares / problem.loss.total_weight)
    return l1, l1 / np.where(spreads, spreads, 1.0)


def extended_for_cv(batch: Batch, l1: Floats, l2: Floats) -> tuple[Floats, Floats]:
    """The usual paths, each stretched as far as `cv` needs. The batch has `criteria` on."""
    problem, first = batch.problem, (l1[:, :1], l2[:, :1])
    totals = np.where(problem.total_squares, problem.total_squares, np.nan)

    def pilot(targets: Integers, ratio: float) -> Piloted:
        found = batch(targets, *(ratio * each[targets] for each in first))
        freedom = np.nan_to_num(found.freedom[:, 0], nan=min(problem.n_rows, problem.n_features))
        return Piloted(found.rss[:, 0] / totals[targets], freedom, found.converged[:, 0])

    lasts = last_ratios(pilot, len(l1), last_over_first(l1[0], l2[0]), problem.spec)
    steps = lasts[:, None] ** np.linspace(0, 1, l1.shape[1])
    return first[0] * steps, first[1] * steps
