"""What the benchmark has measured so far. It is saved after every step."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

FORMAT_VERSION = 1

# finished:   reached the gap, and `seconds` is its median
# stopped:    clearly slower than a peer that had finished, and `seconds` is a lower bound
# timeout:    ran into the time limit, and `seconds` is that limit
# inaccurate: tighter tolerances do not reach the gap, so in effect it solves another problem
# error:      crashed, or is not installed
Status = Literal["finished", "stopped", "timeout", "inaccurate", "error"]


@dataclass(frozen=True)
class Entry:
    """One contestant on one workload."""

    status: Status
    seconds: float = 0.0
    tolerance: float | None = None
    gap: float | None = None
    cv_error: list[float] | None = None
    note: str = ""


@dataclass
class Results:
    entries: dict[str, dict[str, Entry]] = field(default_factory=dict)  # by workload, contestant
    figures: dict[str, dict[str, float]] = field(default_factory=dict)  # ssnfit against itself
    versions: dict[str, str] = field(default_factory=dict)
    runs: list[dict[str, Any]] = field(default_factory=list)  # each command that added to them

    def save(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(".partial")
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}))
        partial.replace(file)

    @staticmethod
    def load(file: Path) -> "Results":
        saved = json.loads(file.read_text())
        if saved.pop("format_version", None) != FORMAT_VERSION:
            raise ValueError(f"{file} does not hold results of this benchmark's format.")
        saved["entries"] = {
            workload: {name: Entry(**entry) for name, entry in entries.items()}
            for workload, entries in saved["entries"].items()
        }
        return Results(**saved)
