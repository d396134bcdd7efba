"""The blocking work of the three requests that bring data: upload, submit and predict.

Each task is plain JSON and answers with plain bytes, so that `app.isolation` can run it in a
thread or in a process of its own.
"""

from functools import partial
from typing import Literal

from pydantic import BaseModel
from pydantic_core import to_json

from ssnfit.app.bodies import Source
from ssnfit.app.predictions import describe_rows, model_of, predict_rows
from ssnfit.app.problems import Refusal
from ssnfit.app.readers import (
    NewRows,
    ReadLimits,
    read_rows,
)
from ssnfit.app.schemas import PredictQuery
from ssnfit.app.submission import Reply
from ssnfit.store.dataset import Floats
from ssnfit.store.errors import NotFound
from ssnfit.store.medians import column_medians
from ssnfit.store.results import FitResult
from ssnfit.store.service import Store

_BYTES_PER_NUMBER = 20  # in JSON
_NUMBERS_PER_BLOCK = 50_000  # encoding holds the GIL, so it goes a few milliseconds at a time


class Predict(BaseModel):
    kind: Literal["predict"] = "predict"
    owner: str
    fit_id: str
    options: PredictQuery

    def perform(self, store: Store, source: Source) -> Reply:
        result = store.fits.result(self.owner, self.fit_id)
        index, limits = self._choose_model(result), ReadLimits.from_settings(store.settings)
        medians = result.labels.medians or partial(self._dataset_medians, store)
        model = model_of(result.labels, medians)
        rows = read_rows(source, model, self.options, limits, self.options.id_column)
        count = rows.X.shape[0] * (len(result) if index is None else 1)
        if count * _BYTES_PER_NUMBER > limits.max_json_bytes:
            raise Refusal(
                413,
                f"{count:,} predictions would pass {limits.max_json_bytes:,} bytes of JSON "
                "(max_json_bytes). Send fewer rows at a time.",
            )
        return Reply(_encode_predictions(predict_rows(result, rows, index), rows))

    def _dataset_medians(self, store: Store) -> Floats:
        """For a fit whose dataset was stored by a release that kept no medians."""
        dataset_id = store.fits.get(self.owner, self.fit_id).dataset
        try:
            return column_medians(store.datasets.load(store.datasets.get(self.owner, dataset_id)).X)
        except NotFound:
            raise Refusal(
                409,
                "This fit has no medians to fill gaps with, and its dataset is gone. Upload the "
                "fitted data again, then repeat this request.",
            ) from None

    def _choose_model(self, result: FitResult) -> int | None:
        point, target = self.options.point, self.options.target_index
        if result.model_index is None and point is not None:
            raise Refusal(422, "point: this fit has several targets, no path; use target_index")
        if result.model_index is not None and target is not None:
            raise Refusal(422, "target_index: this fit has one target; use point for its path")
        return next((i for i in (point, target) if i is not None), result.model_index)


def _encode_predictions(predictions: Floats, read: NewRows) -> bytes:
    rows = max(1, _NUMBERS_PER_BLOCK * len(predictions) // max(1, predictions.size))
    blocks = (predictions[start : start + rows] for start in range(0, len(predictions), rows))
    numbers = b",".join(to_json(block.tolist())[1:-1] for block in blocks)
    return b'{"predictions":[%b],%b' % (numbers, to_json(describe_rows(read))[1:])
