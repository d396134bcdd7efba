"""Missing values: what to say about them, which rows they cost, and how they are filled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit.app.readers.categories import MISSING_LEVEL
from ssnfit.app.readers.decisions import MOST_NAMED, Doubt, suggested_choices
from ssnfit.app.readers.errors import counted, quote
from ssnfit.app.readers.numerals import Mask
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.sparse_parts import compact_sparse
from ssnfit.solver.base.findings import Finding
from ssnfit.store.dataset import Coding, Floats, Matrix

_MOST_IN_WARNING = 20


@dataclass(frozen=True, eq=False)
class Gap:
    """The missing values of one column."""

    column: str
    rows: NDArray[np.intp]
    describe: Callable[[int], str]  # a sentence about one of those rows


@dataclass(frozen=True)
class GapPlan:
    rows: NDArray[np.intp] | None  # to keep; None for all
    filled: dict[str, int]
    warnings: list[str]
    doubts: list[Doubt]

    def coding(self, options: ReadOptions) -> dict[str, Any]:
        """Its fields of a `Coding`, by which the gaps of new rows are found and filled."""
        fills, spellings = options.missing == "fill", options.missing_spellings
        return {"fills_gaps": fills, "filled": self.filled, "na_values": spellings}


def plan_gaps(
    features: Sequence[Gap], outcomes: Sequence[Gap], n_rows: int, options: ReadOptions
) -> GapPlan:
    """What `missing` makes of a dataset's gaps. Only features are ever made up."""
    gaps = [*features, *outcomes]
    if not gaps:
        return GapPlan(None, {}, [], [])
    is_complete, has_outcome = _without(gaps, n_rows), _without(outcomes, n_rows)
    is_kept = has_outcome if options.missing == "fill" else is_complete
    if options.missing == "refuse" or not is_kept.any():
        return GapPlan(None, {}, [], [_ask(gaps, is_complete, has_outcome, bool(features))])

    warnings = []
    if dropped := n_rows - int(is_kept.sum()):
        blamed = _counts(outcomes if options.missing == "fill" else gaps)
        warnings.append(
            f"Dropped {dropped:,} of {n_rows:,} rows for missing values. "
            f"They are in {_tally(blamed, _MOST_IN_WARNING)}."
        )
    filled = {gap.column: count for gap in features if (count := int(is_kept[gap.rows].sum()))}
    if filled:
        warnings.append(
            f"{filled_warning(filled)} A number became its column's median, and text a category "
            "of its own."
        )
    return GapPlan(np.flatnonzero(is_kept) if dropped else None, filled, warnings, [])


def plan_new_gaps(gaps: Sequence[Gap], options: ReadOptions, coding: Coding) -> GapPlan:
    """Rows to predict cannot be dropped, as each needs its prediction."""
    if not gaps:
        return GapPlan(None, {}, [], [])
    is_refused = options.missing == "refuse" and "missing" in options.model_fields_set
    if options.missing == "fill" or (coding.fills_gaps and not is_refused):
        warning = (
            f"{filled_warning(_counts(gaps))} A number became its median in the fitted data. Text "
            f"became the category {MISSING_LEVEL}, or got no indicator if the fit has no such one."
        )
        return GapPlan(None, _counts(gaps), [Finding(warning, "filled_gaps")], [])
    advice = "Every row needs a prediction, and `missing=fill` fills the gaps as the fit would."
    return GapPlan(None, {}, [], [_doubt(gaps, advice, "fill")])


def rows_with_gaps(gaps: Sequence[Gap]) -> NDArray[np.intp] | None:
    return np.unique(np.concatenate([gap.rows for gap in gaps])) if gaps else None


def filled_warning(filled: Mapping[str, int]) -> str:
    total = counted(sum(filled.values()), "missing value")
    return f"Filled {total}, in {_tally(filled, _MOST_IN_WARNING)}."


def _without(gaps: Sequence[Gap], n_rows: int) -> Mask:
    is_kept = np.ones(n_rows, dtype=bool)
    for gap in gaps:
        is_kept[gap.rows] = False
    return is_kept


def _ask(gaps: Sequence[Gap], is_complete: Mask, has_outcome: Mask, can_fill: bool) -> Doubt:
    fill = "`missing=fill` gives a number its column's median, and text a category of its own"
    if not has_outcome.any():
        return _doubt(gaps, "Every row has a missing value in its target or weight.")
    if not is_complete.any():
        return _doubt(
            gaps, f"Every row has a missing value, so none can be dropped. {fill}.", "fill"
        )
    drop = f"`missing=drop` leaves out {(~is_complete).sum():,} of {len(is_complete):,} rows"
    if not can_fill:
        return _doubt(gaps, f"{drop}, and so does `missing=fill`.", "drop", "fill")
    return _doubt(gaps, f"{fill}; {drop}.", "fill", "drop")


def _doubt(gaps: Sequence[Gap], advice: str, *values: str) -> Doubt:
    def explain() -> str:
        example = gaps[0].describe(int(gaps[0].rows[0]))
        return f"Values are missing in {_tally(_counts(gaps), MOST_NAMED)}. {example} {advice}"

    choices = suggested_choices("missing", *values) if values else []
    return Doubt([gap.column for gap in gaps], "missing values", explain, choices)


def _counts(gaps: Sequence[Gap]) -> dict[str, int]:
    return {gap.column: len(gap.rows) for gap in gaps}


def _tally(counts: Mapping[str, int], most: int) -> str:
    """The emptiest columns first."""
    ranked = sorted(counts.items(), key=lambda pair: -pair[1])
    shown = ", ".join(f"{quote(name)} ({count:,})" for name, count in ranked[:most])
    return shown if len(ranked) <= most else f"{shown} and {len(ranked) - most:,} more"


def not_finite_columns(matrix: Matrix) -> list[int]:
    """The columns that may have a gap or an infinity, found with no mask as large as the matrix."""
    if sparse.issparse(matrix):
        entries = np.flatnonzero(~np.isfinite(matrix.data))
        return list(np.unique(np.searchsorted(matrix.indptr, entries, side="right") - 1).tolist())
    with np.errstate(all="ignore"):
        return list(np.flatnonzero(~np.isfinite(matrix.sum(axis=0))).tolist())


def stored_values(matrix: Matrix, column: int) -> Floats:
    """A view of a column's values; of a sparse one, without its zeros."""
    if sparse.issparse(matrix):
        return np.asarray(matrix.data[matrix.indptr[column] : matrix.indptr[column + 1]])
    return np.asarray(matrix[:, column])


def fill_gaps(matrix: Matrix, medians: Callable[[], Floats] | None = None) -> Matrix:
    """Fill in place, with these medians or else each column's own."""
    columns = not_finite_columns(matrix)
    known = medians() if medians and columns else None
    for column in columns:
        values = stored_values(matrix, column)
        is_gap = np.isnan(values)
        if known is None:
            present = np.append(values[~is_gap], np.zeros(matrix.shape[0] - len(values)))
            values[is_gap] = np.median(present) if present.size else 0.0
        else:
            values[is_gap] = known[column]
    return compact_sparse(matrix) if sparse.issparse(matrix) else matrix
