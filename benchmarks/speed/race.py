"""One workload: ssnfit, then the peers at their defaults, then the peers at the target gap."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import median

from benchmarks.problem import Problem
from benchmarks.speed.contestants import PEERS, US
from benchmarks.speed.results import Entry, Race
from benchmarks.speed.session import TARGET_GAP, Session, Stage, log
from benchmarks.speed.standing import describe, leader
from benchmarks.workloads import Workload

LAST_DECADE = 24
CLEARLY_SLOWER = 1.25  # times the best peer so far
LEAST_LIMIT = 0.3  # seconds; below it, the cost of starting a run could stop a winner
OUR_LIMIT = 300.0  # seconds
_LARGEST_GAP = 0.99  # that `max_gap` takes
# A peer is never out of time before this multiple of ours, or the lower bound would say nothing.
PATIENCE_AT_DEFAULTS, PATIENCE_AT_GAP = 4.0, 2.0
REMATCH_BELOW, TURNS = 1.0, 3  # seconds


def run(session: Session, workload: Workload) -> None:
    """Replace the saved entries of the contestants that take part."""
    race = session.results.races.setdefault(workload.name, Race())
    peers = list(filter(session.runs, workload.peers))
    for peer in peers:
        race.at_defaults.pop(peer, None)
        race.at_gap.pop(peer, None)

    def limit(patience: float) -> float:
        ours = race.ours.seconds if race.ours and race.ours.answered else 0.0
        return session.limit or max(workload.limit, patience * ours)

    def note(name: str, story: str, entry: Entry) -> None:
        session.save()
        facts = {"tolerance": entry.tolerance, "gap": entry.gap}
        detail = "".join(f"  {key} {value:.0e}" for key, value in facts.items() if value)
        log(workload.name, f"{name:<13}{story:<9}{describe(entry):<14}{detail}  {entry.note}")

    with session.stage(workload.build()) as stage:
        if session.runs(US):
            race.ours = stage.trial(US, None, OUR_LIMIT)
            note(US, "", race.ours)
        for peer in peers:
            rivals = [entry for entry in race.at_defaults.values() if entry.answered]
            trial = _limited(stage, peer, limit(PATIENCE_AT_DEFAULTS), rivals)
            race.at_defaults[peer] = trial(None)
            note(peer, "default", race.at_defaults[peer])
        for peer in sorted(peers, key=lambda peer: race.at_defaults[peer].status != "finished"):
            rivals = [entry for entry in race.at_gap.values() if entry.status == "finished"]
            trial = _limited(stage, peer, limit(PATIENCE_AT_GAP), rivals, race.at_defaults[peer])
            race.at_gap[peer] = at_gap(trial, peer, stage.problem, race.at_defaults[peer])
            note(peer, "at gap", race.at_gap[peer])
        if session.runs(US):
            _rematch(stage, race, peers)
            race.loose = _at_leaders_gap(stage, race)
            session.save()


def _at_leaders_gap(stage: Stage, race: Race) -> Entry | None:
    """A path of ours with `max_gap`, or the exact one if the peer all but closes the gap."""
    peer, problem = leader(race.at_defaults, needs_gap=False), stage.problem
    gap = race.at_defaults[peer].gap if peer else None
    if not (gap and race.ours and problem.l1.size > 1 and problem.l1.all()):
        return None
    if problem.fold_ids is not None:
        return None
    if gap < TARGET_GAP:
        return replace(race.ours, tolerance=TARGET_GAP)
    gap = min(gap, _LARGEST_GAP)
    entry = stage.trial(US, gap, OUR_LIMIT)
    if entry.answered and entry.seconds < REMATCH_BELOW:
        return replace(entry, seconds=stage.time(US, gap, OUR_LIMIT))
    return entry


def _limited(
    stage: Stage, peer: str, limit: float, rivals: Iterable[Entry], default: Entry | None = None
) -> Callable[[int | None], Entry]:
    """A trial at the tolerance 10 ** −decade, which ends once the peer is clearly behind."""
    best = min((entry.seconds for entry in rivals), default=math.inf)
    allowed = min(limit, max(LEAST_LIMIT, CLEARLY_SLOWER * best))
    # No tighter tolerance is tried if the default one has already used up the time.
    is_hopeless = default is not None and default.seconds >= allowed

    def trial(decade: int | None) -> Entry:
        tolerance = None if decade is None else 10.0**-decade
        is_tighter = decade is not None and decade >= PEERS[peer].default_decade
        if default and is_hopeless and is_tighter and _is_comparable(peer, stage.problem):
            entry = Entry("timeout", default.seconds, tolerance)
        else:
            entry = stage.trial(peer, tolerance, allowed)
        return replace(entry, status="stopped") if entry.was_cut and allowed < limit else entry

    return trial


def _is_comparable(peer: str, problem: Problem) -> bool:
    """Whether the peer's default run is the same routine as its runs at a tolerance."""
    is_estimator = problem.on_glmnet_grid and problem.fold_ids is not None
    return not (is_estimator and peer == "scikit-learn")


def at_gap(trial: Callable[[int], Entry], name: str, problem: Problem, default: Entry) -> Entry:
    """The peer at the loosest tolerance that reaches the gap, given its default run."""
    peer = PEERS[name]
    if default.status == "error":
        return default
    if peer.is_direct(problem):
        is_final = default.answered and _is_comparable(name, problem)
        return default if is_final else trial(peer.default_decade)

    rate = peer.digits_per_decade * (1.0 if problem.l2.any() else 0.5)
    if default.status == "finished" and default.points is None:
        return _loosen(trial, default, peer.default_decade, floor=-1)
    first = peer.first_decade or peer.default_decade
    if not peer.first_decade and default.status == "inaccurate":
        first += _decades_short(default, rate)
        return loosest_passing(trial, first, rate, {peer.default_decade: default})
    return loosest_passing(trial, first, rate, {})


def loosest_passing(
    trial: Callable[[int], Entry], first: int, rate: float, misses: dict[int, Entry]
) -> Entry:
    """Search the tolerances 10 ** −k from k = `first`, given the `misses` so far by their k.

    A decade gains about `rate` digits of gap, so decades that cannot be enough are skipped. A pass
    counts only once the next looser decade has failed.
    """
    decade = min(first, LAST_DECADE)
    while (entry := trial(decade)).status == "inaccurate" and decade < LAST_DECADE:
        misses[decade] = entry
        decade = min(decade + _decades_short(entry, rate), LAST_DECADE)
    if entry.was_cut and _has_settled(misses):
        return misses[max(misses)]
    if entry.status != "finished":
        return entry
    return _loosen(trial, entry, decade, floor=max(misses, default=-1))


def _decades_short(miss: Entry, rate: float) -> int:
    return max(1, int(math.log10(min(miss.gap or 1.0, 1.0) / TARGET_GAP) / rate))


def _loosen(trial: Callable[[int], Entry], passed: Entry, decade: int, floor: int) -> Entry:
    for looser in range(decade - 1, floor, -1):
        if (entry := trial(looser)).status != "finished":
            break
        passed = entry
    return passed


def _has_settled(misses: dict[int, Entry]) -> bool:
    """A gap that six decades did not move belongs to another problem's solution."""
    last = max(misses, default=0)
    return any(
        decade <= last - 6 and math.isclose(entry.gap or 0, misses[last].gap or 0, rel_tol=0.01)
        for decade, entry in misses.items()
    )


def _rematch(stage: Stage, race: Race, peers: list[str]) -> None:
    """Time ssnfit and the leaders again in turns, so that a machine's slow spells fall on all."""
    if not (race.ours and race.ours.answered):
        return
    ours = {US: race.ours}
    places = [(ours, US)]
    for entries, needs_gap in (race.at_defaults, False), (race.at_gap, True):
        if (name := leader(entries, needs_gap)) in peers and name and entries[name].answered:
            places.append((entries, name))
    places = [(entries, name) for entries, name in places if entries[name].seconds < REMATCH_BELOW]
    times: dict[tuple[str, float | None], list[float]] = {
        (name, entries[name].tolerance): [] for entries, name in places
    }
    for _ in range(TURNS):
        for (name, tolerance), seconds in times.items():
            seconds.append(stage.time(name, tolerance, OUR_LIMIT))
    for entries, name in places:
        entries[name] = replace(entries[name], seconds=median(times[name, entries[name].tolerance]))
    race.ours = ours[US]
