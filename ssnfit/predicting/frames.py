"""The library's frames. They go through the readers as Arrow files, so the shell codes alike."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import ValidationError
from scipy import sparse

from ssnfit.app.readers import ReadError, ReadOptions, read_dataset, read_rows
from ssnfit.predicting.rows import (
    UNLIMITED,
    as_arrow_file,
    expected_by,
    for_dropping,
    without_filling,
)
from ssnfit.predicting.sql import select_statement
from ssnfit.schema.validation import list_mistakes
from ssnfit.solver import CV, FittedModel, InputError
from ssnfit.solver.base.arrays import is_storage, is_stored, refuse_masked
from ssnfit.solver.base.labels import column_names, is_numbering, read_names
from ssnfit.solver.fitted import tables
from ssnfit.solver.fitted.new_rows import ReadingOptions, warn_caller
from ssnfit.solver.fitted.origin import PER_ROW, Origin
from ssnfit.store.dataset import Matrix, column_label
from ssnfit.store.fit_input import groups_by_feature
from ssnfit.store.labels import Labels
from ssnfit.store.models import table_coding

__all__ = ["code_fitted_rows", "code_new_rows", "select_statement"]

_TARGET = "(target)"
_NO_CODE = np.pi / 10  # added to the rows' numbers, so that none is among `na_values`


def code_fitted_rows(
    A: Any, b: Any, options: dict[str, Any], reading: Mapping[str, Any]
) -> tuple[Matrix, Any, dict[str, Any], Origin]:
    """The readers get each row's number as its target, and so tell which rows they kept."""
    if sparse.issparse(A) or is_storage(A) or not is_stored(A):
        option = next(iter(reading))
        raise InputError(option, f"{option} is for a frame or a dense array")
    names = options.get("feature_names") if column_names(A) is None else column_names(A)
    table = as_arrow(A, names)
    per_row = {name: options[name] for name in PER_ROW if options.get(name) is not None}
    with _as_input_errors():
        listed = {name: _as_texts(value) for name, value in reading.items() if name != "missing"}
        how = ReadOptions.model_validate({**reading, **listed, "target": [_TARGET]})
        lacks_outcome = np.zeros(len(table), bool)
        for name, values in {"b": b, **per_row}.items():
            cells = _for_each_row(values, name, len(table))
            lacks_outcome |= tables.has_gap(cells, how.missing_spellings)
        numbers = pa.array(np.arange(len(table)) + _NO_CODE, mask=lacks_outcome)
        read = read_dataset(as_arrow_file(table.append_column(_TARGET, numbers)), how, UNLIMITED)
    labels, kept = Labels.of(read.dataset), read.dataset.y.astype(np.intp)
    options = options | {name: np.asarray(values)[kept] for name, values in per_row.items()}
    is_named = names is not None or labels.coding.categories or how.drop
    options["feature_names"] = labels.feature_names if is_named else None
    options["groups"] = groups_by_feature(
        labels, options.get("groups"), options.get("polynomial_degree") or 1
    )
    options["cv"] = _of_kept_rows(options.get("cv"), kept, len(table))
    medians = labels.medians() if labels.medians else None
    origin = Origin(table_coding(labels.coding), medians, findings=tuple(read.warnings))
    return read.dataset.X, np.asarray(b)[kept], options, origin


def code_new_rows(
    model: FittedModel, A: Any, how: ReadingOptions
) -> tuple[Matrix, np.ndarray | None]:
    """The features, and the rows in which one was filled."""
    drops = how.may_drop and how.missing == "drop"
    expected = for_dropping(expected_by(model)) if drops else expected_by(model)
    with _as_input_errors():
        stated = {} if how.missing is None else {"missing": how.missing}
        options = ReadOptions.model_validate({**stated, "match_levels": how.match_levels})
        rows = read_rows(_new_file(model, A), expected, options, UNLIMITED)
    for warning in without_filling(rows.warnings) if drops else rows.warnings:
        warn_caller(warning)
    return rows.X, rows.gap_rows


def as_arrow(A: Any, names: Sequence[Any] | None) -> pa.Table:
    """Without a pandas index, which is no column."""
    if hasattr(A, "iloc") and A.ndim == 2:
        columns = [_as_column(A.iloc[:, at]) for at in range(A.shape[1])]
    elif column_names(A) is not None:
        columns = pa.table(A).columns
    else:
        refuse_masked(A, "A")
        cells = A if isinstance(A, np.ndarray) else np.array(A, object)
        if cells.ndim != 2:
            raise InputError("A", f"A must have rows and columns, but its shape is {cells.shape}")
        columns = list(map(_as_column, np.asarray(cells).T))
    if not columns or not len(columns[0]):
        raise InputError("A", f"A must have rows and columns, but its shape is {np.shape(A)}")
    labels = read_names(names, len(columns)) or map(column_label, range(len(columns)))
    return pa.Table.from_arrays(columns, list(map(str, labels)))


def _as_column(values: Any) -> pa.Array:
    """Numbers among text, and pandas' intervals and periods, become text as in a CSV file."""
    with suppress(pa.ArrowException, TypeError, OverflowError):
        column = pa.array(values, from_pandas=True)
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if not isinstance(kind, pa.BaseExtensionType):
            return column
    cells = np.asarray(values, object)
    texts = pa.array(list(map(str, cells)), pa.string(), mask=tables.has_gap(cells))
    return texts.dictionary_encode() if hasattr(values, "cat") else texts


def _new_file(model: FittedModel, A: Any) -> bytes:
    """An array's columns are the table's, or else the features, in their order."""
    names: Sequence[Any] | None = column_names(A)
    if model.feature_names is None or (names is not None and not is_numbering(names)):
        return as_arrow_file(as_arrow(A, names))
    table, features = as_arrow(A, None), list(map(str, model.feature_names))
    columns = [column.name for column in model.coding.columns(features)]
    if table.num_columns not in (len(columns), len(features)):
        message = f"A has {table.num_columns} columns, but the model takes {len(columns)}"
        raise InputError("A", message)
    is_coded = table.num_columns != len(columns)
    return as_arrow_file(table.rename_columns(features if is_coded else columns))


def _for_each_row(values: Any, name: str, count: int) -> NDArray[Any]:
    refuse_masked(values, name)
    cells = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if cells.shape[:1] != (count,):
        raise InputError(name, f"{name} has shape {cells.shape}, but A has {count} rows")
    return cells


def _of_kept_rows(cv: Any, kept: NDArray[np.intp], count: int) -> Any:
    fold_ids = cv.get("fold_ids") if isinstance(cv, Mapping) else getattr(cv, "fold_ids", None)
    if fold_ids is None:
        return cv
    fold_ids = _for_each_row(fold_ids, "cv.fold_ids", count)[kept].tolist()
    return replace(cv, fold_ids=fold_ids) if isinstance(cv, CV) else {**cv, "fold_ids": fold_ids}


def _as_texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{column}={level}" for column, level in value.items()]
    return list(map(str, np.atleast_1d(np.array(value, object)).tolist()))


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        mistake = list_mistakes(error)[0]
        raise InputError(mistake.field, str(mistake)) from None
    except ReadError as error:
        raise InputError(error.parameter or "A", _for_the_library(error)) from None


def _for_the_library(error: ReadError) -> str:
    """The readers suggest a query string, and count rows as a file's owner does."""
    message = str(error).partition(" These options settle")[0].replace(f", {_TARGET!r}", "")
    message += " (Rows are counted from 1.)" * (" in row " in message)
    if not error.options:
        return message
    keywords = (f"{name}={value!r}" for name, value in error.options.items() if name != "target")
    return f"{message} Suggested: {', '.join(keywords)}"
