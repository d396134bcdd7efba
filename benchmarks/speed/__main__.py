"""ssnfit against scikit-learn, celer, skglm, adelie, glmnet and SciPy's nnls.

A run with no filter starts afresh. A filtered run replaces its part of the saved results. The exit
code is 1 if ssnfit misses the accuracy or a contestant fails. A missed speed target is printed.
"""

import argparse
import shlex
import sys
import time
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks import data, workloads
from benchmarks.speed import report
from benchmarks.speed.contestants import PEERS, ROOT, US
from benchmarks.speed.results import Results
from benchmarks.speed.run import Benchmark
from benchmarks.workloads import WORKLOADS

PARTS = ["race", "own", "scaling"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="race on a few small workloads, saved apart")
    add("--workloads", nargs="+", metavar="PATTERN", help=f"of {', '.join(WORKLOADS)}; * is wild")
    add("--peers", nargs="*", choices=PEERS, help="with no name, only ssnfit runs")
    add("--skip-ours", action="store_true", help="race the peers only")
    add("--parts", nargs="*", choices=PARTS, help="with no name, only report the saved results")
    add("--limit", type=float, default=60.0, help="seconds for one run of a peer (default: 60)")
    add("--results", type=Path, help="the saved results (default: in .benchmarks/)")
    add("--docs", action="store_true", help="rewrite docs/benchmarks.md and its plot")
    return parser


def _write_docs(results: Results) -> None:
    from benchmarks.speed import plot

    page = ROOT / "docs/benchmarks.md"
    text = report.rewrite_blocks(page.read_text(encoding="utf-8"), report.blocks(results))
    page.write_text(text, encoding="utf-8")
    plot.draw(results, ROOT / "docs/images/speed.png")


def main(argv: list[str]) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if not args.limit > 0:
        parser.error("--limit must be above 0.")
    file = args.results or ROOT / ".benchmarks" / ("quick.json" if args.quick else "speed.json")
    filtered = args.skip_ours or any(
        x is not None for x in (args.workloads, args.peers, args.parts)
    )
    try:
        offered = [name for name, each in WORKLOADS.items() if each.quick or not args.quick]
        names = workloads.matching(args.workloads or ["*"], offered)
        results = Results.load(file) if filtered and file.exists() else Results()
    except ValueError as error:
        parser.error(str(error))
    parts = args.parts
    if parts is None:
        parts = ["race"] if args.quick or args.skip_ours else PARTS[: 2 if args.workloads else 3]

    start = time.monotonic()
    run: dict[str, Any] = {
        "command": f"{parser.prog} {shlex.join(argv)}".strip(),
        "date": date.today().isoformat(),
        "machine": report.describe_machine(),
    }

    def save() -> None:
        run["minutes"] = (time.monotonic() - start) / 60
        results.save(file)

    if parts:
        results.runs.append(run)
        results.versions |= {name: version(name) for name in (US, "numpy", "scipy", "numba")}
        contestants = [
            *([] if args.skip_ours else [US]),
            *(PEERS if args.peers is None else args.peers),
        ]
        try:
            Benchmark(results, save, contestants, parts, args.limit).run(names)
        except data.MissingData as error:
            parser.error(str(error))
    elif not results.runs:
        parser.error(f"{file} holds no results yet.")

    print("\n\n".join(report.blocks(results).values()))
    if args.docs:
        _write_docs(results)
    return int(
        any(
            entry.status == "error" or (name == US and entry.status != "finished")
            for entries in results.entries.values()
            for name, entry in entries.items()
        )
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
