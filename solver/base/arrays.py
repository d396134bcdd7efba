"""The user's arrays, checked and put in the forms that the kernels read. Never modified."""

import reprlib
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import Names, column_names

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
# A contiguous float64 array, a canonical CSC array or an operator. SciPy has no types of its own.
AnyMatrix: TypeAlias = Any


def as_floats(value: Any, field: str) -> Floats:
    refuse_masked(value, field)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, OverflowError) as error:
        message = f"{field} must be a rectangular array of numbers: {error}"
        raise InputError(field, message) from None
    if array.dtype.kind not in "biufO":
        raise InputError(field, f"{field} must hold real numbers, not {array.dtype}")
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        where = _first_that_is_no_number(array)
        place = _place(where, column_names(value))
        message = f"{field} is {reprlib.repr(array[where])}{place}"
        raise InputError(
            field, f"{message}; it must be an array of numbers, with no gaps"
        ) from None


def refuse_masked(value: Any, field: str) -> None:
    """NumPy's conversions drop a mask, and the value hidden under it would be fitted."""
    masks: Iterable[tuple[tuple[int, ...], Any]]
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        masks = (((row,), getattr(each, "mask", None)) for row, each in enumerate(value))
    else:
        masks = [((), getattr(value, "mask", None))]
    for outer, mask in masks:
        if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.any():
            place = _place((*outer, *np.argwhere(mask)[0].tolist()))
            raise InputError(field, f"{field} is masked{place}; drop or fill what is missing")


def _first_that_is_no_number(array: np.ndarray) -> tuple[int, ...]:
    """Found by halving, since a table may have millions of cells."""
    cells, first, stop = array.ravel(), 0, array.size
    while stop - first > 1:
        middle = (first + stop) // 2
        try:
            cells[first:middle].astype(np.float64)
            first = middle
        except (TypeError, ValueError, OverflowError):
            stop = middle
    return tuple(map(int, np.unravel_index(first, array.shape)))


def _place(where: tuple[int, ...], names: Names | None = None) -> str:
    if not where:
        return ""
    column = f", column {where[1]}" if where[1:] else ""
    name = f", which is {names[where[1]]!r}" if names else ""
    return f" in row {where[0]}{column} (counting from 0){name}"


def is_stored(matrix: Any) -> bool:
    """False for an operator, which has only products."""
    return not callable(getattr(type(matrix), "matvec", None))


def is_storage(matrix: Any) -> bool:
    """Whether it is a `Storage`, which this layer cannot name."""
    return callable(getattr(type(matrix), "sum_over_rows", None))


def _as_operator(value: Any, field: str) -> AnyMatrix:
    if len(value.shape) != 2 or 0 in value.shape:
        message = f"{field} must have rows and columns, but its shape is {value.shape}"
        raise InputError(field, message)
    if np.dtype(getattr(value, "dtype", float)).kind not in "biuf":
        raise InputError(field, f"{field} must hold real numbers, not {value.dtype}")
    return value


def as_matrix(value: Any, field: str = "A") -> AnyMatrix:
    """Entries are not checked here: the first pass over the matrix finds any that is not finite."""
    if is_storage(value) or not is_stored(value):
        return _as_operator(value, field)
    matrix: AnyMatrix = value if sparse.issparse(value) else as_floats(value, field)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(
            field, f"{field} must have rows and columns, but its shape is {matrix.shape}"
        )
    if not sparse.issparse(matrix):
        return matrix if matrix.flags.forc and matrix.flags.aligned else np.array(matrix, order="F")
    try:
        # The kernels index without bounds checks. This builds a new wrapper on the same arrays.
        if matrix.format in ("csr", "csc"):
            matrix = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
            matrix.check_format()
    except ValueError as error:
        raise InputError(field, f"{field} is not a valid sparse matrix: {error}") from None
    matrix = sparse.csc_array(matrix)
    matrix.data = np.ascontiguousarray(as_floats(matrix.data, field))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def as_targets(value: Any, n_samples: int, ndim: int, field: str = "b") -> Floats:
    targets = as_floats(value, field)
    if ndim == 1 and targets.ndim == 2 and targets.shape[1] == 1:
        targets = targets[:, 0]
    if targets.ndim != ndim or not targets.size:
        vector = "a vector" + " (fit_targets takes several)" * (field == "b")
        wanted = vector if ndim == 1 else "a column for each target"
        raise InputError(field, f"{field} must be {wanted}, but its shape is {targets.shape}")
    if len(targets) != n_samples:
        raise InputError(field, f"{field} has {len(targets)} rows, but A has {n_samples}")
    if not np.isfinite(targets).all():
        where = np.argwhere(~np.isfinite(targets))[0]
        name = field if ndim == 1 else f"target {where[1]} of {field}"
        message = f"{name} is {targets[tuple(where)]}{_place((int(where[0]),))}"
        raise InputError(field, f"{message}; every value must be finite")
    return targets


def as_weights(value: Any, n_samples: int) -> Floats:
    if value is None:
        return np.ones(n_samples)
    weights = np.array(as_floats(value, "weights"))
    if weights.shape != (n_samples,):
        message = f"weights has shape {weights.shape}, but there are {n_samples} rows"
        raise InputError("weights", message)
    wrong = np.flatnonzero(~((weights >= 0) & (weights <= 1e100)))
    if wrong.size:
        message = f"weights[{wrong[0]}] is {weights[wrong[0]]}; a weight is finite and at least 0"
        raise InputError("weights", message)
    if not weights.any():
        raise InputError("weights", "all weights are zero; at least one row must count")
    return weights


def require_finite(matrix: AnyMatrix, field: str = "A", corner: tuple[int, int] = (0, 0)) -> None:
    """`corner` is the place of its first entry, if it is a part of a larger matrix."""
    if is_storage(matrix):
        matrix.require_finite()
        return
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        wrong = ~np.isfinite(entries.data)
        rows, columns = entries.row[wrong], entries.col[wrong]
    elif np.isfinite(matrix).all():
        return
    else:
        rows, columns = np.nonzero(~np.isfinite(matrix))
    if rows.size:
        row, column = int(rows[0]), int(columns[0])
        message = f"{field} is {matrix[row, column]}{_place((corner[0] + row, corner[1] + column))}"
        raise InputError(field, f"{message}; every value must be finite, not NaN or inf")


def take_columns(matrix: AnyMatrix, columns: Integers) -> Floats:
    taken = matrix[:, columns]
    return np.asarray(taken.toarray() if sparse.issparse(taken) else taken)


def take_rows(matrix: Floats, rows: Integers) -> Floats:
    """As matrix[rows], which is several times slower in Fortran order."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix.take(rows, axis=0)


def read_offset(value: Any, n_samples: int, n_classes: int = 1) -> Floats:
    """It may have a column for each of several classes."""
    field = "offset"
    offset = np.array(as_floats(value, field))
    if offset.shape != (n_samples,) and (n_classes == 1 or offset.shape != (n_samples, n_classes)):
        message = f"{field} has shape {offset.shape}, but there are {n_samples} rows"
        raise InputError(field, message + f" and {n_classes} classes" * (n_classes > 1))
    if not np.isfinite(offset).all():
        row = np.argwhere(~np.isfinite(offset))[0, 0]
        raise InputError(field, f"{field}[{row}] is {offset[row]}; every value must be finite")
    return offset
