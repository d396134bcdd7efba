"""Lays out a table's chosen columns as the feature matrix."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit.app.readers.categories import Categories
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.sparse_parts import compact_sparse, is_mostly_zero
from ssnfit.app.readers.table import Table, shrink_in_place
from ssnfit.store.dataset import Floats, Matrix

_BLOCK_CELLS = 1 << 20


def build_matrix(
    table: Table,
    features: list[int],
    categories: Mapping[int, Categories],
    rows: NDArray[np.intp] | None,
    limits: ReadLimits,
) -> Matrix:
    """The feature matrix. It may take over the table's memory, so this is the table's last use."""
    n_rows = table.n_rows if rows is None else len(rows)
    if features == sorted(features) and 2 * len(features) > table.n_columns:
        numbers, room = (
            shrink_in_place(table.numbers, features, n_rows if rows is None else rows),
            table.room,
        )
    else:
        numbers, room = _take(table.numbers, rows, features, limits), None
    if not categories:
        return numbers

    widths = [len(categories[j].levels) if j in categories else 1 for j in features]
    starts, width = np.cumsum([0, *widths[:-1]]), sum(widths)
    if not is_mostly_zero(n_rows, width, n_rows * len(features)):
        limits.check_dense(n_rows, width)
        if room is None or room.size < n_rows * width:
            room = limits.room.empty((n_rows * width,))
        matrix = room[: n_rows * width].reshape((n_rows, width), order="F")
        for j in reversed(range(len(features))):  # from the right, as the two may share memory
            if found := categories.get(features[j]):
                matrix[:, starts[j] : starts[j] + widths[j]] = 0.0
                matrix[np.arange(n_rows), starts[j] + found.codes.clip(0)] = found.codes >= 0
            else:
                matrix[:, starts[j]] = numbers[:, j]
        return matrix

    limits.check_sparse(n_rows, width, n_rows * len(features))
    # Each row has one entry for each of the table's columns: a number, or its level's 1.
    values = np.ascontiguousarray(numbers)
    indices = np.tile(starts, (n_rows, 1))
    for j, column in enumerate(features):
        if column in categories:
            values[:, j] = categories[column].codes >= 0
            indices[:, j] += categories[column].codes.clip(0)
    parts = values.ravel(), indices.ravel(), np.arange(n_rows + 1) * len(features)
    return compact_sparse(sparse.csr_array(parts, shape=(n_rows, width)))


def _take(
    numbers: Floats, rows: NDArray[np.intp] | None, columns: list[int], limits: ReadLimits
) -> Floats:
    taken = limits.room.empty((len(numbers if rows is None else rows), len(columns)))
    step = max(1, _BLOCK_CELLS // max(len(numbers), 1))
    for first in range(0, len(columns), step):
        block = numbers.T[columns[first : first + step]]
        taken.T[first : first + step] = block if rows is None else block[:, rows]
    return taken
