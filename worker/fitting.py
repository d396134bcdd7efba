"""From a dataset and a spec to a result, with no Redis."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from ssnfit import solver
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.base.room import Room
from ssnfit.solver.diagnostics.review import reviewed
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.model.matrices.compact import Compact
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.bundle import Bundle
from ssnfit.store.compaction import COPIES_OF_COMPACT, is_compact
from ssnfit.store.dataset import Dataset, Floats, column_label
from ssnfit.store.fit_input import solver_input
from ssnfit.store.labels import Labels
from ssnfit.store.result_format import encode_path, encode_targets
from ssnfit.store.results import FitResult

Progress = Callable[[int, int], None]  # (done, total)


@dataclass(frozen=True, eq=False)
class Call:
    """The arguments of the library's functions."""

    A: Any
    b: Floats
    options: solver.Options
    data: Dataset
    states_loss: bool

    @classmethod
    def of(cls, data: Dataset, spec: FitSpec, room: Room | None = None) -> Self:
        A, b, options = solver_input(data, spec)
        # Doubles are read in place anyway, but some of their routes copy a share of the matrix.
        is_over = room and isinstance(A, np.ndarray) and room.spills(A.nbytes // COPIES_OF_COMPACT)
        if isinstance(A, Genotypes):
            A.room = room
        elif is_compact(A) or (is_over and data.stack is None):
            A = Compact(A, room)
        if spec.cv is not None and not spec.states_strengths:
            # Named outright, the grid is the same whether or not the folds run apart.
            options["path"] = solver.Grid(**dict(spec.path or {}), for_cv=True)
        return cls(A, b, options, data, "loss" in spec.model_fields_set)

    def but(self, **changes: Any) -> Self:
        return replace(self, options=cast("solver.Options", {**self.options, **changes}))

    def path(self, scores: Sequence[solver.FoldScore] = ()) -> solver.Path:
        """`scores` are of folds that ran apart. They run again unless they scored this very path.

        Stability is that of the point that they choose, so it cannot be asked for with them.
        """
        # The checks come last, when the model is chosen, and get the names that the dataset knows.
        return reviewed(self._subject(self.but(checks=False)._path(scores)))

    def _path(self, scores: Sequence[solver.FoldScore] = ()) -> solver.Path:
        if (cv := self.options.get("cv")) and scores and all(each.strengths for each in scores):
            assert self.options.get("stability") is None
            path = self.but(cv=None)._path()
            with contextlib.suppress(solver.InputError):
                return solver.combine_folds(path, scores, cv)
        return solver.fit_path(self.A, self.b, **self.options)

    def _subject(self, path: solver.Path) -> Subject:
        data, coding = self.data, self.data.coding
        return Subject(
            path,
            self.A,
            self.b,
            self.options,
            weights=data.weights,
            offset=data.offset,
            has_exposure=coding.exposure is not None,
            states_loss=self.states_loss,
            names=data.feature_names,
            unnamed=partial(column_label, left_out=coding.left_out),
            target_name=coding.target or "y",
            offset_name=coding.offset or "offset",
            class_names=coding.classes,
        )

    def score(self, fold: int) -> solver.FoldScore:
        return solver.score_fold(self.A, self.b, fold, **self.options)

    def tally(self, strengths: tuple[float, float], samples: range) -> solver.Tally:
        return solver.tally_samples(self.A, self.b, strengths, samples, **self.options)

    def targets(self, part: range | None = None) -> Bundle:
        started = time.perf_counter()
        targets = self.b if part is None else self.b[:, part.start : part.stop]
        call, stack = self, self.data.stack
        if part is not None and stack is not None:
            call = self.but(dictionary_index=stack.dictionary_index[part.start : part.stop])
        fits = solver.fit_targets(self.A, targets, **call.options)
        return encode_targets(fits, time.perf_counter() - started, is_part=part is not None)


def run_fit(data: Dataset, spec: FitSpec, progress: Progress | None = None) -> FitResult:
    """The result that the service would give. Raises `solver.InputError` for a bad spec."""
    call = Call.of(data, spec).but(progress=progress)
    solver.check(data.n_samples, data.n_features, data.n_targets, **call.options)
    if data.n_targets > 1:
        bundle = call.targets()
    else:
        started = time.perf_counter()
        bundle = encode_path(call.path(), time.perf_counter() - started)
    return FitResult(bundle, spec, Labels.of(data))
