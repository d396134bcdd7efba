"""The figures of a point whose rows have multipliers. `rules` judges them.

The proof is a backward error: the point and its multipliers meet every condition of optimality,
feasibility included, for rows and knots that differ from the given ones in their last few bits.
"""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.model.terms.program import Pair, Program

# Where all the terms of a condition vanish, so that nothing is relative to them, it is judged
# against these shares of the largest term of Ax, and of the target.
_OF_LARGEST, _FAINT = 1e-2, 1e-10
# Dependent constraints can hold vast multipliers that cancel. Those excuse only this many times
# the rounding of the other forces.
_MOST_EXCUSED = 1e5


class Sizes(NamedTuple):
    """Of the terms in each condition, whose rounding is no violation."""

    rows: Floats
    columns: Floats


def sizes_of(program: Program, point: Pair) -> Sizes:
    entries, norms = program.matrix.absolute, program.norms
    z, y = np.abs(point.z), np.abs(point.y)
    rows = entries.times(z) + np.abs(program.knots) + program.compliance * y
    lengths, residual_units, target = program.data
    rows += program.matrix.least_entries * (_OF_LARGEST * (lengths * z).max() + _FAINT * target)
    residual = np.linalg.norm(residual_units * y[: program.n_data]) + _FAINT * target
    columns = (
        entries.transposed_times(y * ~program.is_hard) + np.maximum(lengths, _FAINT) * residual
    )
    if norms.count:
        moves = norms.lengths(norms.gaps(point.z))
        blur = norms.lengths(norms.weights * z[norms.columns]) / np.where(moves, moves, np.inf)
        columns[norms.columns] += (
            norms.weights * (1 + np.minimum(blur, _MOST_EXCUSED))[norms.owners]
        )
    if program.is_hard.any():
        held = entries.transposed_times(y * program.is_hard)
        columns += np.minimum(held, _MOST_EXCUSED * columns.max())
    return Sizes(rows, columns)


def admissible(program: Program, point: Pair) -> Pair:
    """With each multiplier in its range, and each group that has moved pulled straight back."""
    norms, pulls = program.norms, point.pulls
    if norms.count:
        gaps = norms.gaps(point.z)
        inside = pulls / np.maximum(norms.lengths(pulls), 1.0)[norms.owners]
        pulls = np.where(norms.lengths(gaps)[norms.owners] > 0, norms.directions(gaps), inside)
    return Pair(point.z, np.clip(point.y, program.low, program.high), pulls)


@np.errstate(all="ignore")
def measure(program: Program, point: Pair) -> Floats:
    """In the program's units, from nothing but the point. It must be `admissible`."""
    sizes, gaps, forces = sizes_of(program, point), program.gaps(point.z), program.forces(point)
    # A gap may point only towards an end of the range that its multiplier has reached.
    misses = gaps - program.compliance * point.y
    misses[np.where(misses > 0, point.y == program.high, point.y == program.low)] = 0.0
    of_rows = np.abs(misses) / np.where(sizes.rows, sizes.rows, 1.0)
    backward = np.max([of_rows.max(initial=0.0), (np.abs(forces) / sizes.columns).max()])

    costs, lengths = program.costs(gaps), program.norms.lengths(program.norms.gaps(point.z))
    unmatched = np.abs(costs - point.y * (gaps - 0.5 * program.compliance * point.y))
    figures = np.zeros(c.N_FIGURES)
    figures[c.OBJECTIVE], figures[c.HAT_TRACE] = costs.sum() + lengths.sum(), np.nan
    figures[c.KKT_RESIDUAL] = np.hypot(np.linalg.norm(forces), np.linalg.norm(misses))
    relative = np.abs(forces) / np.maximum(
        sizes.columns, program.data.columns * program.data.target
    )
    figures[c.KKT_RELATIVE] = np.max([of_rows.max(initial=0.0), relative.max()])
    figures[c.DUALITY_GAP] = unmatched.sum() + abs(forces @ point.z)
    is_exact_nearby = backward <= c.BACKWARD_STABLE
    figures[c.SUBOPTIMALITY] = figures[c.COEFFICIENT_ERROR] = 0.0 if is_exact_nearby else np.inf
    return figures
