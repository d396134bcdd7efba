"""JSON data: an object of arrays, or a list of records."""

from contextlib import suppress
from difflib import get_close_matches
from itertools import chain
from typing import Any

import numpy as np

from ssnfit.app.readers import convolution, words
from ssnfit.app.readers.arrays import ARRAY_NAMES, Arrays
from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.numerals import is_number
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.sparse_parts import sparse_from_parts
from ssnfit.app.readers.table import Table, table_from_values
from ssnfit.store.dataset import BOOLEANS, LABEL_ROLES, Coding, Floats, Matrix

_SPARSE_KEYS = ("shape", "indptr", "indices", "data")
_CONVOLUTION_KEYS = ("kernel", "shape", "boundary")
_NUMBER_TYPES = {int, float, type(None)}  # null becomes NaN, which is reported with its place
_SHAPES = 'Send {"X": rows, "y": values}, or a list of records like [{"age": 31, "y": 2.5}].'


def read_json(value: Any, options: ReadOptions, limits: ReadLimits) -> Table | Arrays:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return _records(value, options, limits)
    if not isinstance(value, dict):
        raise ReadError(f"The JSON is not a dataset. {_SHAPES}")
    _check_keys(value, ARRAY_NAMES, "the dataset")
    if value.get("X") is None:
        raise ReadError(f"The JSON has no `X`. {_SHAPES}")
    if isinstance(value["X"], dict) and {"kernel", "boundary"} & value["X"].keys():
        return _convolution(value, limits)
    X = _matrix(value["X"], limits)
    target = None if value.get("y") is None else _target(value["y"], limits)
    return Arrays(
        X=X,
        reading=Reading(format="json"),
        y=target.values if target else None,
        coding=Coding(classes=target.classes if target else None),
        offset=_optional_numbers(value.get("offset"), "offset", limits),
        exposure=_optional_numbers(value.get("exposure"), "exposure", limits),
        status=_optional_numbers(value.get("status"), "status", limits),
        strata=_optional_numbers(value.get("strata"), "strata", limits),
        weights=_optional_numbers(value.get("weights"), "weights", limits),
        feature_names=_names(value.get("feature_names"), "feature_names"),
        target_names=_names(value.get("target_names"), "target_names"),
    )


def read_new_rows(value: Any, options: ReadOptions, limits: ReadLimits) -> Table | Arrays:
    """Rows to predict may also be records under `X`, one bare record, or rows with text."""
    if isinstance(value, dict) and "X" not in value and value and _is_flat(value.values()):
        return _records([value], options, limits)
    if isinstance(value, list):
        value = {"X": value}
    rows = value.get("X") if isinstance(value, dict) else None
    if not isinstance(rows, list) or not rows:
        return read_json(value, options, limits)
    _check_keys(value, ARRAY_NAMES, "the new rows")
    if isinstance(rows[0], dict):
        table = _records(rows, options, limits)
    else:
        width = _width(rows, "X", limits)
        if set(map(type, chain.from_iterable(rows))) <= _NUMBER_TYPES:
            return read_json(value, options, limits)
        names = _names(value.get("feature_names"), "feature_names")
        if names is not None and len(names) != width:
            raise ReadError(f"`feature_names` has {len(names)} names but `X` has {width} columns.")
        table = _table(names, rows[: options.n_rows], options)
    for role in ("offset", "exposure", *LABEL_ROLES):
        if value.get(role) is not None:
            table.beside[role] = _vector(value[role], role)[: options.n_rows]
    return table


def read_json_targets(value: Any, options: ReadOptions, limits: ReadLimits) -> Table | Arrays:
    """A file of targets may also be a bare list, or an object with `y` alone."""
    if isinstance(value, dict) and set(value) == {"y"}:
        value = value["y"]
    if not isinstance(value, list) or not value or isinstance(value[0], dict):
        return read_json(value, options, limits)
    target = _target(value, limits)
    y = target.values.reshape(len(value), -1, order="F")
    return Arrays(y, Reading(format="json"), coding=Coding(classes=target.classes))


def _target(value: Any, limits: ReadLimits) -> words.Target:
    kinds = set(map(type, value)) - {type(None)} if isinstance(value, list) else set()
    if kinds == {bool}:
        return words.Target(np.array(value, dtype=np.float64), BOOLEANS)
    if kinds == {str} and not is_number(next(text for text in value if text is not None)):
        places = {text: place for place, text in enumerate(dict.fromkeys(value))}
        codes = np.array([places[text] for text in value])
        return words.require_words([text or "" for text in places], codes)
    return words.Target(_numbers(value, "y", limits))


def _convolution(value: dict[str, Any], limits: ReadLimits) -> Arrays:
    X = value["X"]
    _check_keys(X, _CONVOLUTION_KEYS, "a convolution `X`")
    if absent := [key for key in ("kernel", "shape") if X.get(key) is None]:
        raise ReadError(f"A convolution `X` also needs {quote_some(absent)}.")
    if named := [key for key in ("feature_names", "target_names") if value.get(key) is not None]:
        raise ReadError(f"An image's pixels have no names. Leave out `{named[0]}`.")
    if value.get("exposure") is not None:
        raise ReadError("An image takes no `exposure`. Give its logarithm as `offset`.")
    shape = convolution.whole_lengths(_vector(X["shape"], "X.shape"), "X.shape")
    convolution.check_image_shape(shape, limits)
    blur = convolution.read_blur(_grid(X["kernel"], "X.kernel"), shape, X.get("boundary"))
    given = (key for key in ("y", "weights", "offset") if value.get(key) is not None)
    images = {key: _grid(value[key], key) for key in given}
    return convolution.blurred_arrays(blur, images, Reading(format="json"))


def _grid(value: Any, key: str) -> Floats:
    """Lists within lists, to any depth."""
    if not (isinstance(value, list) and value and isinstance(value[0], list)):
        return _vector(value, key)
    parts = [_grid(part, f"{key}[{index}]") for index, part in enumerate(value)]
    for index, part in enumerate(parts):
        if part.shape != parts[0].shape:
            raise ReadError(
                f"`{key}[{index}]` has shape {list(part.shape)} but `{key}[0]` has "
                f"{list(parts[0].shape)}. They must be alike."
            )
    return np.array(parts)


def _is_flat(values: Any) -> bool:
    return not {list, dict} & set(map(type, values))


def _check_keys(value: dict[str, Any], known: tuple[str, ...], owner: str) -> None:
    for key in value:
        if key not in known:
            folded = {name.lower(): name for name in known}
            close = get_close_matches(key[:100].lower(), folded, n=1)
            hint = f" Did you mean `{folded[close[0]]}`?" if close else ""
            raise ReadError(
                f"Unknown field {quote(key)} in {owner}.{hint} The fields are {quote_some(known)}."
            )


def _records(records: list[Any], options: ReadOptions, limits: ReadLimits) -> Table:
    records = records[: options.n_rows]
    for index, record in enumerate(records):
        if not isinstance(record, dict):
            raise ReadError(f"Record {index + 1} is {_show(record)}, not an object like the first.")
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    if not keys:
        raise ReadError(f"The records have no fields. {_SHAPES}")
    limits.check_table(len(records), len(keys))
    if "_row" in keys:  # the row names of an R data frame
        keys.sort(key=lambda key: key != "_row")
    rows = [[record.get(key) for key in keys] for record in records]
    return _table(["" if key == "_row" else clean(key) for key in keys], rows, options)


def _table(names: list[str] | None, rows: list[list[Any]], options: ReadOptions) -> Table:
    table = table_from_values(
        names, rows, Reading(format="json"), options.decimal_mark, trust_points=True
    )
    for column in table.text_columns:
        if not _is_flat(row[column] for row in rows):
            table.unreadable[column] = "lists or objects"
    return table


def _matrix(value: Any, limits: ReadLimits) -> Matrix:
    if isinstance(value, list):
        return _rows(value, "X", limits)
    if not isinstance(value, dict):
        raise ReadError(f"`X` is {_show(value)}. It must be a list of rows, or a sparse matrix.")
    _check_keys(value, _SPARSE_KEYS, "a sparse `X`")
    if absent := [key for key in _SPARSE_KEYS if key not in value]:
        raise ReadError(f"A sparse `X` also needs {quote_some(absent)}.")
    shape, pointers, indices, data = (_vector(value[key], f"X.{key}") for key in _SPARSE_KEYS)
    return sparse_from_parts(shape, pointers, indices, data, limits)


def _optional_numbers(value: Any, key: str, limits: ReadLimits) -> Floats | None:
    return None if value is None else _numbers(value, key, limits)


def _numbers(value: Any, key: str, limits: ReadLimits) -> Floats:
    if isinstance(value, list) and value and isinstance(value[0], list):
        return _rows(value, key, limits)
    return _vector(value, key)


def _width(rows: list[Any], key: str, limits: ReadLimits) -> int:
    for index, row in enumerate(rows):
        if not isinstance(row, list):
            raise ReadError(
                f"`{key}[{index}]` is {_show(row)}, not a row. `{key}` is a list of rows, like "
                "[[1, 2], [3, 4]]."
            )
        if len(row) != len(rows[0]):
            raise ReadError(
                f"`{key}[{index}]` (row {index + 1}) has {len(row)} values but the first row has "
                f"{len(rows[0])}. All rows must have the same length."
            )
    width = len(rows[0]) if rows else 0
    limits.check_dense(len(rows), width)
    return width


def _rows(rows: list[Any], key: str, limits: ReadLimits) -> Floats:
    shape = len(rows), _width(rows, key, limits)
    if set(map(type, chain.from_iterable(rows))) <= _NUMBER_TYPES:
        with suppress(OverflowError):
            return np.array(rows, dtype=np.float64, order="F").reshape(shape)
    # Row by row, which names the value at fault.
    return np.array([_vector(row, f"{key}[{i}]") for i, row in enumerate(rows)], order="F")


def _vector(values: Any, key: str) -> Floats:
    if not isinstance(values, list):
        raise ReadError(f"`{key}` is {_show(values)}. It must be a list of numbers.")
    if not set(map(type, values)) <= _NUMBER_TYPES:
        index = next(i for i, value in enumerate(values) if type(value) not in _NUMBER_TYPES)
        hint = " For text columns, send a list of records." if key.startswith("X[") else ""
        raise ReadError(f"`{key}[{index}]` is {_show(values[index])}, not a number.{hint}")
    try:
        return np.array(values, dtype=np.float64)
    except OverflowError as error:
        raise ReadError(f"`{key}` has a number too large for a double.") from error


def _names(value: Any, key: str) -> list[str] | None:
    if value is None:
        return None
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ReadError(f"`{key}` must be a list of strings.")
    return [clean(name) for name in value]


def _show(value: Any) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return {True: "true", False: "false"}[value] if isinstance(value, bool) else quote(value)
