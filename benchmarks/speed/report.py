"""Results as Markdown, and the rewriting of the marked blocks of a page."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.speed.contestants import PEERS, US
from benchmarks.speed.results import Entry, Results
from benchmarks.speed.verdicts import speedup, verdicts
from benchmarks.workloads import WORKLOADS


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def describe_entry(entry: Entry) -> str:
    seconds = f"{entry.seconds:.3g}"
    return {
        "finished": seconds,
        "stopped": f"> {seconds}",
        "timeout": f"> {seconds} (limit)",
        "inaccurate": "missed the gap",
        "error": "failed",
    }[entry.status]


def blocks(results: Results) -> dict[str, str]:
    """The text of each marked block, by its name."""
    return {"times": _times(results), "targets": _targets(results), "setup": _setup(results)}


def rewrite_blocks(page: str, texts: dict[str, str]) -> str:
    """Replace what stands between `<!-- speed:NAME -->` and `<!-- /speed:NAME -->`."""
    for name, text in texts.items():
        opening, closing = f"<!-- speed:{name} -->", f"<!-- /speed:{name} -->"
        before, _, rest = page.partition(opening)
        _, found, after = rest.partition(closing)
        if not found:
            raise ValueError(f"The page has no block from {opening} to {closing}.")
        page = f"{before}{opening}\n\n{text}\n\n{closing}{after}"
    return page


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    rule = ["---" if column < text_columns else "---:" for column in range(len(headings))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def _times(results: Results) -> str:
    names = [n for n in (US, *PEERS) if any(n in entries for entries in results.entries.values())]
    rows = []
    for workload in filter(results.entries.__contains__, WORKLOADS):
        entries = results.entries[workload]
        cells = {name: describe_entry(entry) for name, entry in entries.items()}
        finishers = [name for name, entry in entries.items() if entry.status == "finished"]
        if finishers:
            winner = min(finishers, key=lambda name: entries[name].seconds)
            cells[winner] = f"**{cells[winner]}**"
        found = speedup(entries)
        lost = found and found.ratio < 1 and not found.is_bound
        ratio = f"**{found} (slower)**" if lost else str(found or "")
        rows.append([workload, *(cells.get(name, "") for name in names), ratio])
    return _table(["Workload", *names, "Speed-up"], rows, text_columns=1)


def _targets(results: Results) -> str:
    found = sorted(verdicts(results), key=lambda verdict: verdict.met)
    rows = [["met" if each.met else "**MISSED**", each.target, each.measured] for each in found]
    summary = f"{sum(each.met for each in found)} of {len(found)} measured targets are met."
    return f"{summary}\n\n{_table(['Verdict', 'Target', 'Measured'], rows, text_columns=2)}"


def _setup(results: Results) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in sorted(results.versions.items()))
    lines = [f"- Machine: {machine}." for machine in {run["machine"] for run in results.runs}]
    lines.append(f"- Versions: {versions}.")
    lines += [
        f"- `{run['command']}` on {run['date']}, in {run['minutes']:.1f} minutes."
        for run in results.runs
    ]
    return "\n".join(lines)
