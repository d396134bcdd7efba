"""The points that a spec asks for: one run of strengths, or one for each ratio of a list."""

import time
from dataclasses import replace
from typing import NamedTuple

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.results.solution import Path, Solution
from ssnfit.solver.selection import cross_validation
from ssnfit.solver.selection.cross_validation import FoldScore
from ssnfit.solver.selection.grid import strengths_of


class _Run(NamedTuple):
    fit: Fitter
    l1: Floats
    l2: Floats


class Plan:
    def __init__(self, fit: Fitter) -> None:
        specs = (replace(fit.spec, strengths=each) for each in fit.spec.strengths.runs)
        fits = [fit.with_spec(spec, fit.threads) for spec in specs] or [fit]
        self._runs = [_Run(each, *strengths_of(each, each.threads)) for each in fits]

    def path(self, report: Report, began: float) -> Path:
        points, length = list[Solution](), len(self._runs[0].l1)
        warnings: dict[str, list[bool]] = {}

        def report_within_run(done: float) -> None:
            report(len(points) + done)

        for fit, l1, l2 in self._runs:
            first = len(points)
            found = fit.solutions(l1, l2, report_within_run, began)
            points += (
                [replace(each, index=first + each.index) for each in found] if first else found
            )
            for text, holds in fit.warn_of_units(l1, l2).items():
                everywhere = warnings.setdefault(text, [False] * length * len(self._runs))
                everywhere[first : first + length] = holds
            began = time.perf_counter()
        return Path(tuple(points), unit_warnings=warnings, n_ratios=len(self._runs))

    def score(self, fold: int, threads: int, report: Report = unheard) -> FoldScore:
        scores, length = list[FoldScore](), len(self._runs[0].l1)
        for run in self._runs:
            score = cross_validation.score(
                *run, fold, threads, lambda done: report(len(scores) * length + done)
            )
            scores.append(score)
            report(len(scores) * length)
        return cross_validation.end_to_end(scores)
