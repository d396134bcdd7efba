"""The readers' entry points."""

import math
from dataclasses import replace
from typing import Any

from scipy import sparse

from ssnfit.app.readers.arrays import Arrays, arrays_to_dataset
from ssnfit.app.readers.baselines import BASELINE_RULES
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.formats import Parser
from ssnfit.app.readers.joining import has_counted_header, has_word_header, join
from ssnfit.app.readers.json_data import read_json
from ssnfit.app.readers.limits import DEFAULT_LIMITS, ReadLimits
from ssnfit.app.readers.new_offsets import (
    OFFSET_ROLES,
    offset_columns,
    read_offset,
    with_offset_columns,
)
from ssnfit.app.readers.new_rows import (
    FIND_ID_COLUMN,
    arrays_to_rows,
    needs_table,
    table_to_rows,
    with_fitted_labels,
)
from ssnfit.app.readers.options import ROW_ROLES, Model, NewRows, ReadOptions, ReadResult
from ssnfit.app.readers.outcome import Outcome
from ssnfit.app.readers.source import Source
from ssnfit.app.readers.table import Table
from ssnfit.app.readers.tabular import table_to_dataset
from ssnfit.app.readers.transposition import transposed
from ssnfit.store.dataset import Blur, Coding, Dataset

_DETECT = ReadOptions()
# The other options describe the file of features.
FOR_TARGETS = {"target", *ROW_ROLES, "na_values", "decimal", "encoding"}


def read_dataset(
    source: Source,
    options: ReadOptions = _DETECT,
    limits: ReadLimits = DEFAULT_LIMITS,
    y: Source | None = None,
) -> ReadResult:
    """Read a file, or its bytes, in any of the formats. The targets may be in a second file."""
    if options.boundary is not None:
        raise ReadError("`boundary` goes with a file for the kernel. Leave it out.", "boundary")
    if y is None:
        content = _arranged(Parser(options, limits).parse(source), options, limits)
        return _to_dataset(_with_columns(content, options), options, limits)
    own = options.model_copy(update={"target": [], **dict.fromkeys(ROW_ROLES)})
    content = _with_columns(_arranged(Parser(own, limits).parse(source), options, limits), own)
    targets = parse_targets(y, content.n_rows, options, limits)
    if _is_convolution(content) or _is_convolution(targets):
        raise ReadError("A kernel and its image `y` come in one file, with no second one.")
    if has_counted_header(targets, content.n_rows):
        targets = parse_targets(y, content.n_rows, options, limits, header=True)
        targets.warnings.append("The extra first row was read as the header that pandas writes.")
    elif has_word_header(targets, content.n_rows):
        targets = parse_targets(y, content.n_rows, options, limits, header=True)
    in_features = {
        role: name
        for role in ROW_ROLES
        if (name := getattr(options, role)) and _has(content, name) and not _has(targets, name)
    }
    outcome = join(content, targets, options.model_copy(update=dict.fromkeys(in_features)), limits)
    read = _to_dataset(content, options, limits, outcome, own.model_copy(update=in_features))
    return _with_shape_of(targets, read)


def _with_shape_of(targets: Table | Arrays, read: ReadResult) -> ReadResult:
    """That of the second file's volume, if all of its voxels are the targets."""
    data, coding = read.dataset, targets.coding if isinstance(targets, Arrays) else Coding()
    if math.prod(coding.target_shape or ()) != data.n_targets:
        coding = Coding()
    shape = coding.model_dump(include={"target_shape", "affine"})
    return replace(read, dataset=replace(data, coding=data.coding.model_copy(update=shape)))


def _has(content: Table | Arrays, name: str) -> bool:
    return isinstance(content, Table) and bool(content.names and content.columns.named(name))


def dataset_from_json(value: Any, limits: ReadLimits = DEFAULT_LIMITS) -> Dataset:
    """Read a dataset that is part of a larger JSON document."""
    try:
        return _to_dataset(read_json(value, _DETECT, limits), _DETECT, limits).dataset
    except ReadError as error:
        if error.options is None:
            raise
        message = f"{error} (for an upload to /v1/datasets, whose id a fit then takes)."
        raise ReadError(message, error.parameter, error.columns, error.decisions or ()) from error


def read_rows(
    source: Source,
    model: Model,
    options: ReadOptions = _DETECT,
    limits: ReadLimits = DEFAULT_LIMITS,
    id_column: str | None = None,
) -> NewRows:
    """Read rows to predict, as a matrix with the columns of the fitted dataset."""
    content = parse_rows(source, model, options, limits)
    return content_to_rows(content, model, options, limits, id_column)


def parse_rows(
    source: Source, model: Model, options: ReadOptions, limits: ReadLimits
) -> Table | Arrays:
    asked = {"exposure": options.exposure or model.coding.exposure}
    parser = Parser(options.model_copy(update=asked), limits, model)
    content = _arranged(parser.parse(source), options, limits)
    if _is_convolution(content):
        raise ReadError("Rows to predict are a matrix or a table, not a kernel.")
    return content


def content_to_rows(
    content: Table | Arrays,
    model: Model,
    options: ReadOptions,
    limits: ReadLimits,
    id_column: str | None = None,
) -> NewRows:
    for role in OFFSET_ROLES:
        if getattr(options, role) is not None and getattr(model.coding, role) is None:
            raise ReadError(f"The model was fitted without an {role}. Leave out `{role}`.", role)
    content.mark_missing([*model.coding.na_values, *options.missing_spellings])
    content = _with_columns(content, options)
    if isinstance(content, Arrays) and id_column not in (None, FIND_ID_COLUMN):
        if sparse.issparse(content.X):
            raise ReadError("`id_column` names a column of a table, not of a sparse matrix.")
        content = content.as_table()
    if isinstance(content, Arrays) and not needs_table(content, model):
        rows, per_row = arrays_to_rows(content, model, options), content.per_row
    else:
        table = content.as_table() if isinstance(content, Arrays) else content
        table = with_fitted_labels(table, model, options)
        options = with_offset_columns(table, model, options)
        per_row = offset_columns(table, options, limits, model.coding.units)
        rows = table_to_rows(table, model, options, limits, id_column)
    return replace(rows, offset=read_offset(per_row, rows.X.shape[0], model, rows.warnings))


def _is_convolution(content: Table | Arrays) -> bool:
    return isinstance(content, Arrays) and isinstance(content.X, Blur)


def _arranged(content: Table | Arrays, options: ReadOptions, limits: ReadLimits) -> Table | Arrays:
    """With a row for each sample. A table's reader has already stopped at `n_rows`."""
    if _is_convolution(content) and (options.n_rows or options.transpose):
        parameter = "n_rows" if options.n_rows else "transpose"
        raise ReadError(f"`{parameter}` is for a table, not for an image. Leave it out.", parameter)
    if isinstance(content, Arrays):
        content = content.head(options.n_rows)
    content = transposed(content, options, limits) if options.transpose else content
    content.mark_missing(options.missing_spellings)
    return content


def parse_targets(
    source: Source,
    n_rows: int,
    options: ReadOptions,
    limits: ReadLimits,
    header: bool | None = None,
) -> Table | Arrays:
    shared = ReadOptions(**options.model_dump(include=FOR_TARGETS), header=header)
    try:
        targets = Parser(shared, limits, holds_targets=True, n_rows=n_rows).parse(source)
    except ReadError as error:
        advice = ""
        if error.parameter not in (None, *FOR_TARGETS):
            advice = " That option is for the features, so correct this file itself."
        parameter = None if advice else error.parameter
        detail = error.decisions[0].detail if error.decisions else error
        raise type(error)(f"In `y`: {detail}{advice}", parameter) from error
    targets.mark_missing(options.missing_spellings)
    return targets


def _with_columns(content: Table | Arrays, options: ReadOptions) -> Table | Arrays:
    """A lone dense array becomes a table if options choose among its columns.

    Other arrays refuse those options: ignoring them would fit another model than was asked for.
    """
    if isinstance(content, Table):
        return content
    is_given = {
        "target": [name.lower() for name in options.target] not in ([], ["y"]),
        **{
            role: getattr(options, role) not in (None, role if role in content.per_row else None)
            for role in ROW_ROLES
        },
        "drop": bool(options.drop),
        "categorical": bool(options.categorical),
        "baseline": not set(options.baseline) <= set(BASELINE_RULES),
    }
    for parameter in filter(is_given.__getitem__, is_given):
        is_alone = content.y is None and content.weights is None
        if is_alone and not sparse.issparse(content.X):
            return content.as_table()
        reason = "is sparse" if is_alone else "already separates X and y"
        raise ReadError(
            f"`{parameter}` chooses columns of a table, but this {content.reading.format} data "
            f"{reason}. Leave it out.",
            parameter,
        )
    return content


def _to_dataset(
    content: Table | Arrays,
    options: ReadOptions,
    limits: ReadLimits,
    outcome: Outcome | None = None,
    own: ReadOptions | None = None,
) -> ReadResult:
    """With a second file, `outcome` is what it gave, and `own` the options for the first."""
    if isinstance(content, Table):
        return table_to_dataset(content, options, limits, outcome, own)
    return arrays_to_dataset(content, options, outcome)
