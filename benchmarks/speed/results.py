"""What the benchmark has measured so far. It is saved after every step."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

FORMAT_VERSION = 2

# finished:   reached the gap
# inaccurate: answered, but short of the gap
# stopped:    clearly slower than a peer that had finished, and `seconds` is a lower bound
# timeout:    ran into the time limit, and `seconds` is a lower bound
# error:      crashed, or is not installed
Status = Literal["finished", "stopped", "timeout", "inaccurate", "error"]


@dataclass(frozen=True)
class Entry:
    """One contestant on one workload at one tolerance, which is None for its default."""

    status: Status
    seconds: float = 0.0
    tolerance: float | None = None
    gap: float | None = None
    cv_error: list[float] | None = None
    points: int | None = None  # how many it answered, if not all
    note: str = ""

    @property
    def answered(self) -> bool:
        return self.status in ("finished", "inaccurate")

    @property
    def was_cut(self) -> bool:
        return self.status in ("stopped", "timeout")


@dataclass
class Race:
    """One workload. The peers' entries are by name."""

    ours: Entry | None = None
    at_defaults: dict[str, Entry] = field(default_factory=dict)
    at_gap: dict[str, Entry] = field(default_factory=dict)
    loose: Entry | None = None  # ours, with the leading peer's gap as its `tolerance`


@dataclass
class Results:
    races: dict[str, Race] = field(default_factory=dict)
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)  # by part, then by row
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
        saved["races"] = {name: _race(**race) for name, race in saved["races"].items()}
        return Results(**saved)


def _race(
    ours: dict[str, Any] | None, loose: dict[str, Any] | None = None, **rounds: dict[str, Any]
) -> Race:
    peers = {key: {name: Entry(**e) for name, e in found.items()} for key, found in rounds.items()}
    return Race(Entry(**ours) if ours else None, loose=Entry(**loose) if loose else None, **peers)
