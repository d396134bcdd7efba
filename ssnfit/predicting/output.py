"""Predictions as JSON, CSV or Parquet. They are made and written a block of rows at a time."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet
from pydantic_core import to_json
from scipy import sparse

from ssnfit.app.readers.numerals import is_number
from ssnfit.solver import FittedModel
from ssnfit.solver.fitted.model import PredictionType
from ssnfit.store.compaction import is_compact
from ssnfit.store.dataset import Floats, Matrix

OutputFormat: TypeAlias = Literal["json", "csv", "parquet"]
MEDIA_TYPES: dict[OutputFormat, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_VALUES_PER_BLOCK = 50_000  # encoding holds the GIL, so it goes a few milliseconds at a time
_VALUES_PER_ROW_GROUP = 2**20
_ENTRIES_PER_BLOCK = 2**25  # of X and its expansion, so that a block is soon done


@dataclass(frozen=True)
class Layout:
    """All that is written beside the predicted values."""

    columns: Sequence[str]
    id_column: str | None = None
    ids: Sequence[str] | range | None = None  # only ever sliced
    warnings: Sequence[str] = ()


def column_names(model: FittedModel, type: PredictionType) -> list[str]:
    if model.link == "softmax" and type == "class":
        return list(model.target_names or ["y"])
    return model.output_names


def predict_blocks(
    model: FittedModel, X: Matrix, offset: Floats | None, type: PredictionType
) -> Iterator[NDArray[Any]]:
    """Raises `solver.InputError` at the block in which a prediction overflows."""
    count, X = X.shape[0], X.tocsr() if sparse.issparse(X) else X
    width = (X.nnz // count if sparse.issparse(X) else X.shape[1]) + 1
    if model.polynomial_degree > 1:
        width += min(model.coefficients.nnz, model.coefficients.shape[1])
    width *= 8 if is_compact(X) else 1  # each block is then copied as doubles
    step = max(1, min(_VALUES_PER_BLOCK // len(model.intercepts), _ENTRIES_PER_BLOCK // width))
    if len(model.intercepts) > 1:  # each block passes over all the coefficients
        step = max(step, min(256, _VALUES_PER_ROW_GROUP // len(model.intercepts)))
    for first in range(0, count, step):
        rows = slice(first, first + step)
        yield model.predict_coded(X[rows], None if offset is None else offset[rows], type, first)


def write_predictions(
    file: IO[bytes], format: OutputFormat, blocks: Iterable[NDArray[Any]], layout: Layout
) -> None:
    _WRITERS[format](file, blocks, layout)


def as_text(name: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    is_formula = name.startswith(_FORMULA_STARTS) or name.lstrip().startswith(_FORMULA_STARTS)
    return f"'{name}" if is_formula else name


def _write_json(file: IO[bytes], blocks: Iterable[NDArray[Any]], layout: Layout) -> None:
    def write_list(parts: Iterable[list[Any]]) -> None:
        for at, part in enumerate(parts):
            file.write(b"," * (at > 0) + to_json(part)[1:-1])

    file.write(b'{"predictions":[')
    write_list(block.tolist() for block in blocks)
    file.write(b'],"warnings":%b' % to_json(list(map(str, layout.warnings))))
    if (ids := layout.ids) is not None:
        file.write(b',"id_column":%b,"ids":[' % to_json(layout.id_column))
        starts = range(0, len(ids), _VALUES_PER_BLOCK)
        write_list(list(map(str, ids[at : at + _VALUES_PER_BLOCK])) for at in starts)
        file.write(b"]")
    file.write(b"}")


def _write_csv(file: IO[bytes], blocks: Iterable[NDArray[Any]], layout: Layout) -> None:
    def write_lines(lines: Iterable[Sequence[Any]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(lines)
        file.write(text.getvalue().encode(errors="replace"))

    write_lines([list(map(as_text, _heads(layout)))])
    for columns in _with_ids(blocks, layout):
        write_lines(zip(*map(_as_cells, columns), strict=True))


def _as_cells(column: NDArray[Any]) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind != "O":
        return cells
    return [text if as_text(text) is text or is_number(text) else as_text(text) for text in cells]


def _write_parquet(file: IO[bytes], blocks: Iterable[NDArray[Any]], layout: Layout) -> None:
    heads = _heads(layout)
    if layout.ids is not None and heads[0] in ("", *heads[1:]):  # Parquet needs distinct names
        heads[0] = "id" if "id" not in heads[1:] else "row id"
    batches = (pa.record_batch(columns, heads) for columns in _with_ids(blocks, layout))
    group = [next(batches)]
    with parquet.ParquetWriter(file, group[0].schema) as writer:
        for batch in batches:
            if len(group) * batch.num_rows * batch.num_columns >= _VALUES_PER_ROW_GROUP:
                writer.write_table(pa.Table.from_batches(group))
                group = []
            group.append(batch)
        writer.write_table(pa.Table.from_batches(group))


def _heads(layout: Layout) -> list[str]:
    return [layout.id_column or ""] * (layout.ids is not None) + list(layout.columns)


def _with_ids(blocks: Iterable[NDArray[Any]], layout: Layout) -> Iterator[list[NDArray[Any]]]:
    first = 0
    for block in blocks:
        columns = list(block.reshape(len(block), -1).T)
        if layout.ids is not None:
            ids = layout.ids[first : first + len(block)]
            columns.insert(0, np.array(list(map(str, ids)), object))
        first += len(block)
        yield columns


_WRITERS: dict[OutputFormat, Callable[[IO[bytes], Iterable[NDArray[Any]], Layout], None]] = {
    "json": _write_json,
    "csv": _write_csv,
    "parquet": _write_parquet,
}
