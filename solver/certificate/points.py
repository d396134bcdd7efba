"""Solved points as arrays, and where a run of them starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import GRAM_ROUNDING
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.model.least_squares import LeastSquares

Targets = slice | Integers
FIRST_TARGET = slice(0, 1)
Start = tuple[Integers, Floats]
COLD: Start = (np.empty(0, np.int64), np.empty(0))


def as_dense(start: Start, n_features: int) -> Floats:
    x = np.zeros(n_features)
    x[start[0]] = start[1]
    return x


class Starts(NamedTuple):
    """Where each point of a sweep starts, end to end."""

    follows: Integers  # 1 to go on from the points before
    ends: Integers
    indices: Integers
    values: Floats
    are_solutions: bool = True  # from an earlier solve, not guesses

    @classmethod
    def of(cls, starts: Sequence[Start | None]) -> "Starts":
        given = [start for start in starts if start]
        return cls(
            np.array([start is None for start in starts], np.int64),
            np.cumsum([0] + [len(start[0]) if start else 0 for start in starts]),
            np.concatenate([indices for indices, _ in given]),
            np.concatenate([values for _, values in given]),
        )


@dataclass(frozen=True)
class Points:
    """Solved points, as arrays with an entry for each. Supports and traces lie end to end."""

    figures: Floats  # in the columns that `certificate` names
    support_ends: Integers
    indices: Integers
    values: Floats
    step_ends: Integers
    steps: Floats
    seconds: Floats

    @classmethod
    def single(
        cls,
        figures: Floats,
        pool: Integers,
        x: Floats,
        trace: Sequence[Sequence[float]],
        seconds: float,
    ) -> "Points":
        used, steps = np.flatnonzero(x), np.reshape(np.array(trace, float), (-1, 3))
        support_ends, step_ends = np.array([[0, used.size], [0, len(steps)]])
        return cls(
            figures[None], support_ends, pool[used], x[used], step_ends, steps, np.array([seconds])
        )

    def __len__(self) -> int:
        return len(self.figures)

    def converged(self, tol: float) -> np.ndarray:
        if len(self) == 1:  # the rules cost far less on numbers than on arrays
            return np.array([c.has_converged(self.figures[0], tol)])
        return np.asarray(c.has_converged(self.figures.T, tol))

    def intercepts(self, n_outputs: int) -> Floats:
        """A row for each point."""
        return self.figures[:, c.INTERCEPT : c.INTERCEPT + n_outputs]

    def support(self, point: int) -> Start:
        entries = slice(self.support_ends[point], self.support_ends[point + 1])
        return self.indices[entries], self.values[entries]

    def part(self, first: int, stop: int) -> "Points":
        supports, steps = self.support_ends[first : stop + 1], self.step_ends[first : stop + 1]
        return Points(
            self.figures[first:stop],
            supports - supports[0],
            self.indices[supports[0] : supports[-1]],
            self.values[supports[0] : supports[-1]],
            steps - steps[0],
            self.steps[steps[0] : steps[-1]],
            self.seconds[first:stop],
        )

    def take(self, places: Integers) -> "Points":
        """Those points, in that order."""
        support_ends, entries = _gather(self.support_ends, places)
        step_ends, steps = _gather(self.step_ends, places)
        supports = support_ends, self.indices[entries], self.values[entries]
        traces = step_ends, self.steps[steps]
        return Points(self.figures[places], *supports, *traces, self.seconds[places])

    def after(self, attempt: "Points") -> "Points":
        """These points, with the first charged the work of earlier attempts at it."""
        figures, step_ends, seconds = (
            self.figures.copy(),
            self.step_ends.copy(),
            self.seconds.copy(),
        )
        used = c.USED_PROXIMAL
        figures[0, used] = max(figures[0, used], attempt.figures[0, used])
        step_ends[1:] += len(attempt.steps)
        seconds[0] += attempt.seconds.sum()
        steps = np.concatenate([attempt.steps, self.steps])
        return Points(
            figures, self.support_ends, self.indices, self.values, step_ends, steps, seconds
        )

    def replacing(self, better: Mapping[int, "Points"]) -> "Points":
        parts, done = [], 0
        for at, point in sorted(better.items()):
            parts += [self.part(done, at), point]
            done = at + 1
        return join([*parts, self.part(done, len(self))])

    def replacing_at(self, places: Integers, better: "Points") -> "Points":
        return self.replacing({at: better.part(k, k + 1) for k, at in enumerate(places.tolist())})

    def by(self, route: Route) -> "Points":
        self.figures[:, c.ROUTE] = route
        return self

    def with_intercepts(self, loss: LeastSquares, targets: Targets) -> "Points":
        shifts = self.sum_each(loss.mean[self.indices] * self.values) if loss.mean.any() else 0.0
        self.figures[:, c.INTERCEPT] = loss.target_means[targets] - shifts
        return self

    def accept_ties_at_zero(self, l1: Floats) -> None:
        """Where a path begins, a column ties with its threshold. No error is relative to x = 0."""
        is_tied = self.figures[:, c.KKT_RELATIVE] <= GRAM_ROUNDING
        is_zero = (np.diff(self.support_ends) == 0) & (l1 > 0)
        self.figures[is_tied & is_zero, c.COEFFICIENT_ERROR] = 0.0

    def sum_each(self, entries: Floats) -> Floats:
        """For each point, the sum of the entries that stand beside its coefficients."""
        owners = np.repeat(np.arange(len(self)), np.diff(self.support_ends))
        return np.bincount(owners, entries, len(self)).astype(np.float64, copy=False)


def join(parts: Sequence[Points]) -> Points:
    if len(parts) == 1:
        return parts[0]
    return Points(
        np.concatenate([part.figures for part in parts]),
        _join_ends([part.support_ends for part in parts]),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([part.values for part in parts]),
        _join_ends([part.step_ends for part in parts]),
        np.concatenate([part.steps for part in parts]),
        np.concatenate([part.seconds for part in parts]),
    )


def _gather(ends: Integers, places: Integers) -> tuple[Integers, Integers]:
    """The ends of those runs when laid end to end, and where their entries are now."""
    sizes = np.diff(ends)[places]
    gathered = np.append(0, np.cumsum(sizes))
    return gathered, np.arange(gathered[-1]) + np.repeat(ends[places] - gathered[:-1], sizes)


def _join_ends(each: list[Integers]) -> Integers:
    return np.cumsum(np.concatenate([[0], *(ends[1:] - ends[:-1] for ends in each)]))


def points_of_rows(x: Floats, figures: Floats, step_ends: Integers, steps: Floats) -> Points:
    """From a row of coefficients for each point. The points share the fit's time equally."""
    (count, n), places = x.shape, np.flatnonzero(x != 0)
    ends = np.searchsorted(places, n * np.arange(count + 1))
    return Points(figures, ends, places % n, x.ravel()[places], step_ends, steps, np.zeros(count))
