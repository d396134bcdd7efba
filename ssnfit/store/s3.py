"""Blobs in S3-compatible storage, with a bounded local cache to memory-map them from."""

import contextlib
import mmap
import os
import threading
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError

from ssnfit.config.settings import MIB, Settings
from ssnfit.store.blobs import FolderBlobs
from ssnfit.store.errors import Misconfigured, Unavailable, Unreadable
from ssnfit.store.s3_faults import s3_errors

# When S3 hangs, it holds this many of a process's threads. Others give up after a short wait.
CALLS_AT_ONCE = 16
_TURN_SECONDS = 2


class S3Blobs(FolderBlobs):
    """The folder is only a cache here. Credentials come from boto3's usual sources."""

    def __init__(self, url: str, settings: Settings) -> None:
        super().__init__(settings.data_dir / "cache", settings)
        self._bucket, prefix = _split(url)
        self._prefix = f"{prefix.strip('/')}/" if prefix.strip("/") else ""
        self._cache_bytes = settings.blob_cache_bytes
        self._client = _connect(settings)
        self._calls = threading.BoundedSemaphore(CALLS_AT_ONCE)

    def has_space(self, size: int) -> bool:
        """The cache gives way when the disk is smaller than its bound."""
        if not super().has_space(size):
            for _, _, path in self._cached():
                path.unlink(missing_ok=True)
                if super().has_space(size):
                    break
        return super().has_space(size)

    def put(self, blob: str, staged: Path) -> None:
        # `upload_file` would wrap the server's answer in an error that sometimes loses it.
        with self._calling(blob), staged.open("rb") as file:
            self._client.upload_fileobj(file, self._bucket, self._prefix + blob)
        self._cache(blob, staged)

    def open(self, blob: str) -> mmap.mmap:
        while (mapped := self._map(blob)) is None:  # again, if another process evicted it
            with (
                contextlib.closing(self._download(blob)) as chunks,  # frees its turn on a full disk
                self.staged(chunks) as (found, staged),
            ):
                if found != blob:
                    raise Unreadable(f"Blob {blob} is damaged: its content has another hash.")
                self._cache(blob, staged)
        with contextlib.suppress(FileNotFoundError):
            os.utime(self.folder / blob, (time.time(),) * 2)  # this orders the evictions
        return mapped

    def delete(self, blob: str) -> None:
        with self._calling(blob):
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + blob)
        super().delete(blob)

    @contextlib.contextmanager
    def _calling(self, blob: str) -> Iterator[None]:
        if not self._calls.acquire(timeout=_TURN_SECONDS):
            raise Unavailable("The S3 blob store is slow to answer. Try again in a moment.")
        try:
            with s3_errors(blob):
                yield
        finally:
            self._calls.release()

    def _download(self, blob: str) -> Generator[bytes]:
        with self._calling(blob):
            yield from _download(self._client, self._bucket, self._prefix + blob)

    def _cache(self, blob: str, staged: Path) -> None:
        """Evict the least recently used blobs to make room. One oversized blob is let in."""
        room = self._cache_bytes - staged.stat().st_size
        for _, size, path in reversed(self._cached()):
            room -= size
            if room < 0:
                path.unlink(missing_ok=True)
        staged.replace(self.folder / blob)

    def _cached(self) -> list[tuple[int, int, Path]]:
        """(time of last use, size, path), oldest first."""
        cached = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                cached.append((status.st_mtime_ns, status.st_size, path))
        return sorted(cached)


class S3Objects:
    """Files that are read as a dataset's source, by addresses such as s3://bucket/key."""

    def __init__(self, settings: Settings) -> None:
        self._client = _connect(settings)

    def find(self, address: str) -> str | None:
        """The address if it is a file's, with a slash if it is a folder's, and otherwise None."""
        bucket, key = _split(address)
        with s3_errors(address):
            for prefix in [key, f"{key}/"] if key else [""]:
                found = self._client.list_objects_v2(Bucket=bucket, Prefix=prefix, MaxKeys=1)
                for each in found.get("Contents", ()):
                    if each["Key"] == key:
                        return address
                    if prefix != key or not key:
                        return f"{address}/"
        return None

    def names(self, folder: str) -> Iterator[str]:
        bucket, prefix = _split(folder)
        pages = self._client.get_paginator("list_objects_v2")
        with s3_errors(folder):
            for page in pages.paginate(Bucket=bucket, Prefix=prefix, Delimiter="/"):
                yield from (each["Key"].removeprefix(prefix) for each in page.get("Contents", ()))

    def download(self, address: str) -> Generator[bytes]:
        with s3_errors(address):
            yield from _download(self._client, *_split(address))


def _split(address: str) -> tuple[str, str]:
    bucket, _, key = address.removeprefix("s3://").partition("/")
    return bucket, key


def _download(client: Any, bucket: str, key: str) -> Generator[bytes]:
    with contextlib.closing(client.get_object(Bucket=bucket, Key=key)["Body"]) as body:
        yield from body.iter_chunks(MIB)


def _connect(settings: Settings) -> Any:
    # Many S3-compatible servers reject the checksums that boto3 would add to every upload. A blob's
    # name is its checksum, and each download is held to it.
    checksums = {
        option: os.environ.get(f"AWS_{option.upper()}") or "when_required"
        for option in ("request_checksum_calculation", "response_checksum_validation")
    }
    config = Config(
        connect_timeout=min(5, settings.s3_timeout_seconds),
        read_timeout=settings.s3_timeout_seconds,
        retries={"mode": "standard", "total_max_attempts": 2},
        max_pool_connections=2 * CALLS_AT_ONCE,
        **checksums,
    )
    try:
        # A session of its own, since a forked process must not share its parent's connections.
        return boto3.Session().client("s3", endpoint_url=settings.s3_endpoint_url, config=config)
    except (BotoCoreError, ValueError) as error:
        raise Misconfigured(f"The settings for S3 are wrong: {error}") from error
