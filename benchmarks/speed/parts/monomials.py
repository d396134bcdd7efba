"""The paper's expanded problems through `polynomial_degree`, beside the stored matrix."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks import checker, data
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import TARGET_GAP, Session
from benchmarks.speed.timing import in_turns, peak_memory, warm_call
from benchmarks.workloads import WORKLOADS

_SOURCES = {
    f"{name}-{pose}": (file, degree)
    for name, (file, degree) in data.PAPER_PROBLEMS.items()
    if degree > 1
    for pose in ("one", "path")
}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _SOURCES):
        session.record("monomials", name, _figures(name))


def _figures(name: str) -> dict[str, float]:
    from benchmarks import ours

    file, degree = _SOURCES[name]
    stored = WORKLOADS[name].build()
    unstored = replace(stored, A=data.read_dense(file)[0])
    call = warm_call(unstored, polynomial_degree=degree)
    figures = {"gap": float(checker.relative_gaps(stored, ours.as_answer(call())).max())}
    figures |= in_turns({"stored": (1, warm_call(stored)), "unstored": (1, call)})
    if name.startswith("triazines4"):
        figures["peak_bytes"] = peak_memory(unstored, polynomial_degree=degree)["peak_bytes"]
    return figures


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [
            name,
            f"{row['stored'] / row['unstored']:.2f}×" if row["gap"] <= TARGET_GAP else "inaccurate",
            f"{row['peak_bytes'] / 1e6:.0f} MB" if "peak_bytes" in row else "",
        ]
        for name, row in results.figures["monomials"].items()
    ]
    headings = ["Workload", "Speed-up over the stored matrix", "Its peak memory"]
    return {"monomials": report.table(headings, rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["monomials"].items():
        label = f"{name} through polynomial_degree"
        if not row["gap"] <= TARGET_GAP:
            yield Verdict(f"{label}: reaches the gap", f"{row['gap']:.0e}", False, is_fault=True)
        if "peak_bytes" in row:
            peak = row["peak_bytes"] / 1e6
            yield Verdict(f"{label}: under 400 MB", f"{peak:.0f} MB", peak < 400)
        if name == "triazines4-path":
            gain = row["stored"] / row["unstored"]
            yield Verdict(f"{label}: at least 3× the stored matrix", f"{gain:.2f}×", gain >= 3)


PART = Part(list(_SOURCES), _measure, _blocks, _verdicts)
