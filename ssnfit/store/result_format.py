"""A fit's result as a bundle: one row for each point or target, and sparse coefficients.

meta:    fields, converged, warnings, findings, seconds, cv, model (its row; null for several
         targets), and where they apply classes, n_ratios, selection and stability
arrays:  table (rows × fields, NaN for null), indptr, indices, values (coefficients as CSR),
         for a path trace (steps × 3) and trace_indptr, and for stability selected and frequency;
         with constraints, multipliers (rows × their rows) and constraint_ends; with a
         vector for each class, intercepts (rows × classes), and indices count through one class
         after another; for Cox, hazards (rows × times), hazard_times, hazard_ends (of the strata,
         whose names are in meta) and hazard_references

Release 1.0 cannot misread what was added since: it refuses the spec that is stored with it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit import solver
from ssnfit.schema.results import CrossValidation, Point, Selection
from ssnfit.schema.validation import Record
from ssnfit.solver.base.routes import ROUTE_NAMES
from ssnfit.store.bundle import Bundle
from ssnfit.store.dataset import Floats
from ssnfit.store.findings import finding_fields

FIELDS = [name for name in Point.model_fields if name != "index"]
# Text is stored as its place in these lists, so new words may only be appended.
WORDS = {
    "method": ["dssn", "pssn", "ssnal"],
    "warm_start": ["none", "path", "cache"],
    "certificate_scope": ["all", "support"],
    "route": list(ROUTE_NAMES),
}


def encode_path(path: solver.Path, seconds: float) -> Bundle:
    steps = [step for point in path for step in point.trace]
    meta = describe(path.converged, path.findings, seconds) | {
        "cv": _as_stored(CrossValidation, path.cv),
        "model": path.model.index,
        "classes": _classes(path.model),
        "n_ratios": path.n_ratios,
        "selection": _as_stored(Selection, path.selection),
    }
    columns, more = {name: [getattr(point, name) for point in path] for name in FIELDS}, {}
    if np.ndim(path.model.intercept):
        more["intercepts"], columns["intercept"] = np.array(columns["intercept"]), [0] * len(path)
    if curves := path.model.baseline_hazard:
        meta["strata"], more = [curve.stratum for curve in curves], _hazards(path)
    arrays = {
        "table": _table(columns),
        "indptr": _offsets([len(point.indices) for point in path]),
        "indices": np.concatenate([point.indices for point in path], dtype=np.int64),
        "values": np.concatenate([point.values for point in path], dtype=np.float64),
        "trace": np.array(steps, dtype=np.float64).reshape(-1, 3),
        "trace_indptr": _offsets([len(point.trace) for point in path]),
    }
    bundle = Bundle(
        meta, arrays | more | _multipliers([point.multipliers for point in path]), 3 if more else 1
    )
    return bundle if path.stability is None else with_stability(bundle, path.stability)


def with_stability(result: Bundle, stability: solver.Stability, **meta: Any) -> Bundle:
    summary = {"samples": stability.samples, "converged": bool(stability.converged)}
    arrays = {"selected": stability.indices.astype(np.int64), "frequency": stability.frequency}
    return Bundle(
        {**result.meta, **meta, "stability": summary}, {**result.arrays, **arrays}, result.version
    )


def encode_targets(fits: solver.TargetFits, seconds: float, is_part: bool) -> Bundle:
    meta = describe(fits.converged, fits.warnings, seconds)
    meta |= {"classes": _classes(fits[0]), "selection": _as_stored(Selection, fits.selection)}
    if is_part:
        # The summary counts targets, so joining parts needs to know whom each warning concerns.
        meta["warned"] = {}
        for target in fits if meta["findings"] else ():
            for warning in target.warnings:
                meta["warned"].setdefault(warning, []).append(target.index)
    return targets_bundle(
        meta, _table(fits.fields), fits.coef, _multipliers(fits.fields.get("multipliers", [None]))
    )


def targets_bundle(
    meta: dict[str, Any], table: Floats, coef: sparse.csr_array, multipliers: Mapping[str, Any]
) -> Bundle:
    arrays = {"table": table, "indptr": coef.indptr, "indices": coef.indices, "values": coef.data}
    return Bundle(meta | {"cv": None, "model": None}, {**arrays, **multipliers})


def describe(converged: bool, warnings: Sequence[str], seconds: float) -> dict[str, Any]:
    return {
        "fields": FIELDS,
        "converged": bool(converged),
        **finding_fields(warnings),
        "seconds": seconds,
    }


def _as_stored(record: type[Record], found: object) -> dict[str, Any] | None:
    if found is None:
        return None
    stored = record.model_validate(found, from_attributes=True).model_dump()
    for name in ("values", "error_rate", "auc"):  # null where they are undefined
        if stored.get(name):
            stored[name] = [v if v is not None and math.isfinite(v) else None for v in stored[name]]
    return stored


def _multipliers(of_rows: Any) -> dict[str, Any]:
    if of_rows[0] is None:
        return {}
    table = np.array([np.concatenate(each) for each in of_rows])
    return {"multipliers": table, "constraint_ends": _offsets([len(each) for each in of_rows[0]])}


def _hazards(path: solver.Path) -> dict[str, Any]:
    of_points = [point.baseline_hazard for point in path]
    return {
        "hazards": np.array([np.concatenate([h.cumulative for h in each]) for each in of_points]),
        "hazard_times": np.concatenate([curve.times for curve in of_points[0]]),
        "hazard_ends": _offsets([len(curve.times) for curve in of_points[0]]),
        "hazard_references": np.array([each[0].reference for each in of_points]),
    }


def _classes(model: solver.Solution) -> list[float] | None:
    return None if model.classes is None else np.array(model.classes, np.float64).tolist()


def _table(columns: Mapping[str, Any]) -> Floats:
    count = len(columns["l1"])
    unstated = dict.fromkeys(FIELDS, [None] * count) | {"certificate_scope": ["all"] * count}
    columns = {**unstated, **columns}
    numeric = [
        [WORDS[name].index(word) for word in columns[name]] if name in WORDS else columns[name]
        for name in FIELDS
    ]
    return np.ascontiguousarray(np.array(numeric, dtype=np.float64).T)  # None becomes NaN


def _offsets(lengths: Sequence[int]) -> NDArray[np.int64]:
    return np.cumsum([0, *lengths], dtype=np.int64)
