"""Fits, as the API sees them: submit, read, list, change, cancel and delete."""

import contextlib
import json
import uuid
from typing import Any

from pydantic import ValidationError

from ssnfit.config.settings import DAY, MIB, Settings
from ssnfit.schema.catalog import FitFilter, FitNotes
from ssnfit.schema.records import Fit, FitError, FitSummary, Page, Progress
from ssnfit.schema.spec import FitSpec
from ssnfit.schema.validation import list_mistakes
from ssnfit.store.bundle import Bundle, require_version
from ssnfit.store.database import RECORD_FORMAT, Database, as_fields
from ssnfit.store.datasets import Datasets, StoredDataset, no_such_dataset
from ssnfit.store.errors import (
    IdempotencyConflict,
    NotFound,
    StoreError,
    Unreadable,
    WrongState,
)
from ssnfit.store.fit_search import find_fits
from ssnfit.store.headlines import figures_of, subject_of
from ssnfit.store.idempotency import Idempotency
from ssnfit.store.queue import job_arguments, queue_for
from ssnfit.store.quotas import Quotas
from ssnfit.store.results import FitResult
from ssnfit.store.sizing import Units, estimate_seconds
from ssnfit.store.vault import Vault, blob_of

Fields = dict[str, bytes]
_BULKY_BYTES = 4 * MIB  # stored; as JSON, about a tenth of a second's work
_BULKY_NONZEROS = 250_000
_NEVER = 1e10  # the year 2286; Pydantic takes a much later time for milliseconds


class Fits:
    def __init__(
        self,
        database: Database,
        vault: Vault,
        datasets: Datasets,
        quotas: Quotas,
        settings: Settings,
    ) -> None:
        self._database = database
        self._vault = vault
        self._datasets = datasets
        self._quotas = quotas
        self._settings = settings

    def submit(
        self,
        owner: str,
        dataset: StoredDataset,
        spec: FitSpec,
        points: int,
        *,
        notes: FitNotes | None = None,
        idempotency: Idempotency | None = None,
        request_id: str | None = None,
    ) -> tuple[Fit, bool]:
        """Record and queue a checked fit in one transaction. The flag is False for a replay.

        `points` is what `solver.check` returned.
        """
        self._vault.blobs.require_space_for_records()
        # Defaults are stored too, so that a later release's defaults cannot change an old fit.
        # The checks of the model tell a loss that was chosen from one that was left to the default.
        bundle = Bundle(spec.model_dump(mode="json", exclude={"loss"} - spec.model_fields_set))
        self._quotas.require_room(owner, len(bundle.to_bytes()))
        packed_spec = self._vault.pack(bundle)
        if notes and notes.keep:
            dataset = self._datasets.with_all_labels(dataset)
        outcome, record = self._database.call(
            "submit_fit",
            id=uuid.uuid4().hex,
            owner=owner,
            request_id=request_id,
            dataset=dataset.info.id,
            dataset_record=dataset.model_dump_json(),
            matrix=dataset.matrix_blob,
            labels=dataset.labels_blob,
            spec=packed_spec,
            spec_blob=blob_of(packed_spec),
            timeout=spec.timeout_seconds,
            points=points,
            total=Units.of(dataset.info, spec, points).total,
            queue=queue_for(estimate_seconds(dataset.info, spec, points), self._settings),
            subject=subject_of(dataset.info, spec),
            **_as_arguments(notes or FitNotes()),
            **(idempotency.as_arguments() if idempotency else {}),
            **self._quotas.job_arguments(owner),
            **job_arguments(self._database.redis),
        )
        self._quotas.raise_if_refused(owner, outcome)
        if outcome == b"collected":
            raise no_such_dataset(dataset.info.id)
        if outcome == b"created":
            return Fit(**self._summary(as_fields(record)), spec=spec, result=None), True
        return self._replayed(record), False

    def replay(self, owner: str, idempotency: Idempotency) -> Fit | None:
        """The fit that this key already made, even if its dataset is gone by now."""
        found = self._database.call("replay_fit", owner=owner, **idempotency.as_arguments())
        return None if found is None else self._replayed(found[1])

    def get(self, owner: str, fit_id: str) -> Fit:
        return self._fit(self._fields("get_fit", owner, fit_id))

    def summary(self, owner: str, fit_id: str) -> FitSummary:
        """The status and progress alone, which is cheap whatever the size of the fit."""
        return FitSummary(**self._summary(self._fields("get_summary", owner, fit_id)))

    def result(self, owner: str, fit_id: str) -> FitResult:
        fields = self._fields("get_fit", owner, fit_id)
        fit = FitSummary(**self._summary(fields))
        if fit.status != "succeeded":
            advice = "" if fit.is_final else " Wait until it has succeeded."
            raise WrongState(f"The fit has no result: its status is {fit.status}.{advice}")
        return self._result(fields, read_spec(self._vault, fields["spec"]))

    def is_bulky(self, owner: str, fit_id: str) -> bool:
        """Whether its spec, or one of its models, makes a reply that is slow to build."""
        spec_bytes, result_bytes = self._database.call("get_blob_sizes", owner=owner, id=fit_id)
        if spec_bytes > _BULKY_BYTES or result_bytes <= _BULKY_BYTES:
            return bool(spec_bytes > _BULKY_BYTES)
        is_listed = self.dataset(owner, fit_id).info.convolution is None
        return is_listed and self.result(owner, fit_id).column("nnz").max() > _BULKY_NONZEROS

    def dataset(self, owner: str, fit_id: str) -> StoredDataset:
        """The fit's own copy of the record. Once the fit has ended, only its labels are sure."""
        return _dataset_of(self._fields("get_fit", owner, fit_id))

    def page(
        self,
        owner: str,
        limit: int = 100,
        cursor: int | None = None,
        wanted: FitFilter | None = None,
    ) -> Page[FitSummary]:
        """Newest first."""
        total, next_cursor, records = self._list(owner, limit, cursor, wanted or FitFilter())
        listed = list(map(as_fields, records))
        with contextlib.suppress(StoreError):  # the list matters more than its old fits' figures
            for fields in listed:
                self._add_headline(owner, fields)
        items = [FitSummary(**self._summary(fields)) for fields in listed]
        return Page[FitSummary](items=items, total=total, next_cursor=next_cursor.decode() or None)

    def update(self, owner: str, fit_id: str, notes: FitNotes) -> FitSummary:
        """Changes the notes that were given, and leaves the others."""
        changes = _as_arguments(notes) | (self._labels_to_keep(owner, fit_id) if notes.keep else {})
        fields = self._fields("update_fit", owner, fit_id, **changes)
        self._add_headline(owner, fields)
        return FitSummary(**self._summary(fields))

    def cancel(self, owner: str, fit_id: str) -> Fit:
        """The fit is cancelled on return, unless it had already ended: look at its status."""
        return self._fit(self._fields("cancel_fit", owner, fit_id))

    def delete(self, owner: str, fit_id: str) -> None:
        """Stops the fit too, if it has not ended."""
        if not self._database.call("delete_fit", owner=owner, id=fit_id):
            raise _no_such_fit(fit_id)

    def _list(self, owner: str, limit: int, cursor: int | None, wanted: FitFilter) -> Any:
        given = wanted.model_dump(include=set(FitFilter.model_fields), exclude_defaults=True)
        if len(wanted.status) <= 1 and given.keys() <= {"status"}:  # these have an index
            status = next(iter(wanted.status), None)
            return self._database.call(
                "list_fits", owner=owner, limit=limit, cursor=cursor, status=status
            )
        found = find_fits(self._database, owner, wanted)
        rest = [(position, id_) for position, id_ in found if cursor is None or position < cursor]
        ids = " ".join(id_ for _, id_ in rest[:limit])
        next_cursor = b"%d" % rest[limit - 1][0] if len(rest) > limit else b""
        return len(found), next_cursor, self._database.call("read_listed", owner=owner, ids=ids)

    def _add_headline(self, owner: str, summary: Fields) -> None:
        """Migrates the record of an earlier release, which wrote no headline."""
        if "subject" in summary and ("figures" in summary or summary["status"] != b"succeeded"):
            return
        fit_id = summary["id"].decode()
        with contextlib.suppress(NotFound, Unreadable):
            fields = self._fields("get_fit", owner, fit_id)
            spec = read_spec(self._vault, fields["spec"])
            headline = _headline(fields, spec, self._result_if_any(fields, spec))
            summary |= headline
            self._fields("update_fit", owner, fit_id, **headline)

    def _labels_to_keep(self, owner: str, fit_id: str) -> dict[str, str]:
        """Labels with which the fit can do without its dataset, if its own cannot."""
        own = self.dataset(owner, fit_id)
        if self._datasets.labels(own).medians is None:
            with contextlib.suppress(NotFound):
                matrix = self._datasets.get(owner, own.info.id).matrix_blob
                kept = self._datasets.with_all_labels(
                    own.model_copy(update={"matrix_blob": matrix})
                )
                record = own.model_copy(update={"labels_blob": kept.labels_blob})
                return {"labels": kept.labels_blob, "dataset_record": record.model_dump_json()}
        return {}

    def _fields(self, command: str, owner: str, fit_id: str, **arguments: str | bytes) -> Fields:
        record = self._database.call(command, owner=owner, id=fit_id, **arguments)
        if record is None:
            raise _no_such_fit(fit_id)
        return as_fields(record)

    def _replayed(self, record: list[bytes] | None) -> Fit:
        if record is None:
            raise IdempotencyConflict(
                "This Idempotency-Key was used with a different request. Use a new key."
            )
        return self._fit(as_fields(record))

    def _fit(self, fields: Fields) -> Fit:
        require_version(int(fields["format"]), RECORD_FORMAT)
        spec = read_spec(self._vault, fields["spec"])
        result = self._result_if_any(fields, spec)
        summary = self._summary(_headline(fields, spec, result) | fields)
        return Fit(
            **summary, spec=spec, result=None if result is None else result.summary(summary["id"])
        )

    def _result_if_any(self, fields: Fields, spec: FitSpec) -> FitResult | None:
        return self._result(fields, spec) if "result" in fields else None

    def _result(self, fields: Fields, spec: FitSpec) -> FitResult:
        labels = self._datasets.labels(_dataset_of(fields))
        return FitResult(self._vault.unpack(fields["result"]), spec, labels)

    def _summary(self, fields: Fields) -> dict[str, Any]:
        require_version(int(fields["format"]), RECORD_FORMAT)
        since = fields.get("released_at") or fields.get("finished_at")
        return {
            **job_fields(fields),
            "dataset": fields["dataset"].decode(),
            "name": fields.get("name", b"").decode() or None,
            "tags": json.loads(fields.get("tags", b"[]")),
            "keep": "keep" in fields,
            "expires_at": None
            if "keep" in fields
            else expiry(since, self._settings.fit_retention_days),
            **json.loads(fields.get("subject", b"{}")),
            **json.loads(fields.get("figures", b"{}")),
        }


def read_spec(vault: Vault, packed: bytes) -> FitSpec:
    """An option that this release does not know is refused: without it, the fit is another."""
    try:
        return FitSpec.model_validate(vault.unpack(packed).meta)
    except ValidationError as error:
        option = list_mistakes(error)[0].field
        raise Unreadable(
            f"This release of ssnfit cannot read the fit's option {option}. Upgrade ssnfit."
        ) from error


def _no_such_fit(fit_id: str) -> NotFound:
    return NotFound(f"There is no fit {fit_id[:80]!r}. It may have been deleted or have expired.")


def job_fields(fields: Fields) -> dict[str, Any]:
    """What the record of any job says of its course."""
    times = ("created_at", "started_at", "finished_at")
    return {
        **{name: fields[name].decode() for name in ("id", "status")},
        **{name: float(fields[name]) if name in fields else None for name in times},
        "progress": Progress(done=int(fields["done"]), total=int(fields["total"])),
        "ahead": int(fields["ahead"]) if "ahead" in fields else None,
        "retries": int(fields["retries"]),
        "error": FitError.model_validate_json(fields["error"]) if "error" in fields else None,
    }


def expiry(since: bytes | None, days: float) -> float | None:
    return min(float(since) + days * DAY, _NEVER) if since and days else None


def _dataset_of(fields: Fields) -> StoredDataset:
    return StoredDataset.model_validate_json(fields["dataset_record"])


def _headline(fields: Fields, spec: FitSpec, result: FitResult | None) -> Fields:
    headline = {"subject": subject_of(_dataset_of(fields).info, spec).encode()}
    return headline if result is None else headline | {"figures": figures_of(result).encode()}


def _as_arguments(notes: FitNotes) -> dict[str, str]:
    stored = {
        "name": notes.name or "",
        "tags": json.dumps(notes.tags) if notes.tags else "",
        "keep": "1" if notes.keep else "",
    }
    return {name: stored[name] for name in notes.model_fields_set}
