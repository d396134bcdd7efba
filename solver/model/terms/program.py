"""The one form in which the method of multipliers sees every fit.

    minimise  Σᵢ max { y·gapᵢ − ½ complianceᵢ·y² : lowᵢ ≤ y ≤ highᵢ },    gap = Mz − knots

The y that attains a row's maximum is its multiplier. A solution has Mᵀy = 0.

| Row                  | Compliance | Multiplier           |
| squared error, ridge | 1 / weight | any                  |
| an equality          | 0          | any                  |
| an upper limit       | 0          | from 0 up            |
| t·|gap|              | 0          | from −t to t         |
| the quantile loss    | 0          | from −τw to (1 − τ)w |

Groups add their norms, whose multipliers lie in the unit ball.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.model.terms.stack import Stack


class Functions(NamedTuple):
    """What each of some rows costs. A number stands for all of them."""

    knots: Floats
    compliance: Floats | float = 0.0
    low: Floats | float = -np.inf
    high: Floats | float = np.inf


@dataclass(frozen=True, eq=False)
class Norms:
    """Σ ‖weights ∘ (z − centres)‖₂ over the groups. Each array has an entry for each member."""

    columns: Integers
    owners: Integers  # numbered from 0
    weights: Floats
    centres: Floats

    @cached_property
    def count(self) -> int:
        return int(self.owners.max(initial=-1)) + 1

    def gaps(self, z: Floats) -> Floats:
        return self.weights * (z[self.columns] - self.centres)

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.owners, values, self.count).astype(np.float64, copy=False)

    def lengths(self, values: Floats) -> Floats:
        return np.sqrt(self.sums(values**2))

    def directions(self, values: Floats) -> Floats:
        lengths = self.lengths(values)
        return values / np.where(lengths, lengths, 1.0)[self.owners]

    def stretch(self, directions: Floats, along: Floats, across: Floats) -> AnyMatrix:
        """The matrix that scales each group by one factor along its direction, and one across."""
        axes = sparse.csr_array((directions, (np.arange(directions.size), self.owners)))
        turned = axes @ sparse.diags_array(along - across) @ axes.T
        return turned + sparse.diags_array(across[self.owners])

    def as_rows(self, width: int) -> AnyMatrix:
        ends = np.arange(self.columns.size + 1)
        return sparse.csr_array((self.weights, self.columns, ends), (self.columns.size, width))


class Pair(NamedTuple):
    """Unknowns with multipliers."""

    z: Floats
    y: Floats  # of the rows
    pulls: Floats  # of the groups' members


class DataSizes(NamedTuple):
    """The data in the program's units. The certificate rests on these, and not on the scaling."""

    columns: Floats  # their lengths
    residual_units: Floats  # for the first rows, the loss's: they turn y into the residual
    target: float


@dataclass(frozen=True, eq=False)
class Program:
    """Scaled by powers of two, so that rows have a length near 1, as have typical z and y."""

    matrix: Stack
    knots: Floats
    compliance: Floats
    low: Floats
    high: Floats
    norms: Norms
    units: Floats  # of the unknowns: z ∘ units is in the data's units
    data: DataSizes

    @property
    def n_data(self) -> int:
        return self.data.residual_units.size

    @cached_property
    def is_hard(self) -> np.ndarray:
        """Whether each row is a constraint."""
        return np.asarray((self.compliance == 0) & (self.high - self.low == np.inf))

    def with_rows(self, rows: Integers) -> "Program":
        """For a method's own use: the certificate needs them all."""
        matrix = self.matrix.take(rows, np.arange(self.units.size))
        of_rows = (each[rows] for each in (self.knots, self.compliance, self.low, self.high))
        knots, compliance, low, high = of_rows
        return replace(self, matrix=matrix, knots=knots, compliance=compliance, low=low, high=high)

    def gaps(self, z: Floats) -> Floats:
        return self.matrix.times(z) - self.knots

    def forces(self, point: Pair) -> Floats:
        """The gradient of the Lagrangian."""
        forces = self.matrix.transposed_times(point.y)
        forces[self.norms.columns] += self.norms.weights * point.pulls
        return forces

    def costs(self, gaps: Floats) -> Floats:
        """Of each row. A constraint counts as met."""
        is_smooth = self.compliance > 0
        best = np.where(gaps > 0, self.high, self.low)
        np.divide(gaps, self.compliance, out=best, where=is_smooth)
        best = np.where(self.is_hard, 0.0, np.clip(best, self.low, self.high))
        return np.asarray(best * (gaps - 0.5 * self.compliance * best))

    def objective(self, z: Floats) -> float:
        return float(self.costs(self.gaps(z)).sum() + self.norms.lengths(self.norms.gaps(z)).sum())
