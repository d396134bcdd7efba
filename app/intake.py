"""The blocking work of predicting and scoring rows.

Each task is plain JSON and answers with plain bytes, so that `app.isolation` can run it in a
thread or in a process of its own.
"""

import io
from typing import Literal

from pydantic import BaseModel

from ssnfit.app.bodies import Body, Source
from ssnfit.app.predictions import (
    PredictQuery,
    ScoreQuery,
    expected_rows,
    named_dataset,
    prediction_headers,
)
from ssnfit.app.problems import Refusal
from ssnfit.app.readers import ReadLimits, read_rows
from ssnfit.app.submission import Reply
from ssnfit.predicting.output import OutputFormat, predict_blocks, write_predictions
from ssnfit.predicting.rows import dataset_rows, layout_of
from ssnfit.predicting.scoring import score_source
from ssnfit.solver.fitted.survival import at_times
from ssnfit.store.dataset import Dataset
from ssnfit.store.prediction_input import Order, Rows
from ssnfit.store.service import Store
from ssnfit.store.sizing import estimate_prediction_seconds

_BYTES_PER_NUMBER = 20  # as text
_INLINE_SECONDS = 0.25  # what takes longer is left to a worker
_SLOW_SCORE_SECONDS = 2  # worth starting a process for


class Predict(BaseModel):
    kind: Literal["predict"] = "predict"
    owner: str
    fit_id: str
    options: PredictQuery
    accepted: OutputFormat = "json"
    is_async: bool = False
    request_id: str = ""

    def perform(self, store: Store, source: Source) -> Reply:
        """The predictions, or the record of a job that will make them, which has an `id`."""
        given, options = named_dataset(store, self.owner, source, self.options)
        model = options.fitted(store, self.owner, self.fit_id)
        model.require_type(options.type)
        model = at_times(model, options.times, options.type)
        limits = ReadLimits.from_settings(store.settings, store.vault.room())
        how = expected_rows(store, self.owner, self.fit_id, model), options, limits
        if isinstance(given, Dataset):
            rows = dataset_rows(given, *how, options.id_column)
        else:
            rows = read_rows(given, *how, options.id_column)
        format = options.output_format or self.accepted
        layout = layout_of(model, rows, options.type)
        count = rows.X.shape[0] * len(model.intercepts)
        _check_size(count, format, store)
        seconds = estimate_prediction_seconds(model, rows.X.shape[0], rows.X.size)
        if seconds <= _INLINE_SECONDS and not self.is_async:
            file, blocks = io.BytesIO(), predict_blocks(model, rows.X, rows.offset, options.type)
            write_predictions(file, format, blocks, layout)
            headers = prediction_headers(format, rows.X.shape[0], rows.warnings)
            return Reply(file.getvalue(), headers=headers)
        if self.is_async:  # otherwise nothing outlasts the request
            store.quotas.require_room(self.owner, 8 * (rows.X.size + count))
        order = Order(
            fit=self.fit_id,
            index=options.target_index if options.point is None else options.point,
            type=options.type,
            times=options.times,
            output_format=format,
            id_column=layout.id_column,
            warnings=list(map(str, layout.warnings)),
        )
        coded = Rows(rows.X, rows.offset, layout.ids)
        job = store.predictions.submit(self.owner, order, coded, seconds, self.request_id)
        return Reply(job.model_dump_json().encode(), job.id)


def _check_size(count: int, format: OutputFormat, store: Store) -> None:
    limit = "max_json_bytes" if format == "json" else "max_body_bytes"
    if count * _BYTES_PER_NUMBER > (most := getattr(store.settings, limit)):
        other = ", or ask for CSV or Parquet" if format == "json" else ""
        raise Refusal(
            413,
            f"{count:,} predictions would pass {most:,} bytes ({limit}). "
            f"Send fewer rows at a time{other}.",
        )


class ScoreRows(BaseModel):
    kind: Literal["score"] = "score"
    owner: str
    fit_id: str
    options: ScoreQuery

    def is_slow(self, store: Store, body: Body) -> bool:
        """A file is not read yet, so it is taken to have an entry for every two bytes."""
        given, options = named_dataset(store, self.owner, body.source, self.options)
        model = options.fitted(store, self.owner, self.fit_id)
        rows, entries = body.size // (2 * model.n_inputs) + 1, body.size // 2
        if isinstance(given, Dataset):
            rows, entries = given.n_samples, given.nbytes // 8
        return estimate_prediction_seconds(model, rows, entries) > _SLOW_SCORE_SECONDS

    def perform(self, store: Store, source: Source) -> Reply:
        given, options = named_dataset(store, self.owner, source, self.options)
        model = options.fitted(store, self.owner, self.fit_id)
        expected = expected_rows(store, self.owner, self.fit_id, model)
        limits = ReadLimits.from_settings(store.settings, store.vault.room())
        score = score_source(model, given, expected, options, limits, options.target_index)
        return Reply(score.model_dump_json(exclude_unset=True).encode())
