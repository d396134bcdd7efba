"""Newton's method on a face, where each multiplier is either at an end of its range or unknown.

The face's equations are solved to rounding. Rows that then contradict it change sides, as in a
semismooth Newton step, for as long as their number falls.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate.multipliers import Sizes, admissible, sizes_of
from ssnfit.solver.linear.saddle import Factor, Saddle
from ssnfit.solver.model.terms.program import Pair, Program

# Proximal weights, tried in turn. The first keeps still what the face leaves undetermined, and the
# others let refinement see weaker directions.
_WEIGHTS = (1e-9, 1e-13, 1e-18)
_MOST_STEPS = 12
_CONTRADICTS = 8 * EPS  # as a backward error
_AT_KNOT = 1e-12
_ENTERING = 1e-9  # the length at which a group starts


class RowFace(NamedTuple):
    ends: np.ndarray  # for each row: 1 or −1 if its multiplier is at that end, 0 if it is unknown
    moving: np.ndarray  # for each group: whether it is away from its centre

    @property
    def size(self) -> int:
        """How many multipliers are unknown."""
        return int(np.count_nonzero(self.ends == 0))

    def changes_from(self, other: "RowFace") -> int:
        return int(np.count_nonzero(self.ends != other.ends) + (self.moving != other.moving).sum())


def suggested_by(program: Program, z: Floats) -> tuple[Pair, RowFace]:
    """The face on which z lies, with no knowledge of its multipliers."""
    gaps, norms = program.gaps(z), program.norms
    point = Pair(z, np.zeros(gaps.size), np.zeros(norms.columns.size))
    is_at_knot = np.abs(gaps) <= _AT_KNOT * sizes_of(program, point).rows
    end = np.where(gaps > 0, program.high, program.low)
    is_beyond = ~is_at_knot & np.isfinite(end) & (np.abs(gaps) > program.compliance * np.abs(end))
    ends = (np.sign(gaps) * is_beyond).astype(np.int8)
    return point, RowFace(ends, norms.lengths(norms.gaps(z)) > 0)


def settle(
    program: Program, point: Pair, face: RowFace, rounds: int, is_careful: bool
) -> Iterator[tuple[Pair, RowFace, bool]]:
    """The point after each factor, its face, and whether the two agree."""
    level, changes = int(is_careful), np.inf
    while level < len(_WEIGHTS) and rounds:
        equations = Equations(program, face, point.z)
        point, sizes = equations.solve(point, _WEIGHTS[level], pivots=level > 0)
        point, face = _revise(program, point, equations.face, sizes)
        changed = face.changes_from(equations.face)
        yield point, face, not changed
        if changed > changes or not np.isfinite(point.z).all():
            return
        if changed:
            changes, rounds = changed, rounds - 1
        else:
            level += 1


class Equations:
    """Rows with one entry that are at their knots fix their columns. The others are solved for."""

    def __init__(self, program: Program, face: RowFace, z: Floats) -> None:
        self._program, norms, singles = program, program.norms, program.matrix.singles
        is_sharp = program.compliance[singles.rows] == 0
        rows, columns, entries = singles.where(is_sharp)
        places, ends = program.knots[rows] / entries, face.ends.copy()
        # Of several knots that claim a column, a step from z would have met the nearest last.
        claims = np.flatnonzero(ends[rows] == 0)
        claims = claims[np.argsort(-np.abs(places - z[columns])[claims], kind="stable")]
        self._fixed, self._resting = np.full(z.size, np.nan), ~face.moving[norms.owners]
        self._fixed[columns[claims]] = places[claims]
        self._fixed[norms.columns[self._resting]] = norms.centres[self._resting]
        beyond = np.sign(entries * (self._fixed[columns] - places))
        is_open = np.isinf(np.where(beyond > 0, program.high[rows], program.low[rows]))
        is_fixed = ~np.isnan(beyond)
        ends[rows[is_fixed]] = np.where(is_open, 0, beyond)[is_fixed]
        holds = is_fixed & (ends[rows] == 0)
        self._holders = rows[holds], columns[holds], entries[holds]
        self.face, self.free = RowFace(ends, face.moving), np.flatnonzero(np.isnan(self._fixed))
        is_unknown = ends == 0
        is_unknown[rows] = False
        self.rows = np.flatnonzero(is_unknown)
        self.matrix = program.matrix.take(self.rows, self.free)
        # Where no free column enters a row at its knot, this face says nothing of its multiplier.
        is_filled = np.append(self.matrix.dense.any(axis=1), self.matrix.counts > 0)
        if not (is_told := is_filled | (program.compliance[self.rows] > 0)).all():
            self.matrix = self.matrix.take(np.flatnonzero(is_told), np.arange(self.free.size))
            self.rows = self.rows[is_told]
        self._saddle = None if face.moving.any() else Saddle(self.matrix)

    def factor(self, z: Floats, compliance: Floats, weight: float, pivots: bool) -> Factor:
        """`compliance` is that of `rows`. The curvature of moving groups adds rows below them."""
        # Redundant rows disagree by their rounding. Each gives way in proportion to its size.
        sizes = self.matrix.absolute.times(np.abs(z[self.free])) + np.abs(
            self._program.knots[self.rows]
        )
        largest = sizes.max(where=compliance == 0, initial=0.0) or 1.0
        give = np.where(compliance > 0, compliance, weight * np.maximum(sizes / largest, 1e-3))
        saddle = self._saddle
        if saddle is None:
            bends = self.bends(z)
            saddle = Saddle(self.matrix.above(bends))
            give = np.append(give, np.ones(bends.shape[0]))
        else:
            give = np.where(saddle.is_independent, compliance, give)
        return saddle.factor(np.full(self.free.size, weight), give, pivots or saddle.is_banded)

    def solve(self, start: Pair, weight: float, pivots: bool) -> tuple[Pair, Sizes]:
        """By iterative refinement."""
        program, free, rows, ends = self._program, self.free, self.rows, self.face.ends
        z = np.where(np.isnan(self._fixed), start.z, self._fixed)
        y = np.where(ends == 0, start.y, np.where(ends > 0, program.high, program.low))
        compliance, is_curved = program.compliance[rows], self._saddle is None
        point, factor, error = self._pulled(z, y), None, np.inf
        for step in range(_MOST_STEPS + 1):
            f, g = -program.forces(point)[free], compliance * y[rows] - program.gaps(z)[rows]
            if step:
                if step <= 2 or is_curved:
                    sizes = sizes_of(program, point)
                shares = np.abs(f) / sizes.columns[free], np.abs(g) / (sizes.rows[rows] + 1e-300)
                before, error = error, float(np.concatenate(shares).max(initial=0.0))
                has_stalled = not error < 0.5 * before and step > (5 if is_curved else 2)
                if (error <= EPS and step > 1) or has_stalled or step == _MOST_STEPS:
                    break
            if factor is None or is_curved:
                factor = self.factor(z, compliance, weight, pivots)
            dz, dy = factor.solve(f, np.append(g, np.zeros(is_curved * point.pulls.size)))
            z[free] += dz
            y[rows] += dy[: rows.size]
            earlier, point = point.pulls, self._pulled(z, y)
            if is_curved and (has_turned := program.norms.sums(earlier * point.pulls) < 0).any():
                # A group that passed through its centre is put there, for `_revise` to see.
                members = has_turned[program.norms.owners]
                z[program.norms.columns[members]] = program.norms.centres[members]
                sizes = sizes_of(program, point)
                break
        return self._held(point), sizes

    def _pulled(self, z: Floats, y: Floats) -> Pair:
        norms = self._program.norms
        return Pair(z, y, norms.directions(norms.gaps(z)))

    def bends(self, z: Floats) -> AnyMatrix:
        norms = self._program.norms
        lengths = norms.lengths(gaps := norms.gaps(z))
        across = 1 / np.sqrt(np.where(lengths, lengths, np.inf))
        bends = norms.stretch(norms.directions(gaps), 0 * across, across) @ norms.as_rows(z.size)
        return bends[:, self.free]

    def _held(self, point: Pair) -> Pair:
        """The force on a fixed column goes to its rows, each taking what it can, then its group.

        What none can take is left on them all, and so puts them out of range.
        """
        program, (rows, columns, entries) = self._program, self._holders
        point.y[rows] = 0.0
        left, waiting = -program.forces(point), np.arange(rows.size)
        while waiting.size:
            firsts = np.unique(columns[waiting], return_index=True)[1]
            now, waiting = waiting[firsts], np.delete(waiting, firsts)
            wanted = left[columns[now]] / entries[now]
            taken = np.clip(wanted, program.low[rows[now]], program.high[rows[now]])
            point.y[rows[now]], left[columns[now]] = taken, (wanted - taken) * entries[now]
        members = program.norms.columns[self._resting]
        point.pulls[self._resting] = left[members] / program.norms.weights[self._resting]
        left[members] = 0.0
        point.y[rows] += left[columns] / entries
        return point


def _revise(program: Program, point: Pair, face: RowFace, sizes: Sizes) -> tuple[Pair, RowFace]:
    """The face that the point suggests. Rounding alone changes nothing."""
    ends, norms = face.ends.copy(), program.norms
    misses = program.gaps(point.z) - program.compliance * point.y
    ends[ends * misses < -_CONTRADICTS * sizes.rows] = 0
    excess = point.y - np.clip(point.y, program.low, program.high)
    if excess.any():
        felt = program.matrix.absolute.times(1 / sizes.columns) * np.abs(excess)
        ends = np.where(felt > _CONTRADICTS, np.sign(excess), ends).astype(np.int8)
    if not norms.count:
        return point, RowFace(ends, face.moving)
    enters = ~face.moving & (norms.lengths(point.pulls) > 1 + _CONTRADICTS)
    members, z = enters[norms.owners], point.z.copy()
    z[norms.columns[members]] += (_ENTERING * point.pulls / norms.weights)[members]
    is_pushed = np.zeros(z.size, bool)
    is_pushed[norms.columns[members]] = True
    singles = program.matrix.singles
    freed = singles.rows[is_pushed[singles.columns] & (z != point.z)[singles.columns]]
    freed = freed[(point.y[freed] == 0) & (program.compliance[freed] == 0)]
    ends[freed] = np.where(program.high[freed] == 0, 1, np.where(program.low[freed] == 0, -1, 0))
    return Pair(z, point.y, point.pulls), RowFace(ends, norms.lengths(norms.gaps(z)) > 0)


def tidied(program: Program, point: Pair) -> Pair:
    """With what is equal to rounding made equal: neighbours, and a coefficient and its knot."""
    matrix, z, singles = program.matrix, point.z.copy(), program.matrix.singles
    is_met = np.abs(program.gaps(z)) <= 2 * _CONTRADICTS * sizes_of(program, point).rows
    is_met &= program.compliance == 0
    # Later rows give way to earlier ones, and the bounds come before the penalties.
    rows, columns, entries = singles.where(np.flatnonzero(is_met[singles.rows])[::-1])
    z[columns] = program.knots[rows] / entries
    pairs = np.flatnonzero(
        (is_met & (program.knots == 0))[len(matrix.dense) :] & (matrix.counts == 2)
    )
    places = matrix.sparse.indptr[pairs] + np.arange(2)[:, None]
    ends = matrix.sparse.indices[places]
    is_difference = (matrix.sparse.data[places] / program.units[ends]).sum(axis=0) == 0
    if is_difference.any():
        z = _levelled(z * program.units, ends[:, is_difference], columns) / program.units
    return admissible(program, Pair(z, point.y, point.pulls))


def _levelled(x: Floats, links: Integers, fixed: Integers) -> Floats:
    """Each linked piece takes the value of one member, a fixed one if it has any."""
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (x.size, x.size))
    pieces, values = connected_components(graph, directed=False)[1], np.empty(x.size)
    values[pieces] = x
    values[pieces[fixed]] = x[fixed]
    return np.asarray(values[pieces])
