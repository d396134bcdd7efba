"""A growing table, for results whose number is not known in advance."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Matrix, Record, integer, kernel
from ssnfit.solver.base.jit.vectors import assign


class Table(Record):
    rows: Matrix
    size: int


@kernel
def empty_table(width: int) -> Table:
    return Table(np.empty((64, width)), integer(0))


@kernel
def new_rows(table: Table, count: int) -> Matrix:
    if table.size + count > table.rows.shape[0]:
        larger = np.empty((2 * (table.size + count), table.rows.shape[1]))
        for row in range(table.size):
            assign(larger[row], table.rows[row])
        table.rows = larger
    table.size += count
    return table.rows[table.size - count : table.size]
