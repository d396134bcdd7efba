"""Rows to predict, from a file or a stored dataset, with the features of a model."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from ssnfit.app.readers import (
    FIND_ID_COLUMN,
    Model,
    NewRows,
    ReadError,
    Reading,
    ReadLimits,
    ReadOptions,
    content_to_rows,
    read_rows,
)
from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.categories import MISSING_LEVEL
from ssnfit.app.readers.errors import quote_some
from ssnfit.app.readers.new_offsets import read_offset
from ssnfit.app.readers.options import RowNames
from ssnfit.predicting.output import Layout, column_names
from ssnfit.solver import FittedModel
from ssnfit.solver.base.findings import as_finding
from ssnfit.solver.base.labels import is_numbering
from ssnfit.solver.base.room import IN_MEMORY
from ssnfit.solver.fitted.model import PredictionType
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.dataset import Dataset, Floats, Matrix, column_label
from ssnfit.store.models import stored_coding, table_coding

# In the library, the data is the caller's own.
UNLIMITED = ReadLimits(**dict.fromkeys(ReadLimits.names(), sys.maxsize), room=IN_MEMORY)


def expected_by(model: FittedModel, medians: Callable[[], Floats] | None = None) -> Model:
    """What the readers need of a model. `medians` stands in if it has none of its own."""

    def fill_values() -> Floats:
        if model.fill_values is not None:
            return model.fill_values
        if medians is None:
            raise ReadError(
                "The model has no medians to fill gaps with. Fit it with `missing=fill`.", "missing"
            )
        return medians()

    names = model.feature_names
    texts = None if names is None or is_numbering(names) else list(map(str, names))
    return Model(texts, stored_coding(model), model.n_inputs, fill_values)


def for_dropping(model: Model) -> Model:
    """New rows are never dropped by the readers. They are filled with zeros, and then left out."""
    coding = model.coding.model_copy(update={"fills_gaps": True})
    return replace(model, coding=coding, medians=lambda: np.zeros(model.n_features))


def without_filling(warnings: list[str]) -> list[str]:
    return [text for text in warnings if as_finding(text).code != "filled_gaps"]


def layout_of(model: FittedModel, rows: NewRows, type: PredictionType = "mean") -> Layout:
    label, ids = (None, None) if rows.names is None else (rows.names.label, rows.names.values)
    return Layout(column_names(model, type), label, ids, rows.warnings)


def as_arrow_file(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table.unify_dictionaries())
    return bytes(sink.getvalue())


def dataset_rows(
    data: Dataset, model: Model, options: ReadOptions, limits: ReadLimits, id_column: str | None
) -> NewRows:
    """A dataset was coded on its own, so its levels and their order may not be the model's."""
    if data.blur is not None:
        raise ReadError("Rows to predict are a matrix or a table, not a kernel.")
    if (data.coding.exposure is None) != (model.coding.exposure is None):
        which = "The model was fitted" if model.coding.exposure else "The dataset was uploaded"
        raise ReadError(f"{which} with an `exposure`. Both need one, or neither.", "exposure")
    bare = replace(model, coding=model.coding.model_copy(update={"offset": None, "exposure": None}))
    how = ReadOptions.model_validate(
        options.model_dump(include={"missing", "match_levels"}, exclude_unset=True)
    )
    is_alike = data.coding.baselines == model.coding.baselines and (
        data.feature_names is not None and data.feature_names == model.feature_names
    )
    if isinstance(data.X, Genotypes):
        is_alike = data.n_features == model.n_features and data.feature_names == model.feature_names
        if not is_alike:
            raise ReadError("The genotypes need the model's variants and alleles, in its order.")
    if is_alike:
        rows = NewRows(data.X, [])
    elif data.coding.categories or model.coding.categories:
        rows = read_rows(as_arrow_file(_decoded(data, model)), bare, how, limits)
    else:
        arrays = Arrays(data.X, Reading(format="npz"), feature_names=data.feature_names)
        rows = content_to_rows(arrays, bare, how, limits)
    warnings = rows.warnings + _own_medians_warning(data, model)
    offset = data.offset
    if model.coding.exposure is None:
        per_row = {} if offset is None else {"offset": offset}
        offset = read_offset(per_row, data.n_samples, model, warnings)
    return NewRows(rows.X, warnings, _ids(data, id_column), offset)


def _decoded(data: Dataset, model: Model) -> pa.Table:
    """The table that the dataset was made of. One with no header gets the model's names."""
    coding, columns = table_coding(data.coding), {}
    names = data.feature_names or [column_label(at) for at in range(data.n_features)]
    for name, first, levels in coding.columns(names):
        if levels is None:
            columns[name] = pa.array(_column(data.X, first))
            continue
        places = data.X[:, first : first + len(levels)] @ np.arange(1.0, len(levels) + 1)
        known = [coding.baselines.get(name, ""), *levels]
        texts = ["" if level == MISSING_LEVEL else level for level in known]
        columns[name] = pa.array(texts, pa.large_string()).take(places.astype(np.int64))
    table, wanted = pa.table(columns), model.coding.source_columns(model.feature_names or ())
    is_by_position = data.feature_names is None and len(wanted) == table.num_columns
    return table.rename_columns(wanted) if is_by_position else table


def _column(X: Matrix, feature: int) -> Floats:
    column = X[:, [feature]]
    return np.asarray((column.toarray() if sparse.issparse(X) else column)[:, 0], float)


def _own_medians_warning(data: Dataset, model: Model) -> list[str]:
    """Where the gaps were is not stored, so they cannot be filled again."""
    names, theirs = data.feature_names or [], list(model.feature_names or ())
    filled = [name for name in data.coding.filled if name in names and name in theirs]
    differing = [
        name
        for name in filled
        if np.median(_column(data.X, names.index(name))) != model.medians()[theirs.index(name)]
    ]
    message = (
        f"The dataset's gaps in {quote_some(differing)} were filled at its upload, with its own "
        "medians. To fill them with the model's, send the file itself."
    )
    return [message] if differing else []


def _ids(data: Dataset, id_column: str | None) -> RowNames | None:
    names = data.feature_names or []
    if id_column in names:
        numbers = _column(data.X, names.index(id_column)).tolist()
        return RowNames(id_column, [repr(number).removesuffix(".0") for number in numbers])
    if id_column not in (None, FIND_ID_COLUMN):
        raise ReadError(
            f"The dataset has no column of numbers {id_column!r}, and keeps no row names. Its "
            "predictions come in the order of its rows. For ids, send the file itself.",
            "id_column",
        )
    return None
