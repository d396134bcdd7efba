"""Stability selection: how often each feature is selected when half of the rows are left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.base.threads import in_parallel, worth_using
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.relaxed import Relaxed
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.results.choices import Stability
from ssnfit.solver.results.solution import Path

_INEXACT = "Some fits on half-samples did not converge, so the frequencies are inexact."


@dataclass(frozen=True)
class Tally:
    """How often some of the half-samples selected each feature."""

    samples: tuple[int, ...]
    strengths: tuple[float, float]  # the model's l1 and l2
    indices: tuple[int, ...]
    counts: tuple[int, ...]
    converged: bool


def tally(
    full: Fitter, l1: float, l2: float, samples: Sequence[int], report: Callable[[int], None]
) -> Tally:
    """As in a fold, the strengths keep their size for each unit of weight."""
    full = full.whole if isinstance(full, Relaxed) else full  # a refit selects nothing more
    spec = full.spec
    side_by_side = worth_using(full.threads, 10 * storage_of(full.matrix).size * len(samples))

    def select(sample: int) -> tuple[Integers, bool]:
        rows = half_sample(full, sample)
        strengths = np.array([[l1], [l2]]) * (spec.weights[rows].sum() / spec.weights.sum())
        fit = full.on_rows(rows, max(full.threads // side_by_side, 1))
        points, _ = fit.solve(strengths[0], strengths[1], unheard)
        features = points.indices % spec.n_features  # for any of several outputs
        return np.unique(features), bool(points.converged(spec.tol).all())

    counts, converged = np.zeros(full.problem.n_features, np.int64), True
    for done, (selected, is_proved) in enumerate(in_parallel(select, samples, side_by_side), 1):
        counts[selected] += 1
        converged &= is_proved
        report(done)
    used = np.flatnonzero(counts)
    return Tally(
        tuple(samples), (l1, l2), tuple(used.tolist()), tuple(counts[used].tolist()), converged
    )


def half_sample(full: Fitter, sample: int) -> Integers:
    """Half of the rows that have weight, and of each class, with at least one of each."""
    assert full.spec.stability is not None
    random = np.random.default_rng([full.spec.stability.seed, sample])
    rows, strata = random.permutation(np.flatnonzero(full.spec.weights)), full.strata()
    classes = [rows] if strata is None else [rows[strata[rows] == k] for k in np.unique(strata)]
    return np.sort(np.concatenate([each[: max(each.size // 2, 1)] for each in classes]))


def combine_tallies(path: Path, tallies: Sequence[Tally]) -> Path:
    """The path with its model's stability, from the tallies of all the half-samples."""
    model, samples = path.model, sorted(sample for each in tallies for sample in each.samples)
    if not samples or samples != list(range(len(samples))):
        raise InputError("stability", "the tallies must hold each half-sample, from 0, just once")
    if not np.allclose([each.strengths for each in tallies], (model.l1, model.l2), 1e-6, 0):
        raise InputError("stability", "the tallies were made at other strengths than the model's")
    counts = np.zeros(model.n_features)
    for each in tallies:
        counts[list(each.indices)] += each.counts
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    converged = all(each.converged for each in tallies)
    stability = Stability(
        indices=used,
        names=replace(model, indices=used).names,
        frequency=counts[used] / len(samples),
        samples=len(samples),
        converged=converged,
        warnings=() if converged else (_INEXACT,),
    )
    return replace(path, stability=stability)
