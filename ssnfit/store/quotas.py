"""What one owner may queue, run and store. store/lua/usage.lua does the counting."""

from typing import Any

from ssnfit.config.settings import Settings, quota_of
from ssnfit.schema.limits import Allowance, Usage
from ssnfit.store.database import Database
from ssnfit.store.errors import QueueFull, StorageFull


class Quotas:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings

    def queued_fits(self, owner: str) -> int | None:
        return quota_of(owner, self._settings.quota_queued_fits)

    def stored_bytes(self, owner: str) -> int | None:
        return quota_of(owner, self._settings.quota_stored_bytes)

    def timeout_seconds(self, owner: str) -> int | None:
        return quota_of(owner, self._settings.quota_timeout_seconds)

    def usage(self, owner: str) -> Usage:
        stored, queued, (long, small) = self._database.call("read_usage", owner=owner)
        cap = quota_of(owner, self._settings.quota_running_jobs)
        return Usage(
            stored_bytes=Allowance(used=stored, limit=self.stored_bytes(owner)),
            queued_fits=Allowance(used=queued, limit=self.queued_fits(owner)),
            running_jobs=Allowance(used=long, limit=cap),
            running_small_jobs=Allowance(used=small, limit=cap),
            max_timeout_seconds=self.timeout_seconds(owner),
            max_job_memory_bytes=self._settings.max_job_memory_bytes,
        )

    def hold(self, owner: str, name: str, size: int, seconds: int, dataset_id: str | None) -> bool:
        """Counts a held upload in place of any earlier one, if there is room for it."""
        held: dict[str, Any] = {"name": name, "bytes": size, "seconds": seconds, "made": dataset_id}
        quota = self.stored_bytes(owner)
        return bool(self._database.call("hold_upload", owner=owner, quota=quota, **held))

    def suspend_hold(self, owner: str, name: str) -> bool:
        """Stops counting it until the next `hold`. False if it is not held."""
        return bool(self._database.call("suspend_hold", owner=owner, name=name))

    def drop_hold(self, owner: str) -> None:
        self._database.call("drop_hold", owner=owner)

    def has_hold(self, owner: str) -> bool:
        return bool(self._database.call("has_hold", owner=owner))

    def job_arguments(self, owner: str) -> dict[str, int | None]:
        """The limits on waiting jobs, for the Lua commands that submit one."""
        return {"max_depth": self._settings.max_queue_depth, "quota": self.queued_fits(owner)}

    def raise_if_refused(self, owner: str, outcome: bytes) -> None:
        if outcome == b"full":
            raise QueueFull(
                f"{self._settings.max_queue_depth} fits are waiting (max_queue_depth). "
                "Try again later."
            )
        if outcome == b"over_quota":
            raise QueueFull(
                f"Your key may have {self.queued_fits(owner):,} fits waiting (quota_queued_fits), "
                "and has that many. Try again when one has started, or cancel some."
            )

    def require_room(self, owner: str, size: int, dataset_id: str | None = None) -> None:
        """Ask before writing a blob, which would stay on the disk for an hour if refused later."""
        if (quota := self.stored_bytes(owner)) is None:
            return
        used = self._database.call(
            "check_quota", owner=owner, quota=quota, bytes=size, dataset=dataset_id
        )
        if used is not None:
            raise self.too_many_bytes(owner, used, size)

    def too_many_bytes(self, owner: str, used: int, size: int) -> StorageFull:
        return StorageFull(
            f"Your key may store {self.stored_bytes(owner):,} bytes (quota_stored_bytes). It uses "
            f"{used:,}, and this needs {size:,} more. Delete datasets or fits."
        )
