"""Predictions that run on the workers, as the API sees them."""

import mmap
import uuid
from typing import Any

from ssnfit.config.settings import Settings
from ssnfit.schema.records import Page, PredictionJob
from ssnfit.store.bundle import require_version
from ssnfit.store.database import PREDICTION_FORMAT, Database, as_fields
from ssnfit.store.errors import NotFound, WrongState
from ssnfit.store.fits import Fields, expiry, job_fields
from ssnfit.store.prediction_input import Order, Rows
from ssnfit.store.queue import job_arguments, queue_for
from ssnfit.store.quotas import Quotas
from ssnfit.store.vault import Vault, blob_of


class Predictions:
    def __init__(
        self, database: Database, vault: Vault, quotas: Quotas, settings: Settings
    ) -> None:
        self._database = database
        self._vault = vault
        self._quotas = quotas
        self._settings = settings

    def submit(
        self, owner: str, order: Order, rows: Rows, estimated_seconds: float, request_id: str = ""
    ) -> PredictionJob:
        """Queue one, durably. It takes its turn among the owner's fits."""
        self._vault.blobs.require_space_for_records()
        packed_rows = self._vault.pack(rows.to_bundle())
        outcome, record = self._call(
            "submit_prediction",
            owner,
            id=uuid.uuid4().hex,
            format=PREDICTION_FORMAT,
            order=order.model_dump_json(),
            spec=packed_rows,
            spec_blob=blob_of(packed_rows),
            total=rows.X.shape[0],
            timeout=self.time_limit(owner),
            request_id=request_id,
            queue=queue_for(estimated_seconds, self._settings),
            **self._quotas.job_arguments(owner),
            **job_arguments(self._database.redis),
        )
        self._quotas.raise_if_refused(owner, outcome)
        return self._job(as_fields(record))

    def time_limit(self, owner: str) -> float:
        longest = self._settings.max_prediction_seconds
        return min(longest, self._quotas.timeout_seconds(owner) or longest)

    def get(self, owner: str, prediction_id: str) -> PredictionJob:
        return self._job(self._fields(owner, prediction_id))

    def open(self, owner: str, prediction_id: str) -> mmap.mmap:
        """Its file, which stays readable after the prediction is deleted."""
        blob = self._fields(owner, prediction_id).get("result_blob")
        if blob is None:
            raise WrongState("The prediction has not succeeded.")
        return self._vault.blobs.open(blob.decode())

    def page(self, owner: str, limit: int = 100, cursor: int | None = None) -> Page[PredictionJob]:
        """Newest first."""
        total, rest, records = self._call("list_predictions", owner, limit=limit, cursor=cursor)
        items = [self._job(as_fields(record)) for record in records]
        return Page[PredictionJob](items=items, total=total, next_cursor=rest.decode() or None)

    def delete(self, owner: str, prediction_id: str) -> None:
        """Stops it too."""
        if not self._call("delete_fit", owner, id=prediction_id):
            raise _no_such_prediction(prediction_id)

    def _fields(self, owner: str, prediction_id: str) -> Fields:
        record = self._call("get_prediction", owner, id=prediction_id)
        if record is None:
            raise _no_such_prediction(prediction_id)
        return as_fields(record)

    def _job(self, fields: Fields) -> PredictionJob:
        require_version(int(fields["format"]), PREDICTION_FORMAT)
        order = Order.model_validate_json(fields["order"])
        expires_at = expiry(fields.get("finished_at"), self._settings.prediction_retention_days)
        return PredictionJob(
            **job_fields(fields) | {"expires_at": expires_at},
            fit=order.fit,
            output_format=order.output_format,
            warnings=order.warnings,
        )

    def _call(self, command: str, owner: str, **arguments: Any) -> Any:
        return self._database.call(command, kind="prediction", owner=owner, **arguments)


def _no_such_prediction(prediction_id: str) -> NotFound:
    return NotFound(
        f"There is no prediction {prediction_id[:80]!r}. It may have been deleted or have expired."
    )
