"""Keeps an upload's files for a while, so that they can be read with other options.

Each key has room for one upload, if its quota allows. Redis has its size, and forgets it when a
dataset made from it is deleted. The files are links in the scratch folder, so API processes that
share it share them too.
"""

import asyncio
import contextlib
import hashlib
import os
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from pathlib import Path

from ssnfit.app.bodies import Body, Source
from ssnfit.app.dependencies import Runtime
from ssnfit.app.problems import Refusal
from ssnfit.store.errors import StoreError
from ssnfit.store.service import Store

HELD_SECONDS = 600


@dataclass
class Reading:
    body: Body
    dataset_id: str | None = None  # for the reader to fill in


@contextlib.asynccontextmanager
async def held(
    body: Body, name: str | None, owner: str, runtime: Runtime
) -> AsyncIterator[Reading]:
    """Holds a body under this name or, if the body is empty, gives the one that is held."""
    if name is None:
        yield Reading(body)
        return
    shelf = _Shelf(runtime.store, owner, name)
    try:
        reading = Reading(await runtime.run(shelf.clear if body.size else shelf.borrow, body))
        try:
            yield reading
        finally:
            await runtime.run(shelf.put, reading)
            loop = asyncio.get_running_loop()
            loop.call_later(HELD_SECONDS + 1, loop.run_in_executor, None, shelf.expire)
    finally:
        await runtime.run(shelf.give_back)


def remove_if_forgotten(store: Store, owner: str) -> None:
    if not store.quotas.has_hold(owner):
        _remove_files(store, owner)


def _prefix(owner: str) -> str:
    return f"held-{hashlib.sha256(owner.encode()).hexdigest()[:32]}-"


def _remove_files(store: Store, owner: str) -> None:
    for path in store.settings.scratch_dir.glob(f"{_prefix(owner)}*"):
        path.unlink(missing_ok=True)


class _Shelf:
    def __init__(self, store: Store, owner: str, name: str) -> None:
        self._store, self._owner, self._name = store, owner, name
        self._folder = folder = store.settings.scratch_dir
        self._file, self._y, self._kernel = (
            folder / f"{_prefix(owner)}{name}.{part}" for part in ("file", "y", "kernel")
        )
        self._borrowed: list[Path] = []

    def clear(self, body: Body) -> Body:
        self._store.quotas.drop_hold(self._owner)
        _remove_files(self._store, self._owner)
        return body

    def put(self, reading: Reading) -> None:
        """If this fails, the client sends the file again."""
        body, quotas = reading.body, self._store.quotas
        second = self._kernel if body.is_kernel else self._y
        with contextlib.suppress(OSError, StoreError):
            if not quotas.hold(
                self._owner, self._name, body.size, HELD_SECONDS, reading.dataset_id
            ):
                _remove_files(self._store, self._owner)
                return
            if not (self._borrowed and self._file.exists()):
                _remove_files(self._store, self._owner)
                if body.y is not None:
                    self._place(body.y, second)
                self._place(body.source, self._file)  # last, to show that all is there
            for path in (self._file, second):
                os.utime(path)

    def borrow(self, empty: Body) -> Body:
        """With links of its own, as another upload may take the place of this one meanwhile."""
        with contextlib.suppress(FileNotFoundError):
            second = self._kernel if self._kernel.exists() else self._y
            y = self._link(second) if second.exists() else None
            source = self._link(self._file)
            if self._store.quotas.suspend_hold(self._owner, self._name):
                size = sum(path.stat().st_size for path in self._borrowed)
                return replace(empty, source=source, y=y, size=size, is_kernel=second != self._y)
        raise Refusal(
            404, "The body is empty, and no upload is held under that name. Send the file again."
        )

    def give_back(self) -> None:
        for path in self._borrowed:
            path.unlink(missing_ok=True)

    def expire(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            if time.time() - self._file.stat().st_mtime >= HELD_SECONDS:
                self._file.unlink()
                self._kernel.unlink(missing_ok=True)
                self._y.unlink()

    def _place(self, source: Source, path: Path) -> None:
        if isinstance(source, Path):
            os.link(source, path)
            return
        whole = self._fresh_path()
        whole.touch(0o600)
        whole.write_bytes(source)
        whole.rename(path)

    def _link(self, path: Path) -> Path:
        os.link(path, link := self._fresh_path())
        self._borrowed.append(link)
        return link

    def _fresh_path(self) -> Path:
        return self._folder / f"upload-{uuid.uuid4().hex}"
