"""The rows of a fit, checked as scikit-learn checks them."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_array

from ssnfit.solver import InputError

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Data:
    X: Any
    y: NDArray[Any]
    per_row: dict[str, Any]  # the solver's options that have a value for each row

    @property
    def weights(self) -> Floats:
        return np.asarray(self.per_row["weights"])

    def take(self, rows: Rows) -> Self:
        per_row = {name: values[rows] for name, values in self.per_row.items()}
        return type(self)(self.X[rows], self.y[rows], per_row)


def as_column(values: ArrayLike, name: str, n_samples: int) -> Floats:
    """A number for each row, from a vector, a table of one column, or one number for all."""
    refuse_masked(values, name)
    if np.asarray(values).ndim == 0:
        values = np.full(n_samples, values)
    column: Floats = check_array(values, ensure_2d=False, dtype=np.float64, input_name=name)
    if column.shape not in ((n_samples,), (n_samples, 1)):
        raise InputError(name, f"{name} has shape {column.shape}, but there are {n_samples} rows")
    return column.ravel()


def refuse_masked(values: Any, name: str) -> None:
    """scikit-learn drops a mask, and the value hidden under it would be fitted."""
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        values = np.ma.array(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        place = ", column ".join(map(str, np.argwhere(values.mask)[0]))
        message = f"{name} is masked in row {place} (counting from 0)"
        raise InputError(name, f"{message}; drop or fill what is missing")


def warn_of_row_order(X: Any, values: Any, name: str) -> None:
    """scikit-learn drops pandas' row labels too."""
    rows, others = (getattr(each, "index", None) for each in (X, values))
    if rows is None or others is None or callable(rows) or callable(others):  # as for a list
        return
    if not rows.equals(others) and set(rows) == set(others):
        warn(
            f"{name} has the row labels of X in another order. Rows are paired by position; to "
            "pair them by label, reindex it first."
        )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line that called the estimator."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
