"""Picks the few coefficients worth showing, from results that may hold millions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit import solver
from ssnfit.store.dataset import Floats, column_label
from ssnfit.store.results import FitResult

Integers = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Ranked:
    """A row of a table with a bar, whose width is a percentage of its cell."""

    name: str
    value: float
    width: float
    kind: str = "positive"  # its CSS class


@dataclass(frozen=True)
class Traced:
    """Some features followed along a path, and the range of all the others."""

    columns: list[int]
    values: Floats  # points × columns
    others_low: Floats
    others_high: Floats


def feature_names(result: FitResult, columns: Sequence[int]) -> list[str]:
    """A feature without a name is called after its column in the file."""
    spec, labels, names = result.spec, result.labels, result.names(columns)
    if names is not None:
        return names
    left_out = labels.coding.left_out
    if spec.polynomial_degree == 1:
        return [column_label(column, left_out) for column in columns]
    plain = [column_label(feature, left_out) for feature in range(labels.n_features)]
    return solver.expanded_names(plain, spec.polynomial_degree, spec.fit_intercept, columns)


def largest(values: Floats, most: int) -> Integers:
    """The places of the largest magnitudes, largest first."""
    sizes = -np.abs(values)
    places = np.argpartition(sizes, most)[:most] if len(sizes) > most else np.arange(len(sizes))
    return places[np.lexsort((places, sizes[places]))]


def rank(result: FitResult, columns: Integers, counts: Floats, most: int) -> list[Ranked]:
    places = largest(counts, most)
    names, shown = feature_names(result, columns[places].tolist()), counts[places].tolist()
    return [
        Ranked(name, count, round(100 * count / shown[0], 2))
        for name, count in zip(names, shown, strict=True)
    ]


def row_of(coefficients: sparse.csr_array, row: int) -> tuple[Integers, Floats]:
    entries = slice(coefficients.indptr[row], coefficients.indptr[row + 1])
    return coefficients.indices[entries], coefficients.data[entries]


def trace_largest(coefficients: sparse.csr_array, shown: int, most: int) -> Traced:
    """Follows the largest at the shown point, then those that grow largest anywhere else."""
    rows = range(coefficients.shape[0])
    peaks: dict[int, float] = {}
    for row in rows:
        columns, values = row_of(coefficients, row)
        places = largest(values, most)
        for column, value in zip(columns[places].tolist(), values[places].tolist(), strict=True):
            peaks[column] = max(peaks.get(column, 0.0), abs(value))
    columns, values = row_of(coefficients, shown)
    leading = columns[largest(values, most // 2)].tolist()
    by_peak = sorted(peaks, key=peaks.__getitem__, reverse=True)
    chosen = list(dict.fromkeys(leading + by_peak))[:most]

    place_of = {column: place for place, column in enumerate(chosen)}
    table, low, high = np.zeros((len(rows), len(chosen))), np.zeros(len(rows)), np.zeros(len(rows))
    for row in rows:
        columns, values = row_of(coefficients, row)
        is_chosen = np.isin(columns, chosen)
        table[row, [place_of[column] for column in columns[is_chosen]]] = values[is_chosen]
        others = values[~is_chosen]
        low[row], high[row] = others.min(initial=0), others.max(initial=0)
    return Traced(chosen, table, low, high)
