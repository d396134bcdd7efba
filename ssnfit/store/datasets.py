"""Stored datasets: a record in Redis, a blob for X and y, and a blob for the labels."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from scipy import sparse

from ssnfit.schema.catalog import LONGEST_NAME
from ssnfit.schema.records import ConvolutionInfo, DatasetInfo, Page
from ssnfit.schema.validation import Record
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.bundle import Bundle, require_version
from ssnfit.store.compaction import compacted, is_compact
from ssnfit.store.database import RECORD_FORMAT, Database
from ssnfit.store.dataset import Blur, Dataset, Dictionaries
from ssnfit.store.errors import NotFound, Unavailable
from ssnfit.store.labels import Labels
from ssnfit.store.quotas import Quotas
from ssnfit.store.vault import Vault


class StoredDataset(Record):
    """A fit keeps its own copy of this, so it does not depend on the dataset's record."""

    info: DatasetInfo
    matrix_blob: str
    labels_blob: str


class Datasets:
    def __init__(self, database: Database, vault: Vault, quotas: Quotas) -> None:
        self._database = database
        self._vault = vault
        self._quotas = quotas
        # Blobs never change, so this cache is never stale.
        self._labels = functools.lru_cache(maxsize=16)(
            lambda blob: Labels.from_bundle(vault.open(blob))
        )

    def put(
        self,
        owner: str,
        data: Dataset,
        name: str | None = None,
        reading: Mapping[str, Any] | None = None,
    ) -> tuple[StoredDataset, bool]:
        """Store a dataset durably. The flag is False if the owner already had it.

        An upload has a `reading`, and its name and labels take the place of earlier ones.
        """
        dataset_id = data.content_id()
        found = self._database.call("get_dataset", owner=owner, id=dataset_id, touch=1)
        known = _decode(found)
        if known is not None and reading is None:
            return known, False
        targets = (reading or {}).get("target", ())
        target = targets[0][:LONGEST_NAME] if len(targets) == 1 else None
        compact = replace(data, X=compacted(data.X, self._vault.room())) if known is None else data
        info = describe(dataset_id, compact).model_copy(update={"name": name, "target": target})
        if known is not None:
            revised = self._revise(owner, found[1], info, self._put_labels(data, reading))
            if revised is not None:  # or it was deleted meanwhile
                return revised, False
        self._quotas.require_room(owner, compact.nbytes, dataset_id)
        matrix = Bundle({}, compact.matrix_arrays | {"y": data.y})
        # An earlier release would fit every target to a stack's first, and take bytes for doubles.
        if data.stack is not None or is_compact(compact.X):
            matrix = replace(matrix, version=3)
        stored = StoredDataset(
            info=info,
            matrix_blob=self._vault.put(matrix),
            labels_blob=self._put_labels(data, reading),
        )
        outcome, record = self._database.call(
            "add_dataset",
            owner=owner,
            dataset=dataset_id,
            record=stored.model_dump_json(),
            matrix=stored.matrix_blob,
            labels=stored.labels_blob,
            bytes=compact.nbytes,
            quota=self._quotas.stored_bytes(owner),
        )
        if outcome == b"over_quota":  # other uploads took the room meanwhile
            raise self._quotas.too_many_bytes(owner, record, compact.nbytes)
        if record is None or (added := _decode(record)) is None:
            raise Unavailable("The same data was being deleted. Try again.")
        return added, outcome == b"created"

    def get(self, owner: str, dataset_id: str) -> StoredDataset:
        stored = _decode(self._database.call("get_dataset", owner=owner, id=dataset_id))
        if stored is None:
            raise no_such_dataset(dataset_id)
        return stored

    def page(self, owner: str, limit: int = 100, cursor: int | None = None) -> Page[DatasetInfo]:
        """Newest first."""
        total, next_cursor, records = self._database.call(
            "list_datasets", owner=owner, limit=limit, cursor=cursor
        )
        items = [stored.info for stored in map(_decode, records) if stored is not None]
        return Page[DatasetInfo](items=items, total=total, next_cursor=next_cursor.decode() or None)

    def delete(self, owner: str, dataset_id: str) -> None:
        """Fits that were accepted still run, and finished ones still predict."""
        if not self._database.call("delete_dataset", owner=owner, id=dataset_id):
            raise no_such_dataset(dataset_id)

    def labels(self, stored: StoredDataset) -> Labels:
        """Names, coding and weights, without fetching the matrix."""
        return self._labels(stored.labels_blob)

    def reading(self, stored: StoredDataset) -> dict[str, Any]:
        """How its file was read. Empty for data in a fit's request, and from earlier releases."""
        return dict(self._vault.open(stored.labels_blob).meta.get("reading", {}))

    def with_all_labels(self, stored: StoredDataset) -> StoredDataset:
        """Early releases stored no medians, so their fits need the matrix to fill gaps."""
        if self.labels(stored).medians is not None:
            return stored
        return stored.model_copy(update={"labels_blob": self._put_labels(self.load(stored), None)})

    def load(self, stored: StoredDataset) -> Dataset:
        """The whole dataset, as read-only memory maps."""
        info, labels = stored.info, self.labels(stored)
        arrays = self._vault.open(stored.matrix_blob).arrays
        if info.sparse:
            # Filled in afterwards, because the constructor may copy index arrays.
            X = sparse.csc_array((info.n_samples, info.n_features))
            X.data, X.indices, X.indptr = arrays["data"], arrays["indices"], arrays["indptr"]
            X.has_canonical_format = True
        elif (convolution := info.convolution) is not None:
            X = Blur(arrays["kernel"], tuple(convolution.shape), convolution.boundary)
        elif "packed" in arrays:
            X = Genotypes.from_arrays(arrays, info.n_samples)
        else:
            X = arrays["X"]
        data = labels.dataset(X, arrays["y"])
        if "dictionaries" not in arrays:
            return data
        return replace(data, stack=Dictionaries(*map(arrays.__getitem__, Dictionaries._fields)))

    def _put_labels(self, data: Dataset, reading: Mapping[str, Any] | None) -> str:
        bundle = Labels.of(data).to_bundle()
        meta = {**bundle.meta, "reading": reading} if reading else bundle.meta
        return self._vault.put(replace(bundle, meta=meta))

    def _revise(
        self, owner: str, record: bytes, info: DatasetInfo, labels_blob: str
    ) -> StoredDataset | None:
        known = StoredDataset.model_validate_json(record)
        changes = {
            "name": info.name or known.info.name,
            "target": info.target or known.info.target,
            "classes": info.classes,  # the first release kept none
        }
        info = known.info.model_copy(update=changes)
        revised = known.model_copy(update={"info": info, "labels_blob": labels_blob})
        if revised == known:
            return known
        return _decode(
            self._database.call(
                "revise_dataset",
                owner=owner,
                id=info.id,
                earlier=record,
                record=revised.model_dump_json(),
                matrix=revised.matrix_blob,
                labels=labels_blob,
            )
        )


def no_such_dataset(dataset_id: str) -> NotFound:
    return NotFound(
        f"There is no dataset {dataset_id[:80]!r}. It may have been deleted or have expired; "
        "upload it again."
    )


def _decode(fields: list[bytes | None]) -> StoredDataset | None:
    version, record = fields
    if version is None or record is None:
        return None
    require_version(int(version), RECORD_FORMAT)
    return StoredDataset.model_validate_json(record)


def describe(dataset_id: str, data: Dataset) -> DatasetInfo:
    blur = data.blur
    return DatasetInfo(
        id=dataset_id,
        n_samples=data.n_samples,
        n_features=data.n_features,
        n_targets=data.n_targets,
        sparse=data.is_sparse,
        weighted=data.weights is not None,
        offset=data.coding.offset,
        exposure=data.coding.exposure,
        fold_column=data.coding.fold_column,
        status=data.coding.status,
        strata=data.coding.strata,
        n_fold_groups=data.n_fold_groups,
        classes=data.classes,
        convolution=None if blur is None else _describe_blur(blur),
        target_shape=list(data.coding.target_shape or ()) or None,
        n_entries=int(data.X.size if blur is None else blur.kernel.size),
        size_bytes=data.nbytes,
        created_at=datetime.now(UTC),
    )


def _describe_blur(blur: Blur) -> ConvolutionInfo:
    shape, kernel_shape = list(blur.image_shape), list(blur.kernel.shape)
    return ConvolutionInfo(shape=shape, kernel_shape=kernel_shape, boundary=blur.boundary)
