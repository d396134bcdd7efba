"""One result from the outputs of a fit's parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ssnfit import solver
from ssnfit.solver.base.findings import as_finding, summarize
from ssnfit.store.bundle import Bundle
from ssnfit.store.findings import finding_fields, stored_findings
from ssnfit.store.result_format import describe, targets_bundle, with_stability
from ssnfit.store.results import FitResult
from ssnfit.worker.part_outputs import decode_tallies, seconds_of


def join_samples(draft: FitResult, outputs: Sequence[Bundle]) -> Bundle:
    """The draft with its model's stability."""
    meta, model = draft.bundle.meta, solver.Path((_model_of(draft),))
    stability = solver.combine_tallies(model, decode_tallies(outputs)).stability
    assert stability is not None
    return with_stability(
        draft.bundle,
        stability,
        converged=meta["converged"] and stability.converged,
        **finding_fields([*stored_findings(meta), *stability.warnings]),
        seconds=meta["seconds"] + seconds_of(outputs),
    )


def _model_of(draft: FitResult) -> solver.Solution:
    index, spec = draft.model_index, draft.spec
    assert index is not None
    coef = draft.coefficients()[index : index + 1]
    return solver.Solution(
        **draft.rows(index, index + 1)[0],
        indices=coef.indices,
        values=coef.data,
        n_features=draft.n_columns,
        polynomial_degree=spec.polynomial_degree,
        fit_intercept=spec.fit_intercept,
        _steps=np.empty((0, 3)),
    )


def join_targets(parts: Sequence[FitResult]) -> Bundle:
    """One result from those of consecutive slices of the targets."""
    bundles = [part.bundle for part in parts]
    warnings: list[tuple[str, ...]] = []
    curves: list[dict[str, Any]] = []
    for part in parts:
        first = len(warnings)
        warnings += [()] * len(part)
        summaries = stored_findings(part.bundle.meta)
        for text, targets in part.bundle.meta["warned"].items():
            summary = next((each for each in summaries if each.endswith(text)), as_finding(text))
            warning = summary.reworded(text)
            for target in targets:
                warnings[first + target] += (warning,)
        if curve := part.bundle.meta.get("selection"):
            curves.append(curve | {"index": first + curve["index"]})
    meta = describe(
        all(bundle.meta["converged"] for bundle in bundles),
        summarize(warnings, "target"),
        seconds_of(bundles),
    )
    meta["classes"] = parts[0].classes
    if curves:
        meta["selection"] = _most_typical(curves, parts)
    table = np.concatenate([part.table for part in parts])
    coef, multipliers = sparse.vstack([p.coefficients() for p in parts], "csr"), {}
    if (ends := bundles[0].arrays.get("constraint_ends")) is not None:
        rows = np.concatenate([bundle.arrays["multipliers"] for bundle in bundles])
        multipliers = {"multipliers": rows, "constraint_ends": ends}
    return targets_bundle(meta, table, coef, multipliers)


def _most_typical(curves: list[dict[str, Any]], parts: Sequence[FitResult]) -> dict[str, Any]:
    """Each part kept one target's curve. This is the one whose strength is nearest the median."""
    strengths = np.concatenate([part.column("l1") + part.column("l2") for part in parts])
    ranks = strengths.argsort(kind="stable").argsort()
    met = [curve for curve in curves if curve["met"]]
    return min(met or curves, key=lambda curve: abs(ranks[curve["index"]] - len(ranks) // 2))
