"""A result's warnings and notices as they are stored."""

from collections.abc import Iterable, Mapping
from typing import Any

from ssnfit.solver.base.findings import Finding, as_finding, notices_among, warnings_among


def finding_fields(texts: Iterable[str]) -> dict[str, Any]:
    """The fields `warnings`, `notices` and `findings` of a result."""
    found = list(map(as_finding, texts))
    warnings, notices = warnings_among(found), notices_among(found)
    records = [
        {
            "code": each.code,
            "level": "notice" if each.is_notice else "warning",
            "message": str(each),
            "columns": list(each.columns),
        }
        for each in (*warnings, *notices)
    ]
    return {
        "warnings": list(map(str, warnings)),
        "notices": list(map(str, notices)),
        "findings": records,
    }


def stored_findings(meta: Mapping[str, Any]) -> list[Finding]:
    """Earlier releases stored warnings alone, with no codes."""
    if "findings" not in meta:
        return list(map(Finding, meta["warnings"]))
    return [
        Finding(each["message"], each["code"], each["columns"], each["level"] == "notice")
        for each in meta["findings"]
    ]
