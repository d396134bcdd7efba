"""What became of a fit's file as it was read, from the stored fields of its `Reading`."""

import re
from collections.abc import Mapping
from typing import Any

from ssnfit.app.pages.wording import counted, number


def describe(reading: Mapping[str, Any]) -> dict[str, list[str]]:
    """Lists of columns or counts, by their headings."""
    filled = sorted(reading.get("filled", {}).items(), key=lambda column: -column[1])
    rows = reading.get("dropped_rows")
    lists = {
        "Columns left out": reading.get("dropped_columns"),
        "Left out for their gaps": rows and [counted(rows, "row")],
        "Gaps filled": [f"{name} ({number(count)})" for name, count in filled],
        **{
            role.capitalize(): [reading[role]]
            for role in ("sheet", "weights", "offset", "exposure", "status", "strata")
            if reading.get(role)
        },
    }
    return {heading: items for heading, items in lists.items() if items}


def for_new_rows(reading: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The query that leaves the same columns out of a file to predict or to score."""
    # Without a header these are positions, which differ in a file that lacks the target.
    dropped = [] if reading.get("header") is False else reading.get("dropped_columns", [])
    return [("drop", name) for name in dropped if not re.fullmatch(r"-?\d+", name)]
