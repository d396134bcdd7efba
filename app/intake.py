"""The blocking work of predicting and scoring rows.

Each task is plain JSON and answers with plain bytes, so that `app.isolation` can run it in a
thread or in a process of its own.
"""

import io
from typing import Literal

from pydantic import BaseModel

from ssnfit.app.bodies import Source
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
from ssnfit.store.dataset import Dataset
from ssnfit.store.service import Store

_BYTES_PER_NUMBER = 20  # as text


class Predict(BaseModel):
    kind: Literal["predict"] = "predict"
    owner: str
    fit_id: str
    options: PredictQuery
    accepted: OutputFormat = "json"

    def perform(self, store: Store, source: Source) -> Reply:
        given, options = named_dataset(store, self.owner, source, self.options)
        model = options.fitted(store, self.owner, self.fit_id)
        model.require_type(options.type)
        limits = ReadLimits.from_settings(store.settings)
        how = expected_rows(store, self.owner, self.fit_id, model), options, limits
        if isinstance(given, Dataset):
            rows = dataset_rows(given, *how, options.id_column)
        else:
            rows = read_rows(given, *how, options.id_column)
        count = rows.X.shape[0] * len(model.intercepts)
        if count * _BYTES_PER_NUMBER > limits.max_json_bytes:
            raise Refusal(
                413,
                f"{count:,} predictions would pass {limits.max_json_bytes:,} bytes "
                "(max_json_bytes). Send fewer rows at a time.",
            )
        format, file = options.output_format or self.accepted, io.BytesIO()
        blocks = predict_blocks(model, rows.X, rows.offset, options.type)
        write_predictions(file, format, blocks, layout_of(model, rows, options.type))
        headers = prediction_headers(format, rows.X.shape[0], rows.warnings)
        return Reply(file.getvalue(), headers=headers)


class ScoreRows(BaseModel):
    kind: Literal["score"] = "score"
    owner: str
    fit_id: str
    options: ScoreQuery

    def perform(self, store: Store, source: Source) -> Reply:
        given, options = named_dataset(store, self.owner, source, self.options)
        model = options.fitted(store, self.owner, self.fit_id)
        expected = expected_rows(store, self.owner, self.fit_id, model)
        limits = ReadLimits.from_settings(store.settings)
        score = score_source(model, given, expected, options, limits, options.target_index)
        return Reply(score.model_dump_json(exclude_unset=True).encode())
