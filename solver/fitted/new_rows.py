"""The rows that the library is asked to predict or score, whether an array or a frame."""

import reprlib
import sys
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import (
    AnyMatrix,
    Floats,
    as_matrix,
    as_targets,
    as_weights,
    is_storage,
    is_stored,
    read_offset,
)
from ssnfit.solver.base.checks import choice
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.exposure import whole_offset
from ssnfit.solver.base.labels import column_names, in_order, warn_of_row_order
from ssnfit.solver.fitted import tables
from ssnfit.solver.model.losses.classes import read_labels, spelling
from ssnfit.solver.model.matrices.foreign import as_matrix_in_place

if TYPE_CHECKING:
    from ssnfit.solver.fitted.model import FittedModel

_MISSING = ("refuse", "drop", "fill")


@dataclass(frozen=True)
class ReadingOptions:
    """The reading options that a call may state."""

    missing: str | None
    match_levels: bool
    may_drop: bool = False  # rows that are scored may be left out, but each must be predicted


@dataclass(frozen=True)
class Rows:
    X: AnyMatrix
    offset: Floats | None
    gap_rows: np.ndarray | None  # those in which a feature was filled


@dataclass(frozen=True)
class RowsWithTarget:
    X: AnyMatrix
    offset: Floats | None
    y: Floats
    weights: Floats | None
    status: np.ndarray | None
    strata: np.ndarray | None


def read(model: "FittedModel", A: Any, offset: Any, exposure: Any, how: ReadingOptions) -> Rows:
    if how.missing is not None:
        choice(how.missing, "missing", _MISSING)
    offset = _per_row(A, offset, "offset", model.coding.offset, is_needed=True)
    exposure = _per_row(A, exposure, "exposure", model.coding.exposure, is_needed=True)
    X, gap_rows = _features(model, A, how)
    whole = whole_offset(offset, exposure, X.shape[0])
    n_classes = len(model.intercepts) if model.link == "softmax" else 1
    return Rows(X, None if whole is None else read_offset(whole, X.shape[0], n_classes), gap_rows)


def read_with_target(
    model: "FittedModel",
    A: Any,
    b: Any,
    weights: Any,
    offset: Any,
    exposure: Any,
    status: Any,
    strata: Any,
    how: ReadingOptions,
) -> RowsWithTarget:
    coding, names, missing = model.coding, model.target_names or (), how.missing
    if b is None and not (names and all(tables.has_column(A, name) for name in names)):
        lacking = f", or a frame with {reprlib.repr(list(names))}" if names else ""
        raise InputError("b", f"scoring needs the target: give b{lacking}")
    if b is None:
        b = np.column_stack([tables.column(A, name, "b") for name in names])
    weights = _per_row(A, weights, "weights", coding.weights)
    status = _per_row(A, status, "status", coding.status)
    strata = strata_of(model, A, strata)
    warn_of_row_order(A, {"b": b, "weights": weights}, stacklevel=3)
    b = tables.resolve(A, b, "b")
    rows = read(model, A, offset, exposure, how)
    count, kept = rows.X.shape[0], np.ones(rows.X.shape[0], bool)
    labels = np.asarray(in_order(b, tuple(names), "b") if len(names) > 1 else b)
    if labels.shape[:1] != (count,):
        raise InputError("b", f"b has shape {labels.shape}, but A has {count} rows")
    if missing in ("drop", "fill") or (missing is None and coding.fills_gaps):
        kept = ~tables.has_gap(labels, coding.na_values)
        if missing == "drop" and rows.gap_rows is not None:
            kept[rows.gap_rows] = False
        if not kept.any():
            raise InputError("missing", "every row has a missing value, so none can be scored")
        if not kept.all():
            warn_caller(f"Left out {(~kept).sum():,} rows for missing values.")
    numbers = labels[kept] if model.classes is None else class_places(model.classes, labels[kept])
    y = as_targets(numbers, int(kept.sum()), 2 if model.has_many_targets else 1)
    return RowsWithTarget(
        rows.X if kept.all() else rows.X[kept],
        None if rows.offset is None else rows.offset[kept],
        y,
        None if weights is None else as_weights(weights, count)[kept],
        None if status is None else read_labels(status, count, 1, "status")[0][kept],
        None if strata is None else read_labels(strata, count, 1, "strata")[0][kept],
    )


def warn_caller(message: str) -> None:
    """A Python warning that points at the user's line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ssnfit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def class_places(classes: Sequence[Hashable], labels: np.ndarray) -> Floats:
    """Each label's place among the classes. A file may spell 1 as "1.0", or "Yes" as "yes"."""
    loose = {spelling(name): place for place, name in enumerate(classes)}
    places: dict[Any, int] = {name: place for place, name in enumerate(classes)}
    cells = labels.ravel().tolist()
    for label in dict.fromkeys(cells):
        if label in places:
            continue
        if len(loose) < len(classes) or spelling(label) not in loose:
            row = next(at for at, cell in enumerate(cells) if cell is label) // labels[:1].size
            message = f"the target is {reprlib.repr(label)} in row {row} (from 0)"
            raise InputError("b", f"{message}, but the model's classes are {reprlib.repr(classes)}")
        places[label] = loose[spelling(label)]
    return np.array([places[cell] for cell in cells], float).reshape(labels.shape)


def _per_row(A: Any, given: Any, option: str, fitted: str | None, is_needed: bool = False) -> Any:
    """What was given, or else the frame's column that the fit used."""
    if given is not None or fitted is None:
        return tables.resolve(A, given, option)
    if tables.has_column(A, fitted):
        return tables.column(A, fitted, option)
    if is_needed:
        message = f"the model was fitted with the {option} {fitted!r}"
        raise InputError(option, f"{message}: give {option}, or a frame with that column")
    return None


def strata_of(model: "FittedModel", A: Any, given: Any) -> Any:
    return _per_row(A, given, "strata", model.coding.strata)


def _features(
    model: "FittedModel", A: Any, how: ReadingOptions
) -> tuple[AnyMatrix, np.ndarray | None]:
    """Numbers with nothing to code or fill need no readers."""
    if sparse.issparse(A) or is_storage(A) or not is_stored(A):
        return as_matrix(A), None
    coding, is_frame = model.coding, column_names(A) is not None
    if not (coding.na_values or (coding.categories and is_frame)):
        numbers = tables.by_name(A, model.feature_names)
        if tables.holds_numbers(numbers) or not (is_frame or coding.categories):
            fills = how.missing or coding.fills_gaps
            X = as_matrix(numbers) if fills else as_matrix_in_place(numbers)
            is_coded = X.shape[1] == model.n_inputs or not coding.categories
            if is_coded and not (fills and np.isnan(X).any()):
                return X, None
    from ssnfit.predicting import frames

    bare = replace(model, coding=replace(coding, offset=None, exposure=None))
    return frames.code_new_rows(bare, A, how)
