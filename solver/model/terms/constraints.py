"""Linear constraints as the user stated them: lower ≤ Cx ≤ upper."""

from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats


@dataclass(frozen=True, eq=False)
class Constraints:
    """The entries of the option, one below the other."""

    matrix: AnyMatrix  # in CSR form
    lower: Floats
    upper: Floats
    heights: tuple[int, ...]  # the rows of each entry

    def by_entry(self, of_rows: Floats) -> tuple[Floats, ...]:
        return tuple(np.split(of_rows, np.cumsum(self.heights)[:-1]))

    def name_of(self, row: int) -> str:
        entry = int(np.searchsorted(np.cumsum(self.heights), row, side="right"))
        place = f" row {row - sum(self.heights[:entry])}" if self.heights[entry] > 1 else ""
        return f"constraints[{entry}]{place}"
