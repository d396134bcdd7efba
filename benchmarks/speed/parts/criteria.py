"""What `criteria` adds to the time of a fit."""

from collections.abc import Iterator

from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session
from benchmarks.speed.timing import in_turns, warm_call
from benchmarks.workloads import RATIOS, WORKLOADS

_WORKLOADS = [
    *(f"{shape}-{kind}" for shape in ("insurance", "duke", "noisy") for kind in RATIOS),
    *("basehock-half", "correlated-half", "square-half", "mpg7-path", "gauss", "brain-decays"),
]


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _WORKLOADS):
        problem = WORKLOADS[name].build()
        tasks = {"on": (1, warm_call(problem)), "off": (1, warm_call(problem, criteria=False))}
        session.record("criteria", name, in_turns(tasks, budget=3.0))


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [name, f"{row['on'] / row['off']:.2f}×"]
        for name, row in results.figures["criteria"].items()
    ]
    return {"criteria": report.table(["Workload", "With `criteria`, over without"], rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["criteria"].items():
        cost = row["on"] / row["off"]
        yield Verdict(f"{name}: criteria cost at most 1.2×", f"{cost:.2f}×", cost <= 1.2)


PART = Part(_WORKLOADS, _measure, _blocks, _verdicts)
