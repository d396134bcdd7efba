"""Two threads against one."""

from collections.abc import Iterator

from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session
from benchmarks.speed.timing import in_turns, warm_call
from benchmarks.workloads import WORKLOADS

_NO_LOSS = 1 / 1.1
_LEAST_GAIN = {
    **dict.fromkeys(["square-lasso", "square-half", "genotypes-lasso", "triazines4-path"], 1.5),
    "tall": 1.4,
    **dict.fromkeys(["gauss", "sparse", "duke-half", "cv-duke", "brain-decays"], _NO_LOSS),
}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _LEAST_GAIN):
        problem = WORKLOADS[name].build()
        tasks = {"one": (1, warm_call(problem)), "two": (2, warm_call(problem, threads=2))}
        session.record("threads", name, in_turns(tasks, budget=4.0))


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [name, f"{row['one'] / row['two']:.2f}×"]
        for name, row in results.figures["threads"].items()
    ]
    return {"threads": report.table(["Workload", "Speed-up over one thread"], rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["threads"].items():
        gain, least = row["one"] / row["two"], _LEAST_GAIN[name]
        yield Verdict(
            f"{name}: two threads at least {least:.2g}× one", f"{gain:.2f}×", gain >= least
        )


PART = Part(list(_LEAST_GAIN), _measure, _blocks, _verdicts)
