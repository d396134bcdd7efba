"""A model's scores on a file or a stored dataset, whose rows come with their target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers import (
    Model,
    NewRows,
    ReadError,
    ReadLimits,
    ReadOptions,
    content_to_rows,
    load_json,
    parse_rows,
)
from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.columns import Columns, clean
from ssnfit.app.readers.decisions import refusal
from ssnfit.app.readers.errors import counted, quote_some
from ssnfit.app.readers.new_rows import match_names, with_fitted_labels
from ssnfit.app.readers.numerals import MISSING
from ssnfit.app.readers.outcome import read_outcome
from ssnfit.app.readers.roles import find_column, find_targets
from ssnfit.app.readers.source import Source, open_source
from ssnfit.app.readers.table import Table
from ssnfit.predicting.rows import dataset_rows, for_dropping, without_filling
from ssnfit.schema.scores import Score
from ssnfit.solver import FittedModel
from ssnfit.solver.base.arrays import as_floats, as_targets, as_weights
from ssnfit.solver.fitted.new_rows import class_places
from ssnfit.solver.fitted.tables import has_gap
from ssnfit.store.dataset import BOOLEANS, LABEL_ROLES, Dataset, Floats, Matrix, with_words


@dataclass(frozen=True)
class _Truth:
    labels: NDArray[np.generic]  # numbers or words, with NaN or None for a gap
    weights: Floats | None
    warnings: list[str] = field(default_factory=list)
    row_labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # status and strata


def score_coded(
    model: FittedModel,
    X: Matrix,
    y: Floats,
    weights: Floats | None = None,
    offset: Floats | None = None,
    status: NDArray[Any] | None = None,
    strata: NDArray[Any] | None = None,
) -> Score:
    """For rows of the fitted dataset itself, whose target may be any two numbers."""
    has_numbers = model.classes is not None and not isinstance(model.classes[0], str)
    places = class_places(model.classes or (), y) if has_numbers else y
    if model.classes and not has_numbers:  # words are stored in order, but the event comes last
        places = np.argsort(np.array(model.classes, object)).astype(np.float64)[y.astype(np.intp)]
    return Score.model_validate(model.score_coded(X, places, weights, offset, status, strata))


def score_source(
    model: FittedModel,
    source: Source | Dataset,
    expected: Model,
    options: ReadOptions,
    limits: ReadLimits,
    target_index: int | None = None,
) -> Score:
    """`target_index` is the model's place, if it is one of several targets."""
    drops = options.missing == "drop" and not isinstance(source, Dataset)  # which has no gaps
    expected = for_dropping(expected) if drops else expected
    if isinstance(source, Dataset):
        truth = _of_arrays(model, source)
        rows = dataset_rows(source, expected, options, limits, None)
    else:
        content = parse_rows(source, expected, options, limits)
        content.mark_missing(expected.coding.na_values)
        if isinstance(content, Arrays) and content.y is None and isinstance(content.X, np.ndarray):
            content = content.as_table()
        if isinstance(content, Arrays):
            truth = _of_arrays(model, content)
        else:
            content = with_fitted_labels(content, expected, options)
            options = _with_fitted_roles(model, content, options)
            truth = _of_table(model, content, source, options, limits)
        rows = content_to_rows(content, expected, options, limits)
    if (
        target_index is not None
        and truth.labels.ndim == 2
        and target_index < truth.labels.shape[1] > 1
    ):
        truth = replace(truth, labels=truth.labels[:, target_index])
    is_stated = "missing" in options.model_fields_set
    may_drop = options.missing != "refuse" if is_stated else model.coding.fills_gaps
    return _score(model, rows, truth, may_drop, drops_filled=drops)


def _score(
    model: FittedModel, rows: NewRows, truth: _Truth, may_drop: bool, drops_filled: bool
) -> Score:
    count, labels = rows.X.shape[0], truth.labels
    for name, values in (("y", labels), ("weights", truth.weights)):
        if values is not None and values.shape[:1] != (count,):
            raise ReadError(f"`{name}` has shape {list(values.shape)}, but there are {count} rows.")
    is_gap = has_gap(labels) if truth.weights is None else has_gap(labels) | has_gap(truth.weights)
    for values in truth.row_labels.values():
        is_gap |= has_gap(values)
    if is_gap.any() and not may_drop:
        raise ReadError(
            f"The target or the weight is missing in {counted(int(is_gap.sum()), 'row')}, first in "
            f"row {is_gap.argmax() + 1}. `missing=drop` leaves them out.",
            "missing",
        )
    warnings = (without_filling(rows.warnings) if drops_filled else rows.warnings) + truth.warnings
    if drops_filled and rows.gap_rows is not None:
        is_gap[rows.gap_rows] = True
    if is_gap.all():
        raise ReadError("Every row has a missing value, so none can be scored.")
    kept = ~is_gap if is_gap.any() else slice(None)
    if is_gap.any():
        warnings.append(f"Left out {is_gap.sum():,} of {count:,} rows for missing values.")
    y = labels[kept] if model.classes is None else class_places(model.classes, labels[kept])
    scores = model.score_coded(
        rows.X[kept] if is_gap.any() else rows.X,
        as_targets(y, len(y), y.ndim),
        None if truth.weights is None else as_weights(truth.weights[kept], len(y)),
        None if rows.offset is None else rows.offset[kept],
        **{role: values[kept] for role, values in truth.row_labels.items()},
    )
    return Score.model_validate({**scores, "warnings": warnings})


def _of_arrays(model: FittedModel, data: Arrays | Dataset) -> _Truth:
    if (y := data.y) is None:
        raise ReadError("The rows have no target to be scored against. Send `y` beside `X`.")
    if model.target_names and data.target_names:
        y = y[:, match_names(Columns(data.target_names), model.target_names)]
    if data.coding.classes is None or (model.classes is None and not data.coding.has_word_target):
        return _Truth(y, data.weights, row_labels=data.coding.as_read(data.row_labels))
    if model.classes is None:
        words = quote_some(data.coding.classes)
        raise ReadError(f"The target is the words {words}, but the model predicts a number.")
    places = np.where(np.isnan(y), -1, y).astype(np.intp)
    return _Truth(np.array([*data.coding.classes, None], object)[places], data.weights)


def _with_fitted_roles(model: FittedModel, table: Table, options: ReadOptions) -> ReadOptions:
    """Unless others are named, the target and the weights are the columns that the fit had."""
    names = list(model.target_names or ())
    roles: dict[str, object] = {}
    if not options.target and names and all(map(table.columns.named, names)):
        roles["target"] = names
    for role in ("weights", *LABEL_ROLES):
        fitted = getattr(model.coding, role)
        if getattr(options, role) is None and fitted and table.columns.named(fitted):
            roles[role] = fitted
    return options.model_copy(update=roles)


def _of_table(
    model: FittedModel, table: Table, source: Source, options: ReadOptions, limits: ReadLimits
) -> _Truth:
    targets = find_targets(table, options)
    if not targets:
        return _beside_records(model, table, source, limits)
    labelled = list(map(table.label, targets))
    if model.has_many_targets and set(model.target_names or ()) == set(labelled):
        targets = [targets[labelled.index(name)] for name in model.target_names or ()]
    has_words = model.classes is not None and not table.text_columns.isdisjoint(targets)
    found = {r: find_column(table, getattr(options, r), r) for r in ("weights", *LABEL_ROLES)}
    per_row = {role: column for role, column in found.items() if column is not None}
    outcome = read_outcome(table, [] if has_words else targets, per_row, limits)
    if outcome.doubts:
        raise refusal(outcome.doubts, options)
    if outcome.classes not in (None, BOOLEANS):
        raise ReadError(f"The target {labelled[0]!r} is words, but the model predicts a number.")
    labels = outcome.y
    if has_words:
        gaps = MISSING.union(model.coding.na_values).difference(model.classes or ())
        labels = np.column_stack([_words(table, column, gaps) for column in targets])
    unweighted = f"The rows have no column {model.coding.weights!r}, so each has the weight 1."
    lacks_weights = model.coding.weights is not None and "weights" not in per_row
    numbers = {role: outcome.per_row[role] for role in LABEL_ROLES if role in per_row}
    return _Truth(
        labels,
        outcome.per_row.get("weights"),
        [unweighted] * lacks_weights,
        with_words(numbers, outcome.row_words),
    )


def _words(table: Table, column: int, gaps: frozenset[str]) -> NDArray[np.object_]:
    distinct, codes = table.distinct(column)
    words = map(clean, distinct.to_pylist())
    return np.array([None if word in gaps else word for word in words], object)[codes]


def _beside_records(model: FittedModel, table: Table, source: Source, limits: ReadLimits) -> _Truth:
    """JSON may have `y` and `weights` beside an `X` of records, or of rows with text."""
    body = None
    if table.reading.format == "json" and table.reading.compression is None:
        with open_source(source) as file:
            body = load_json(file.read(), limits)
    if not isinstance(body, dict) or "X" not in body or body.get("y") is None:
        fitted = f" The model's was {quote_some(model.target_names)}." if model.target_names else ""
        raise ReadError(
            f"Which column is the target?{fitted} Set `target` to one of "
            f"{quote_some(table.labels())}.",
            "target",
            table.labels(),
        )
    weights = None if body.get("weights") is None else as_floats(body["weights"], "weights")
    is_flat = isinstance(body["y"], list) and not any(isinstance(v, list | dict) for v in body["y"])
    labels = np.array(body["y"], object) if model.classes and is_flat else as_floats(body["y"], "y")
    return _Truth(labels, weights)
