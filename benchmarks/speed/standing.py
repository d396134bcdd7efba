"""Who leads a race, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from benchmarks.speed.results import Entry, Race

CURVE_TOLERANCE = 0.01  # a gap of 1e-6 leaves held-out errors free in about the third digit


@dataclass(frozen=True)
class Speedup:
    """The best peer's time over ours."""

    ratio: float
    is_bound: bool = False  # the peer did not finish, so the true ratio is larger
    peer: str = ""

    def __str__(self) -> str:
        digits = f"{self.ratio:.0f}" if self.ratio >= 10 else f"{self.ratio:#.2g}".rstrip(".")
        if self.ratio < 1 and float(digits) >= 1:
            digits = "0.99"  # a loss is never rounded to a tie
        return f"{'> ' if self.is_bound else ''}{digits}×"

    @property
    def is_loss(self) -> bool:
        return self.ratio < 1 and not self.is_bound


def leader(entries: dict[str, Entry], needs_gap: bool) -> str | None:
    """The peer with the least time, or lower bound on its time."""
    excluded = ("error", "inaccurate") if needs_gap else ("error",)
    timed = [name for name, entry in entries.items() if entry.status not in excluded]
    if any(entries[name].answered for name in timed):  # a second timing may pass a stopped one's
        timed = [name for name in timed if entries[name].status != "stopped"]
    return min(timed, key=lambda name: entries[name].seconds, default=None)


def speedup(race: Race, needs_gap: bool) -> Speedup | None:
    """At the target gap or at the peers' defaults. None unless our answer is right."""
    entries = race.at_gap if needs_gap else race.at_defaults
    peer = leader(entries, needs_gap)
    if peer is None or race.ours is None or fault(race):
        return None
    return Speedup(entries[peer].seconds / race.ours.seconds, entries[peer].was_cut, peer)


def mean(speedups: Sequence[Speedup]) -> Speedup:
    ratio = geometric_mean(each.ratio for each in speedups)
    return Speedup(ratio, any(each.is_bound for each in speedups))


def fault(race: Race) -> str | None:
    """What is wrong with our answer, if anything."""
    if race.ours is None:
        return None
    if race.ours.status != "finished":
        return race.ours.status
    for peer, entry in race.at_gap.items():
        ours, theirs = race.ours.cv_error, entry.cv_error if entry.status == "finished" else None
        if ours and theirs and not np.allclose(ours, theirs, rtol=CURVE_TOLERANCE, atol=0):
            return f"errors differ from {peer}'s"
    return None


def describe(entry: Entry) -> str:
    if entry.status == "error":
        return "failed"
    return f"{'> ' if entry.was_cut else ''}{entry.seconds:.3g}"


def spread(speedups: Sequence[Speedup | None]) -> str:
    """The geometric mean, with the range."""
    found = sorted(filter(None, speedups), key=lambda each: each.ratio)
    if len(found) < 2:
        return "".join(f"{each}{', slower' if each.is_loss else ''}" for each in found)
    losses = sum(each.is_loss for each in found)
    slower = f"; slower on {losses} of {len(found)}" if losses else ""
    return f"{mean(found)} ({found[0]} to {found[-1]}{slower})"
