"""A search for a good support of limited size, at one pair of strengths.

It grows a support from nothing, prunes one from the uncapped solution, and improves both by
exchanges. `Exchanges` ranks the moves, and a real fit on the new support decides each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate.rules import INTERCEPT, MAGNITUDE, OBJECTIVE, residual_rounding
from ssnfit.solver.fitters.exchange import Exchanges
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.methods.sum_start import fit_alone
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties.fixed_sum import can_reach

_WORTHWHILE = 1e-9  # of the objective
_MOST_TRIALS = 30  # of exchanges from one support, the most promising first
_EXCHANGES_A_MEMBER, _MOST_EXCHANGES = 10, 500
_ONE_AT_A_TIME = 25  # beyond this many members, one more moves at once for each such number
_MOST_PRUNED = 4  # times the cap


class Trial(NamedTuple):
    members: Integers  # sorted
    values: Floats
    intercept: float
    objective: float
    least_gain: float  # any less could be rounding


class SupportSearch:
    def __init__(self, whole: Fitter, cap: int, l1: float, l2: float) -> None:
        self._whole, self._cap, self._l1, self._l2 = whole, cap, l1, l2
        problem, self._total = whole.problem, whole.spec.sum_to
        self._lower, self._upper, self._is_forced = (
            problem.lower,
            problem.upper,
            problem.resting != 0,
        )
        self._tried: dict[bytes, Trial] = {}

    def best(self, uncapped: tuple[Integers, Floats], earlier: Integers | None) -> Integers:
        """`earlier` is the support at the path's last point, if there is one."""
        members, values = uncapped
        sizes = np.abs(values) * self._whole.problem.norm[members]
        ranked = members[np.argsort(-sizes, kind="stable")]
        if earlier is None:
            pruned = self._prune(self._fit(self._first_of(ranked, _MOST_PRUNED * self._cap)))
            starts = [self._fit(self._seed()), pruned]
        else:
            starts = [self._fit(each) for each in (earlier, self._first_of(ranked, self._cap))]
            starts = [min(starts, key=_objective)]
        found = min(map(self._improve, starts), key=_objective)
        return found.members

    def _seed(self) -> Integers:
        """The least that a support must hold."""
        if not self._total:
            return self._first_of(np.empty(0, np.int64), 0)
        model = self._whole.quadratic_model(np.zeros(self._lower.size), 0.0)
        gains = fit_alone(model.instance(self._l1, self._l2), self._total)
        ranked = np.argsort(-gains, kind="stable")
        size = 1
        while size < self._cap and not self._reaches(self._with_forced(ranked, size)):
            size += 1 + size // _ONE_AT_A_TIME
        return self._first_of(ranked, min(size, self._cap))

    def _first_of(self, ranked: Integers, size: int) -> Integers:
        """As many, unless the bounds or the sum need others."""
        members = self._with_forced(ranked, size)
        if self._total is None or self._reaches(members):
            return members
        # Trade the last of them for the columns with the most room, until the sum is in reach.
        room = self._upper if self._total > self._whole.problem.resting.sum() else -self._lower
        roomiest, size = np.argsort(-room, kind="stable"), max(size, self._cap)
        for kept in range(min(size, ranked.size), -1, -1):
            others = roomiest[~np.isin(roomiest, ranked[:kept])]
            if self._reaches(members := self._with_forced(np.append(ranked[:kept], others), size)):
                break
        return members

    def _with_forced(self, ranked: Integers, size: int) -> Integers:
        forced = np.flatnonzero(self._is_forced)
        return np.union1d(forced, ranked[~self._is_forced[ranked]][: max(size - forced.size, 0)])

    def _reaches(self, members: Integers) -> bool:
        total = self._total
        return total is None or can_reach(total, self._lower[members], self._upper[members])

    def _prune(self, trial: Trial) -> Trial:
        while (size := trial.members.size) > self._cap:
            ranked = trial.members[np.argsort(self._exchanges(trial).of_dropping(), kind="stable")]
            fewer = size - max((size - self._cap) // 4, 1)
            trial = self._fit(self._first_of(ranked, fewer))
        return trial

    def _improve(self, trial: Trial) -> Trial:
        for _ in range(self._cap + min(_EXCHANGES_A_MEMBER * self._cap, _MOST_EXCHANGES)):
            trials = map(self._fit, filter(self._reaches, self._moves(trial)))
            enough = trial.objective - trial.least_gain
            better = next((each for each in trials if each.objective < enough), None)
            if better is None:
                break
            trial = better
        return trial

    def _moves(self, trial: Trial) -> Iterator[Integers]:
        """Supports that may be better, the most promising first."""
        if self._total is not None and not trial.members.size:
            yield from self._pairs(trial)
            return
        members, exchanges = trial.members, self._exchanges(trial)
        candidates, room = exchanges.candidates, self._cap - members.size
        if room:
            ranked = candidates[_promising(exchanges.of_adding(), trial)]
            if ranked.size:
                yield np.union1d(members, ranked[: min(1 + members.size // _ONE_AT_A_TIME, room)])
            yield from (np.union1d(members, [each]) for each in ranked)
        else:
            gains = np.where(self._is_forced[members, None], -np.inf, exchanges.of_swapping())
            for move in _promising(gains.ravel(), trial).tolist():
                leaving, entering = divmod(move, candidates.size)
                yield np.union1d(np.delete(members, leaving), candidates[entering])

    def _pairs(self, trial: Trial) -> Iterator[Integers]:
        """Coefficients that sum to zero can only enter by twos."""
        model, x = self._model(trial)
        slope, firmness = model.slope(x), model.penalty.firmness()
        rising = np.argmax(np.where(self._upper > 0, slope - firmness, -np.inf))
        falling = np.argmin(np.where(self._lower < 0, slope + firmness, np.inf))
        if self._cap > 1:
            yield np.union1d([rising], [falling])

    def _exchanges(self, trial: Trial) -> Exchanges:
        return Exchanges(*self._model(trial), trial.members)

    def _model(self, trial: Trial) -> tuple[Instance, Floats]:
        x = np.zeros(self._lower.size)
        x[trial.members] = trial.values
        return self._whole.quadratic_model(x, trial.intercept).instance(self._l1, self._l2), x

    def _fit(self, columns: Integers) -> Trial:
        """The solution on these columns. Those that it leaves at zero are no members."""
        if (key := columns.tobytes()) not in self._tried:
            stop_if_interrupted()
            fit = self._whole.on_columns(columns)
            points, _ = fit.solve(np.array([self._l1]), np.array([self._l2]), unheard)
            figures = points.figures[0]
            objective, rounding = figures[OBJECTIVE], residual_rounding(figures[MAGNITUDE])
            least_gain = _WORTHWHILE * abs(objective) + 100 * rounding**2
            found = columns[points.indices], points.values, figures[INTERCEPT]
            self._tried[key] = Trial(*found, objective, least_gain)
        return self._tried[key]


def _objective(trial: Trial) -> float:
    return trial.objective


def _promising(gains: Floats, trial: Trial) -> Integers:
    places = np.flatnonzero(gains > trial.least_gain)
    return places[np.argsort(-gains[places], kind="stable")[:_MOST_TRIALS]]
