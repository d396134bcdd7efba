"""Finds an owner's fits by their notes and subjects."""

import json
from collections.abc import Iterator
from typing import Any

from ssnfit.schema.catalog import FitFilter
from ssnfit.store.database import Database

_BATCH = 500  # records read in one script, during which Redis serves nobody else


def find_fits(database: Database, owner: str, wanted: FitFilter) -> list[tuple[int, str]]:
    """The position and id of each match, newest first."""
    words = (wanted.search or "").casefold().split()
    return [
        (int(fit["position"]), fit["id"])
        for fit in _scan(database, owner)
        if _passes(fit, wanted) and all(_mentions(fit, word) for word in words)
    ]


def _scan(database: Database, owner: str) -> Iterator[dict[str, Any]]:
    cursor = None
    while cursor != b"":
        _, cursor, records = database.call("scan_fits", owner=owner, limit=_BATCH, cursor=cursor)
        for record in map(json.loads, records):
            subject, tags = json.loads(record.get("subject", "{}")), record.get("tags", "[]")
            yield record | subject | {"tags": json.loads(tags)}


def _passes(fit: dict[str, Any], wanted: FitFilter) -> bool:
    return (
        (not wanted.status or fit["status"] in wanted.status)
        and wanted.name in (None, fit.get("name", ""))
        and wanted.dataset in (None, fit["dataset"], fit.get("dataset_name"))
        and wanted.keep in (None, "keep" in fit)
        and set(wanted.tag) <= set(fit["tags"])
    )


def _mentions(fit: dict[str, Any], word: str) -> bool:
    texts = [*map(fit.get, ("name", "target", "dataset_name", "loss")), *fit["tags"]]
    # A shorter word, such as "b" or "2", would begin many ids by chance.
    is_id = len(word) >= 6 and fit["id"].startswith(word)
    return is_id or any(word in text.casefold() for text in texts if text)
