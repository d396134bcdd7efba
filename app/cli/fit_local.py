"""Reads and fits in this process, with no service."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ssnfit import solver
from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.cli.fit_images import save_images
from ssnfit.app.cli.fit_predictions import PredictRequest
from ssnfit.app.cli.fit_progress import ProgressBar
from ssnfit.app.cli.fit_request import DataSummary, Outcome, Request
from ssnfit.app.cli.output_files import writing
from ssnfit.app.cli.reading import read_limits, reading_errors
from ssnfit.app.readers import (
    Model,
    NewRows,
    ReadLimits,
    read_blurred,
    read_dataset,
    read_rows,
)
from ssnfit.app.schemas import Predictions
from ssnfit.app.targets import check_target
from ssnfit.predicting.rows import layout_of
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.fitted.file import chunks
from ssnfit.store.dataset import Dataset
from ssnfit.store.datasets import describe
from ssnfit.store.fit_input import solver_options
from ssnfit.store.labels import Labels
from ssnfit.store.medians import column_medians
from ssnfit.store.results import FitResult
from ssnfit.worker.fitting import run_fit
from ssnfit.worker.kernels import COMPILING, warm_up


def fit_in_process(request: Request, bar: ProgressBar) -> Outcome:
    try:
        bar.stage("Reading")
        limits = read_limits()
        with reading_errors():
            if request.kernel is None:
                read = read_dataset(request.source, request.options, limits, request.y)
            else:
                read = read_blurred(request.source, request.kernel, request.options, limits)
        dataset = read.dataset
        data = DataSummary(
            **dict(describe(dataset.content_id(), dataset)),
            feature_names=dataset.feature_names,
            reading=read.reading,
            warnings=read.warnings,
        )
        spec = request.spec_for(data)
        # Before the fit, so that a mistake in the new rows does not cost it.
        rows = _read_rows(request.predict, dataset, limits) if request.predict else None
        with _interrupt_at_once():
            fitted = _fit(dataset, spec, bar)
        save_images(fitted, request.images)
        if request.save:
            with writing(request.save) as file:
                file.writelines(chunks(fitted.fitted()))
        predictions = _predict(fitted.fitted(), rows) if rows else None
    except solver.InputError as error:
        raise SettingError(str(error)) from error
    except MemoryError as error:
        raise CommandError(f"The fit does not fit in memory. {error}") from error
    targets = fitted.targets(0, len(fitted)) if dataset.n_targets > 1 else []
    return Outcome(data, spec, fitted.summary(), targets, predictions)


def _read_rows(request: PredictRequest, dataset: Dataset, limits: ReadLimits) -> NewRows:
    medians = partial(column_medians, dataset.X)
    model = Model(dataset.feature_names, dataset.coding, dataset.n_features, medians)
    with request.blamed(), reading_errors():
        return read_rows(request.source, model, request.options, limits, request.id_column)


def _predict(model: solver.FittedModel, rows: NewRows) -> Predictions:
    layout = layout_of(model, rows)
    return Predictions(
        predictions=model.predict_coded(rows.X, rows.offset).tolist(),
        warnings=rows.warnings,
        id_column=layout.id_column,
        ids=None if layout.ids is None else list(map(str, layout.ids)),
    )


@contextmanager
def _interrupt_at_once() -> Iterator[None]:
    """Python's handler would wait for the compiled kernel, and then break numba's dispatcher."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _fit(dataset: Dataset, spec: FitSpec, bar: ProgressBar) -> FitResult:
    # A mistake in the flags should not have to wait for the compiler.
    labels = Labels.of(dataset)
    options = solver_options(labels, spec)
    solver.check(dataset.n_samples, dataset.n_features, dataset.n_targets, **options)
    check_target(spec, labels, lambda: dataset.y)
    bar.stage("Loading the solver")
    warm_up(on_slow=lambda: print(f"ssnfit: {COMPILING}", file=sys.stderr))
    bar.stage("Cross-validating" if spec.cv else "Fitting")
    deadline = time.monotonic() + spec.timeout_seconds

    def progress(done: int, total: int) -> None:
        bar.advance_to(done, total)
        if done < total and time.monotonic() > deadline:
            raise CommandError(f"The fit ran past --timeout-seconds ({spec.timeout_seconds:g}).")

    return run_fit(dataset, spec, progress)
