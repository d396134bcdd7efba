"""The public calls. They validate; everything below them trusts its input."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.option_kinds import LARGEST
from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import (
    AnyMatrix,
    Floats,
    as_matrix,
    is_storage,
    is_stored,
    require_finite,
)
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.exposure import with_exposure_in_offset
from ssnfit.solver.base.jit import compiler
from ssnfit.solver.base.labels import column_names, warn_of_row_order
from ssnfit.solver.base.threads import single_threaded_blas
from ssnfit.solver.diagnostics.review import reviewed, with_diagnosis
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.fitted.origin import PER_ROW
from ssnfit.solver.fitters.choice import fitter_for
from ssnfit.solver.inputs import outputs, terms
from ssnfit.solver.inputs.dictionaries import read_index, read_stack
from ssnfit.solver.inputs.images import flatten_images, require_known_norms
from ssnfit.solver.inputs.rules import with_noise_levels
from ssnfit.solver.inputs.spec import read_spec
from ssnfit.solver.model.losses.classes import class_weighted
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.solver.model.matrices import expansion
from ssnfit.solver.model.matrices.foreign import as_matrix_in_place, write_out
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.options import Options
from ssnfit.solver.path.chooser import matrix_to_solve
from ssnfit.solver.results.solution import Path, Solution
from ssnfit.solver.results.tabulate import Solutions
from ssnfit.solver.selection.cross_validation import FoldScore
from ssnfit.solver.selection.each_target import fit_by_dictionary, fit_each
from ssnfit.solver.selection.folds import count_folds
from ssnfit.solver.selection.model import choose_model, model_of
from ssnfit.solver.selection.plan import Plan
from ssnfit.solver.selection.shared_support import fit_together
from ssnfit.solver.selection.stability import Tally, tally


def fit(A: Any, b: ArrayLike, **options: Unpack[Options]) -> Solution:
    """Minimise ½ Σ wᵢ(aᵢᵀx + c − bᵢ)² + (l2/2)‖x‖² + l1‖x‖₁, and certify the answer.

    `A` is an array, a sparse matrix, a data frame, a LinearOperator or a `Storage`. It is not
    modified. Given a path, this returns its last point, or the one that `cv` or `select` chooses.
    Bad input raises InputError.
    """
    path = _fit_path(time.perf_counter(), A, options, *_read(A, b, options, many=False))
    return with_diagnosis(model_of(path), path)


def fit_path(A: Any, b: ArrayLike, **options: Unpack[Options]) -> Path:
    """Every point of a path, each started from the one before. The options are those of `fit`."""
    return _fit_path(time.perf_counter(), A, options, *_read(A, b, options, many=False))


def _fit_path(
    began: float, A: Any, options: Mapping[str, Any], matrix: AnyMatrix, target: Floats, spec: Spec
) -> Path:
    with single_threaded_blas(spec.threads) as threads:
        path = choose_model(fitter_for(matrix, target, spec, threads), began)
        if options.get("checks") is not None and not options["checks"]:
            return path
        unexpanded = matrix if spec.polynomial_degree == 1 else as_matrix_in_place(A)
        return reviewed(Subject.of(path, unexpanded, target, spec, options))


def fit_targets(A: Any, B: ArrayLike, **options: Unpack[Options]) -> Solutions:
    """A fit for each column of B, at one pair of strengths or at those that each chooses."""
    began = time.perf_counter()
    if options.get("dictionary_index") is not None:
        return _fit_to_stack(read_stack(A), B, options)
    matrix, targets, spec = _read(A, B, options, many=True)
    with single_threaded_blas(spec.threads) as threads:
        if spec.shared_support:
            return fit_together(matrix, outputs.for_targets(spec, targets), threads, began)
        return fit_each(matrix, targets, spec, threads, began)


def _fit_to_stack(stack: Floats, B: ArrayLike, options: Mapping[str, Any]) -> Solutions:
    _, targets, spec = _read(stack[0], B, options, many=True)
    index = read_index(options["dictionary_index"], len(stack), targets.shape[1])

    def matrix_at(place: int) -> AnyMatrix:
        matrix = as_matrix(stack[place])
        return expansion.as_solved(matrix, spec, True) if spec.polynomial_degree > 1 else matrix

    with single_threaded_blas(spec.threads) as threads:
        return fit_by_dictionary(matrix_at, index, targets, spec, threads)


def score_fold(A: Any, b: ArrayLike, fold: int, **options: Unpack[Options]) -> FoldScore:
    """One fold of `cv`, so that folds can run apart. `combine_folds` puts them together.

    The points scored are those of `fit_path` with the same options but no `cv`. For the automatic
    path that `cv` would have, give both calls `path={"for_cv": True}`.
    """
    matrix, target, spec = _read(A, b, options, many=False, one_fold=True)
    if spec.cv is None:
        raise InputError("cv", "score_fold needs the option cv")
    checks.whole(fold, "fold", 0, count_folds(spec.cv) - 1)
    with single_threaded_blas(spec.threads) as threads:
        plan, points = Plan(fitter_for(matrix, target, spec, threads)), len(spec.strengths.l1)
        return plan.score(fold, threads, lambda done: spec.progress(int(done), points))


def tally_samples(
    A: Any,
    b: ArrayLike,
    strengths: tuple[float, float],
    samples: Iterable[int],
    /,
    **options: Unpack[Options],
) -> Tally:
    """Some half-samples of `stability`, so that they can run apart. `combine_tallies` joins them.

    `strengths` are the model's l1 and l2, and the options those of its fit.
    """
    matrix, target, spec = _read(A, b, options, many=False)
    if spec.stability is None:
        raise InputError("stability", "tally_samples needs the option stability")
    l1, l2 = checks.nonnegative_numbers(strengths, "strengths", LARGEST).tolist()
    chosen = [checks.whole(each, "samples", 0, spec.stability.samples - 1) for each in samples]
    with single_threaded_blas(spec.threads) as threads:
        full = fitter_for(matrix, target, spec, threads)
        return tally(full, l1, l2, chosen, lambda done: spec.progress(done, len(chosen)))


def check(n_samples: int, n_features: int, n_targets: int = 1, **options: Unpack[Options]) -> int:
    """Raise InputError for whatever is wrong without seeing the data. Returns the path's length."""
    given = with_exposure_in_offset(options, n_samples)
    spec = read_spec(n_samples, n_features, given, n_targets > 1)
    terms.require_feasible(with_noise_levels(spec, n_targets))
    return len(spec.strengths.l1)


def warm_up() -> None:
    """Load every kernel now, so that no fit waits. The first time, they are compiled and cached."""
    compiler.load()
    # A small fit brings in what NumPy and SciPy import lazily.
    matrix = np.vander(np.linspace(-1, 1, 8), 3)
    fit(matrix, matrix[:, 1], path={"points": 2}, cv={"folds": 2}, criteria=True).predict(matrix)


def _read(
    A: Any, b: ArrayLike, options: Mapping[str, Any], many: bool, one_fold: bool = False
) -> tuple[AnyMatrix, Floats, Spec]:
    if not many and options.get("dictionary_index") is not None:
        raise InputError("dictionary_index", "dictionary_index is for fit_targets")
    matrix = as_matrix_in_place(A)
    n_samples, n_features = map(int, matrix.shape)
    b, options = flatten_images(matrix, b, options, many)
    targets, classes = loss_named(options.get("loss")).read_target(b, n_samples, 1 + many, options)
    if options.get("feature_names") is None:
        options = {**options, "feature_names": column_names(A)}
    given = with_exposure_in_offset(options, n_samples)
    spec = read_spec(n_samples, n_features, given, many, one_fold, classes)
    spec = with_noise_levels(spec, targets.shape[1] if many else 1)
    if (class_weight := spec.loss_options.get("class_weight")) is not None:
        spec = replace(spec, weights=class_weighted(spec.weights, targets, classes, class_weight))
    require_known_norms(matrix, spec)
    fold_ids = spec.cv.fold_ids if spec.cv else None
    per_row = {name: options.get(name) for name in PER_ROW}
    warn_of_row_order(A, per_row | {"b": b, "cv.fold_ids": fold_ids}, stacklevel=4)
    if spec.polynomial_degree > 1:
        if not is_stored(matrix):
            raise InputError("polynomial_degree", "an operator has no entries to expand")
        matrix = write_out(matrix) if is_storage(matrix) else matrix
        require_finite(matrix)
        return expansion.as_solved(matrix, spec, many), targets, spec
    return matrix_to_solve(matrix, spec, many), targets, spec
