"""The blocking work of storing a dataset and of submitting a fit.

Each task is plain JSON and answers with plain bytes, so that `app.isolation` can run it in a
thread or in a process of its own.
"""

from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from ssnfit.app.admission import admit
from ssnfit.app.bodies import Source
from ssnfit.app.dependencies import require_id
from ssnfit.app.magnitudes import check_magnitudes
from ssnfit.app.problems import Refusal, refuse_mistakes
from ssnfit.app.readers import (
    ReadLimits,
    dataset_from_json,
    load_json,
    read_blurred,
    read_dataset,
)
from ssnfit.app.schemas import DatasetQuery, UploadedDataset
from ssnfit.app.sources import Sources
from ssnfit.app.targets import check_target
from ssnfit.schema.catalog import FitNotes, NotedSpec
from ssnfit.schema.records import Fit
from ssnfit.schema.spec import FitSpec
from ssnfit.schema.validation import Mistake, list_mistakes, nearest_name
from ssnfit.store.dataset import Dataset
from ssnfit.store.datasets import describe
from ssnfit.store.idempotency import Idempotency
from ssnfit.store.labels import Labels
from ssnfit.store.service import Store

Part = TypeVar("Part", bound=BaseModel)


class Reply(NamedTuple):
    body: bytes  # JSON, unless `headers` give another type
    id: str = ""  # of the dataset or fit
    created: bool = False
    finished: bool = False
    headers: dict[str, str] | None = None


class Upload(BaseModel):
    kind: Literal["upload"] = "upload"
    owner: str
    options: DatasetQuery
    has_kernel: bool = False  # as the second file
    place: str | None = None  # of a source, which is read and not the body
    y_place: str | None = None

    def perform(self, store: Store, source: Source, y: Source | None = None) -> Reply:
        limits = ReadLimits.from_settings(store.settings, store.vault.room())
        if self.place:
            read = Sources(store).read(self.place, self.y_place, self.options)
        elif self.has_kernel and y is not None:
            read = read_blurred(source, y, self.options, limits)
        else:
            read = read_dataset(source, self.options, limits, y)
        check_magnitudes(read.dataset)
        reading = read.reading.model_dump(mode="json", exclude_defaults=True)
        stored, created = store.datasets.put(
            self.owner, read.dataset, self.options.name or None, reading
        )
        answer = UploadedDataset.of(
            stored.info, Labels.of(read.dataset), reading=read.reading, warnings=read.warnings
        )
        return Reply(to_json(answer), stored.info.id, created)


class Submit(BaseModel):
    kind: Literal["submit"] = "submit"
    owner: str
    request_id: str
    idempotency_key: str | None
    dry_run: bool = False

    def perform(self, store: Store, source: Source) -> Reply:
        spec, notes, data = _read_fit_request(
            source, ReadLimits.from_settings(store.settings, store.vault.room())
        )
        idempotency = None
        if self.idempotency_key is not None and not self.dry_run:
            dataset_id = data if isinstance(data, str) else data.content_id()
            idempotency = Idempotency.of(self.idempotency_key, dataset_id, spec, notes)
            # Before the checks: the promise stands even if the dataset has been deleted since.
            if earlier := store.fits.replay(self.owner, idempotency):
                return _fit_reply(earlier, created=False)
        if isinstance(data, str):
            stored = store.datasets.get(self.owner, data)
            labels = store.datasets.labels(stored)
            estimate = admit(spec, stored.info, labels, store.settings, self.owner)
            check_target(spec, labels, lambda: store.datasets.load(stored).y)
            if spec.polynomial_degree > 1:  # the upload checked degree 1
                check_magnitudes(store.datasets.load(stored), spec.polynomial_degree)
        else:
            labels, y = Labels.of(data), data.y
            estimate = admit(spec, describe("", data), labels, store.settings, self.owner)
            check_target(spec, labels, lambda: y)
            check_magnitudes(data, spec.polynomial_degree)
        if self.dry_run:
            return Reply(to_json(estimate))
        if not isinstance(data, str):
            stored, _ = store.datasets.put(self.owner, data)
        fit, created = store.fits.submit(
            self.owner,
            stored,
            spec.model_copy(update={"timeout_seconds": estimate.timeout_seconds}),
            estimate.points,
            notes=notes,
            idempotency=idempotency,
            request_id=self.request_id,
        )
        return _fit_reply(fit, created)


def _read_fit_request(
    source: Source, limits: ReadLimits
) -> tuple[FitSpec, FitNotes, str | Dataset]:
    fields: Any = load_json(source if isinstance(source, bytes) else source.read_bytes(), limits)
    if not isinstance(fields, dict):
        raise Refusal(422, 'The body must be a JSON object, like {"dataset": "ID", "l1": 0.1}.')
    data = fields.pop("dataset", None)
    if data is None and (misspelt := nearest_name("dataset", set(fields) - _SPEC_FIELDS)):
        raise refuse_mistakes([Mistake(misspelt[:80], "unknown field; did you mean dataset?")])
    try:
        request = NotedSpec.model_validate(fields)
    except ValidationError as error:
        raise refuse_mistakes(list_mistakes(error)) from None
    spec, notes = _part(FitSpec, request), _part(FitNotes, request)
    if isinstance(data, str):
        return spec, notes, require_id(data, "dataset")
    if isinstance(data, dict) or (isinstance(data, list) and data and isinstance(data[0], dict)):
        return spec, notes, dataset_from_json(data, limits)
    expected = 'the id that POST /v1/datasets returned, or {"X": rows, "y": values}'
    verb = "is required:" if data is None else "must be"
    raise refuse_mistakes([Mistake("dataset", f"{verb} {expected}")])


_SPEC_FIELDS = {*NotedSpec.model_fields, *FitSpec.hints}


def _part(kind: type[Part], request: NotedSpec) -> Part:
    values = {name: getattr(request, name) for name in kind.model_fields}
    return kind.model_construct(request.model_fields_set & values.keys(), **values)


def _fit_reply(fit: Fit, created: bool) -> Reply:
    return Reply(to_json(fit), fit.id, created, fit.is_final)
