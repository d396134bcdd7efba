"""Refuses data whose squares leave double precision, before a worker has to."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit.app.problems import Refusal
from ssnfit.solver.model.least_squares import LEAST_SQUARED_NORM, MOST_SQUARED_NORM
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.dataset import Blur, Dataset, Floats, Matrix

_LEAST, _MOST = math.sqrt(LEAST_SQUARED_NORM), math.sqrt(MOST_SQUARED_NORM)


def check_magnitudes(data: Dataset, degree: int = 1) -> None:
    """One pass over the data. No monomial is larger than the largest feature's own power."""
    _check(data.y.reshape(data.n_samples, -1), "y", data.target_names, 1)
    if data.offset is not None:
        _check(data.offset[:, None], "the offset", [data.coding.offset or ""], 1)
    if not isinstance(data.X, Blur | Genotypes):  # a kernel's are checked as it is read
        _check(data.X, "X", data.feature_names, degree)


def _check(matrix: Matrix, label: str, names: list[str] | None, degree: int) -> None:
    columns, peaks = _peaks(matrix)
    wrong = (peaks > _MOST ** (1 / degree)) | ((peaks > 0) & (peaks < _LEAST ** (1 / degree)))
    if not wrong.any():
        return
    column, peak = columns[wrong][0], peaks[wrong][0]
    name = repr(names[column][:80]) if names else f"{column} (from 0)"
    power = f", raised to polynomial_degree {degree}," if degree > 1 else ""
    raise Refusal(
        422,
        f"Column {name} of {label} reaches {peak:.3g}, which{power} is too "
        f"{'large' if peak > 1 else 'small'} for double precision: it must lie between "
        f"{_LEAST:.0e} and {_MOST:.0e}. Rescale the column.",
    )


def _peaks(matrix: Matrix) -> tuple[NDArray[np.intp], Floats]:
    """The columns that have entries, and the largest magnitude in each. Copies no matrix."""
    if not sparse.issparse(matrix):
        ends = np.array([matrix.max(axis=0), matrix.min(axis=0)], float)
        return np.arange(matrix.shape[1]), np.abs(ends).max(axis=0)
    columns = np.flatnonzero(matrix.indptr[1:] > matrix.indptr[:-1])
    starts = matrix.indptr[columns]
    highest, lowest = (pick.reduceat(matrix.data, starts) for pick in (np.maximum, np.minimum))
    return columns, np.maximum(highest, -lowest)
