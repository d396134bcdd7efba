"""A fit's figures as tables, with a line for each point, target, strength tried or feature."""

from collections.abc import Iterator
from typing import Any, Literal

from ssnfit.app.exports import encode_csv
from ssnfit.predicting.output import as_text
from ssnfit.schema.results import Point
from ssnfit.store.errors import NotFound
from ssnfit.store.results import FitResult

TableName = Literal["points", "selection", "stability"]
_ROWS_AT_ONCE = 1000
_OF_FOLDS = {
    "cv_error": "mean_error",
    "cv_standard_error": "standard_error",
    "cv_error_rate": "error_rate",
    "cv_auc": "auc",
}


def table_chunks(result: FitResult, name: TableName) -> Iterator[bytes]:
    """Raises NotFound at once, since it is too late for that when the download has begun."""
    if name == "points":
        return encode_csv(_points(result))
    return encode_csv(_selection(result) if name == "selection" else _stability(result))


def _points(result: FitResult) -> Iterator[list[Any]]:
    cv, names = result.cv, result.labels.target_names
    of_folds = {
        head: values for head, field in _OF_FOLDS.items() if (values := getattr(cv, field, None))
    }
    shared = {"loss": result.spec.loss, "event": result.event}
    heads = [*Point.model_fields, *list(_OF_FOLDS)[1:], *shared, "is_model", "target_name"]
    yield heads
    for first in range(0, len(result), _ROWS_AT_ONCE):
        for index, row in enumerate(result.rows(first, first + _ROWS_AT_ONCE), first):
            cells = Point(**row).model_dump() | shared
            cells |= {head: values[index] for head, values in of_folds.items()}
            cells["is_model"] = result.model_index in (None, index)
            cells["target_name"] = names[index] if names else None
            yield [_cell(cells.get(head)) for head in heads]


def _selection(result: FitResult) -> list[list[Any]]:
    if (curve := result.selection) is None:
        raise NotFound("This fit has no rule's curve, because it has no select.")
    columns = (curve.l1, curve.l2, curve.values, curve.residual_norm, curve.penalty_norm)
    rows = enumerate(zip(*columns, strict=True))
    heads = ["l1", "l2", "value", "residual_norm", "penalty_norm", "chosen"]
    return [heads, *([*row, _cell(place == curve.chosen)] for place, row in rows)]


def _stability(result: FitResult) -> list[list[Any]]:
    if (stability := result.stability()) is None:
        raise NotFound("This fit did not ask for stability.")
    names = map(as_text, stability.names or [""] * len(stability.indices))
    rows = zip(stability.indices, names, stability.frequency, strict=True)
    return [["feature", "name", "frequency"], *map(list, rows)]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(value) if isinstance(value, str) else value
