"""Bundles kept as blobs that Redis knows of, and the collection of those that nothing holds."""

import logging
import time
from collections.abc import Iterable

from ssnfit.config.settings import MIB, Settings
from ssnfit.solver.base.room import Room
from ssnfit.store.blobs import FolderBlobs
from ssnfit.store.bundle import Bundle
from ssnfit.store.database import RETRY_SECONDS, TIMEOUT_SECONDS, Database
from ssnfit.store.errors import Misconfigured, Unavailable

# A new blob is safe from the collector for this long, which covers a slow upload to S3.
UPLOAD_SECONDS = 3600
_REFERENCE = b"blob:"

log = logging.getLogger(__name__)


class Vault:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self.blobs = _open_blobs(settings)

    def room(self, most_bytes: int = 128 * MIB) -> Room:
        """For arrays, of which a larger one goes in a scratch file."""
        return Room(most_bytes, self.blobs.scratch, self._settings.min_free_bytes)

    def put(self, bundle: Bundle) -> str:
        """Store a bundle durably. It is collected unless a record comes to hold it."""
        return self.put_file(bundle.chunks())

    def put_file(self, chunks: Iterable[bytes | memoryview]) -> str:
        """The same for bytes that users download as they are."""
        with self.blobs.staged(chunks) as (blob, staged):
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while not self._database.call(
                "announce_blob", blob=blob, bytes=staged.stat().st_size, seconds=UPLOAD_SECONDS
            ):
                if time.monotonic() > deadline:
                    raise Unavailable("The same data is being deleted. Try again in a moment.")
                time.sleep(RETRY_SECONDS)
            self.blobs.put(blob, staged)
        return blob

    def open(self, blob: str) -> Bundle:
        return Bundle.read(self.blobs.open(blob))

    def pack(self, bundle: Bundle) -> bytes:
        """A value to keep in Redis: the bundle itself if it is small, else its blob's name."""
        limit = self._settings.inline_bytes
        if bundle.array_bytes <= limit and len(inline := bundle.to_bytes()) <= limit:
            return inline
        return reference_to(self.put(bundle))

    def unpack(self, packed: bytes) -> Bundle:
        blob = blob_of(packed)
        return Bundle.read(packed) if blob is None else self.open(blob)

    def collect_one(self) -> bool:
        """Delete a blob that nothing holds. False if there is none, or it cannot be deleted."""
        blob = self._database.call("condemn_blob", grace=self._settings.blob_grace_seconds)
        if blob is None:
            return False
        try:
            self.blobs.delete(blob.decode())
        except Misconfigured as error:
            log.warning("cannot delete a blob", extra={"blob": blob.decode(), "reason": str(error)})
            self._database.call("spare_blob", blob=blob)
            return False
        self._database.call("forget_blob", blob=blob)
        return True


def reference_to(blob: str) -> bytes:
    return _REFERENCE + blob.encode()


def blob_of(packed: bytes) -> str | None:
    """The blob that a packed bundle needs, if any."""
    return packed.removeprefix(_REFERENCE).decode() if packed.startswith(_REFERENCE) else None


def _open_blobs(settings: Settings) -> FolderBlobs:
    if settings.s3_url is None:
        return FolderBlobs(settings.data_dir / "blobs", settings)
    try:
        from ssnfit.store.s3 import S3Blobs
    except ImportError as error:
        raise Unavailable("Blobs in S3 need boto3: pip install 'ssnfit[s3]'.") from error
    return S3Blobs(settings.s3_url, settings)
