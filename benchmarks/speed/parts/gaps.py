"""The paths of the other parts, with `max_gap` at what the fastest peer reaches by default."""

from collections.abc import Iterator

from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.parts import large, losses
from benchmarks.speed.results import Results
from benchmarks.speed.standing import Speedup, leader, mean, speedup, spread
from benchmarks.workloads import WORKLOADS

_LEAST_EACH, _LEAST_MEAN = 1.0, 3.0
_KINDS = {
    label: [name for name, each in WORKLOADS.items() if each.group in groups]
    for label, groups in {
        "Lasso paths on glmnet's grid": ("lasso",),
        "The same at ratio 0.5": ("half",),
        "The paper's paths and others": ("paper", "other"),
    }.items()
} | {"Logistic and Poisson paths": losses.PART.races, "Large supports": large.PART.races}

_Row = tuple[Speedup, Speedup, float]  # exact, with `max_gap`, and the gap reached over that


def _rows(results: Results) -> dict[str, dict[str, _Row]]:
    rows: dict[str, dict[str, _Row]] = {}
    for kind, names in _KINDS.items():
        for name in filter(results.races.__contains__, names):
            race = results.races[name]
            exact, loose, peer = speedup(race, False), race.loose, leader(race.at_defaults, False)
            if exact and loose and loose.tolerance and peer:
                reached = loose.gap / loose.tolerance if loose.gap is not None else float("inf")
                lead = Speedup(race.at_defaults[peer].seconds / (loose.seconds or float("inf")))
                rows.setdefault(kind, {})[name] = exact, lead, reached
    for name, row in results.figures.get("groups", {}).items():
        if "loose_seconds" in row:
            exact, lead = (
                Speedup(row["default_seconds"] / row[f"{x}seconds"]) for x in ("", "loose_")
            )
            rows.setdefault("Groups", {})[name] = exact, lead, row["loose_gap"] / row["default_gap"]
    return rows


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [kind, spread([row[0] for row in each.values()]), spread([row[1] for row in each.values()])]
        for kind, each in _rows(results).items()
    ]
    return {"gaps": report.table(["Work", "Exact", "With `max_gap`"], rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    rows = {name: row for each in _rows(results).values() for name, row in each.items()}
    for name, (_, lead, reached) in rows.items():
        if not reached <= 1.01:  # the checker's dual point is a little different
            yield Verdict(f"{name}: max_gap holds", f"{reached:.2g} times it", False, is_fault=True)
        target = f"{name}: at least {_LEAST_EACH:g}× the fastest peer, at its gap"
        yield Verdict(target, str(lead), lead.ratio >= _LEAST_EACH)
    if rows:
        found = mean([lead for _, lead, _ in rows.values()])
        target = f"With max_gap: at least {_LEAST_MEAN:g}× in geometric mean"
        yield Verdict(target, f"{found} over {len(rows)}", found.ratio >= _LEAST_MEAN)


_RACES = [name for names in _KINDS.values() for name in names]
PART = Part([], lambda session: None, _blocks, _verdicts, races=_RACES)
