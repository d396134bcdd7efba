"""Cox's loss: the negative log partial likelihood, with Efron's or Breslow's rule for ties.

Each event adds the variance of a move over its risk set to the Hessian. Those variances share
their parts, so vᵀHv = Σ_rows c·(v − its block's mean)² + Σ_blocks γ·(the block's mean − the mean
of the blocks before it)², where c is a row's expected number of events and means are by risk.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, as_targets
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.elementary import LEAST_EXPONENT, exp
from ssnfit.solver.model.losses.loss import (
    Classes,
    CoupledLoss,
    Expansion,
    Hazard,
    Predictors,
    require_rows,
)
from ssnfit.solver.model.losses.ranking import concordant_pairs
from ssnfit.solver.model.losses.risk_sets import Carry, RiskSets
from ssnfit.solver.model.losses.status import read_status, read_strata

_LEAST_GAMMA = 1e-14  # for each unit of weight: a smaller one would magnify the residual's rounding
TABLE_ROWS = 16
_BATCH_ENTRIES = 2**13  # of several η at once, which then stay in the cache


class _Risks(NamedTuple):
    """Risks are in units of e^top, which is the largest of each risk set, so none overflows."""

    half_deviance: Floats
    top: Floats
    kept: Floats  # of the risk before a block, in the change to its unit
    of_rows: Floats
    of_blocks: Floats
    before: Floats  # of the blocks before each
    of_sets: Floats  # for each row, of the set that it is compared with if it is an event


class _Hessian(NamedTuple):
    expected: Floats  # c, in the order of the risk sets
    share: Floats  # of its block's risk that a row has
    gamma: Floats
    joining: Floats  # the share of its risk set that a block has
    carry: Carry


class Cox(CoupledLoss):
    name, title, link = "cox", "Cox", "log"
    formula = "statusᵢ (log Σ exp ηⱼ over the rows at risk at bᵢ − ηᵢ)"
    aliases = ("coxph", "survival")
    option_names = ("status", "ties", "strata", "event")
    other_measures = ("concordance",)
    ignores_level = ranks_rows = True
    no_minimum = "unpenalized features never rank a row at risk above the one that has the event"

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self._options, self._is_event = options, options["status"]
        self._strata, self._stratum_names = options["strata"]
        self._sets = sets = RiskSets(b, self._is_event, self._strata, np.flatnonzero(weights))
        self._weights = weights[sets.order]
        self._observed = self._weights * self._is_event[sets.order]
        sizes, events = sets.lasts + 1 - sets.firsts, sets.sums(self._observed)
        # Each of some tied events counts with their mean weight. By Efron's rule, they leave the
        # risk set in equal steps.
        self._counts, self._staying = sets.spread(events / sizes), np.ones(sets.order.size)
        if options["ties"] == "efron":
            gone = np.arange(sets.order.size) - sets.firsts[sets.block]
            self._staying -= gone / sizes[sets.block]
        self._least_sets = self._staying * sets.spread(np.where(events, events, 1.0))
        self.least_loss = float(self._counts @ np.log(self._least_sets))
        self._least_gamma = _LEAST_GAMMA * self._weights.mean() * sets.goes_on
        self._places = np.full(b.size, sets.order.size)
        self._places[sets.order] = np.arange(sets.order.size)

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        if ndim > 1:
            message = "the cox loss takes one target, the time. Give the events as `status`"
            raise InputError("loss", message)
        times = as_targets(b, n_samples, ndim)
        require_rows(times >= 0, times, "the cox loss needs times of 0 or more")
        return times, None

    @classmethod
    def read_options(cls, options: Mapping[str, Any], weights: Floats) -> dict[str, Any]:
        is_event = read_status(options["status"], weights.size, options["event"])
        if not weights @ is_event:
            message = "status marks no event in a row with weight, so the cox loss has nothing"
            raise InputError("status", f"{message} to fit; an event is 1, and a censored row 0")
        strata = read_strata(options["strata"], weights.size)
        return {"status": is_event, "strata": strata, "ties": options["ties"]}

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """The relative risk."""
        return np.asarray(exp(eta))

    def at(self, eta: Floats) -> Expansion:
        """After c, the curvature has the rest of `_Hessian`, and e^±η, which bound its change."""
        sets, ordered = self._sets, eta[self._sets.order]
        loss, _, kept, of_rows, of_blocks, before, of_sets = self._risks(ordered)
        hazard = self._counts / of_sets
        own, whole = hazard * self._staying, before + of_blocks
        later = np.zeros(kept.size)  # the hazard that a block meets in those that follow it
        np.multiply(kept[1:], Carry(kept).backward(sets.sums(hazard))[1:], out=later[:-1])
        expected, joining = of_rows * sets.spread(sets.sums(own) + later), of_blocks / whole
        gamma = before * (of_blocks * sets.sums(own / of_sets) + joining * later)
        gamma += self._least_gamma
        odds, share = np.exp(np.clip(ordered, -300.0, 300.0)), of_rows / sets.spread(of_blocks)
        parts = self._by_row(expected), expected, share, odds, 1 / odds, gamma, joining
        # From the earlier rows' share, so that nothing cancels where an event is nearly sure.
        missed = self._observed - share * sets.spread(sets.sums(self._observed))
        missed += share * sets.spread(before * sets.sums(hazard)) - of_rows * sets.spread(later)
        residual = self._by_row(missed)
        return Expansion(float(loss), residual, np.concatenate([*parts, before / whole]))

    def hessian_times(self, curvature: Floats, moves: Floats) -> Floats:
        parts = self._hessian(curvature)
        within, gaps = self._differences(parts, moves)
        product = self._pull_back(parts, parts.gamma * gaps)
        if self._sets.has_ties:
            product += parts.expected * within
        return self._by_row(product)

    def as_table(self, scale: float) -> tuple[Floats, float]:
        sets, table = self._sets, np.zeros((TABLE_ROWS, self.b.size))
        weights = self._weights / scale, self._observed / scale, self._counts / scale
        of_rows = sets.order, sets.block, *weights, self._staying, self._least_sets / scale
        for at, values in enumerate([*of_rows, sets.goes_on, self._least_gamma / scale]):
            table[at, : values.size] = values
        return table, sets.order.size

    def root_times(self, curvature: Floats, moves: Floats) -> Floats:
        parts = self._hessian(curvature)
        within, gaps = self._differences(parts, moves)
        between = np.sqrt(parts.share) * self._sets.spread(np.sqrt(parts.gamma) * gaps)
        return self._by_row(np.sqrt(parts.expected) * within + between)

    def transposed_root_times(self, curvature: Floats, rows: Floats) -> Floats:
        parts, sets = self._hessian(curvature), self._sets
        ordered, roots = rows.take(sets.order, axis=-1), np.sqrt(parts.share)
        along = sets.sums(roots * ordered)
        within = np.sqrt(parts.expected) * (ordered - roots * sets.spread(along))
        return self._by_row(within + self._pull_back(parts, np.sqrt(parts.gamma) * along))

    def whitened_residual(self, expansion: Expansion) -> Floats:
        parts, sets = self._hessian(expansion.curvature), self._sets
        ordered = expansion.residual[sets.order]
        sums = sets.sums(ordered)
        pulls = sums - parts.joining * Carry(1.0 * sets.goes_on).forward(sums)
        along = pulls / np.sqrt(np.where(parts.gamma, parts.gamma, np.inf))
        within = ordered - parts.share * sets.spread(sums)
        within /= np.sqrt(np.where(parts.expected, parts.expected, np.inf))
        return self._by_row(within + np.sqrt(parts.share) * sets.spread(along))

    def best_levels(self, eta: Floats) -> Floats:
        return np.zeros(1)

    def has_best_levels(self) -> bool:
        return True

    def open_sides(self) -> Floats:
        return self._rivals[1]

    def contrasts(self, moves: Floats) -> Floats:
        return np.asarray(moves - moves[self._rivals[0]])

    def contrast_residual(self, residual: Floats) -> Floats:
        """A block of events pulls away from the one before with what all up to that one lack."""
        sets, pulls = self._sets, residual.copy()
        events = np.flatnonzero(sets.is_event)
        so_far = Carry(1.0 * sets.goes_on).forward(sets.sums(residual[sets.order]))
        pulls[sets.order[sets.firsts[events[1:]]]] = -so_far[events[:-1]]
        return pulls

    def strata(self) -> Integers:
        return np.asarray(self._is_event, np.int64)

    def held_out(
        self, predictors: Predictors, train: Integers, test: Integers
    ) -> dict[str, Floats]:
        """What the test rows add to the training rows' deviance (Verweij and van Houwelingen)."""
        eta = np.ascontiguousarray(predictors(np.arange(self.b.size)).T)
        added = self._deviances(eta, np.append(train, test)) - self._deviances(eta, train)
        return {"errors": added / self.weights[test].sum()}

    def on_request(self, measure: str, eta: Floats, rows: Integers) -> dict[str, Floats]:
        shares = self.weights[rows] / self.weights[rows].sum()
        outcome = self.b[rows], self._is_event[rows], shares, self._strata[rows]
        agreeing, pairs = np.array([concordant_pairs(risk, *outcome) for risk in eta.T]).T
        return {"concordances": np.round(agreeing / (pairs[0] or 1.0), 13), "pair_shares": pairs}

    def baseline_hazards(self, eta: Floats) -> Iterator[tuple[Hazard, ...]]:
        """For each row of η, Breslow's estimate in each stratum, by the fit's own rule for ties."""
        shifts = eta @ self.weights / self.weights.sum()
        steps = [
            self._sets.sums(self._counts / risks.of_sets) * exp(-risks.top)
            for risks in self._risks_in_batches(eta - shifts[:, None])
        ]
        strata = list(zip(self._stratum_names, self._event_times, strict=True))
        for own, shift in zip(np.concatenate(steps), shifts.tolist(), strict=True):
            yield tuple(
                Hazard(name, times, own[blocks].cumsum(), shift) for name, (blocks, times) in strata
            )

    @cached_property
    def _event_times(self) -> list[tuple[Integers, Floats]]:
        """For each stratum, its blocks of events and their times, earliest first."""
        sets = self._sets
        events = np.flatnonzero(sets.is_event)
        ends = np.searchsorted(sets.stratum[events], np.arange(1, len(self._stratum_names)))
        return [(each[::-1], sets.time[each[::-1]]) for each in np.split(events, ends)]

    @cached_property
    def _rivals(self) -> tuple[Integers, Floats]:
        """The row that each is compared with, and its open side. They chain every risk set.

        Tied events must stay level with their first. That one may rise above the next events in
        time, and a censored row may sink below the last events that it was at risk for.
        """
        sets, rivals, sides = self._sets, np.arange(self.b.size), np.zeros(self.b.size)
        if (events := np.flatnonzero(sets.is_event)).size:
            leaders = sets.order[sets.firsts[events]]
            rivals[sets.order] = leaders[np.searchsorted(events, sets.block)]
            sides[sets.order] = -1.0 * ~sets.is_event[sets.block]
            follows = np.flatnonzero(np.diff(sets.stratum[events]) == 0)
            rivals[leaders[follows + 1]], sides[leaders[follows + 1]] = leaders[follows], 1.0
        return rivals, sides

    def _risks(self, ordered: Floats) -> _Risks:
        """Of one η, or of a row for each."""
        sets = self._sets
        top = sets.largest(ordered)
        behind, kept, before = ordered - sets.spread(top), *np.zeros((2, *top.shape))
        np.exp(top[..., :-1] - top[..., 1:], out=kept[..., 1:], where=sets.goes_on[1:])
        of_rows = self._weights * np.exp(np.maximum(behind, LEAST_EXPONENT))
        of_blocks = sets.sums(of_rows)
        # Each row's first block keeps nothing, so the rows can be summed end to end.
        so_far = Carry(kept.ravel()).forward(of_blocks.ravel()).reshape(top.shape)
        np.multiply(kept[..., 1:], so_far[..., :-1], out=before[..., 1:])
        of_sets = sets.spread(before) + self._staying * sets.spread(of_blocks)
        loss = np.log(of_sets / self._least_sets) @ self._counts - behind @ self._observed
        return _Risks(np.maximum(loss, 0.0), top, kept, of_rows, of_blocks, before, of_sets)

    def _risks_in_batches(self, eta: Floats) -> Iterator[_Risks]:
        count = 1 + _BATCH_ENTRIES // self.b.size
        for first in range(0, len(eta), count):
            yield self._risks(eta[first : first + count].take(self._sets.order, axis=1))

    def _deviances(self, eta: Floats, rows: Integers) -> Floats:
        """On these rows alone, for each row of η."""
        weights = np.zeros(self.b.size)
        weights[rows] = self.weights[rows]
        batches = Cox(self.b, weights, self._options)._risks_in_batches(eta)
        return 2 * np.concatenate([risks.half_deviance for risks in batches])

    def _hessian(self, curvature: Floats) -> _Hessian:
        first, size = self.b.size, self._sets.order.size
        expected, share = curvature[first : first + 2 * size].reshape(2, -1)
        gamma, joining, staying = curvature[first + 4 * size :].reshape(3, -1)
        return _Hessian(expected, share, gamma, joining, Carry(staying))

    def _differences(self, parts: _Hessian, moves: Floats) -> tuple[Floats | float, Floats]:
        """Of each row from its block's mean, and of that from the mean of the blocks before."""
        sets = self._sets
        ordered = moves.take(sets.order, axis=-1)
        means = sets.sums(parts.share * ordered) if sets.has_ties else ordered
        within = ordered - sets.spread(means) if sets.has_ties else 0.0
        means[..., 1:] -= parts.carry.forward(parts.joining * means)[..., :-1]
        return within, means

    def _pull_back(self, parts: _Hessian, pulls: Floats) -> Floats:
        """The transpose of the second of `_differences`. It overwrites `pulls`."""
        following = np.zeros(pulls.shape)
        following[..., :-1] = pulls[..., 1:]
        pulls -= parts.joining * parts.carry.backward(following)
        return parts.share * self._sets.spread(pulls) if self._sets.has_ties else pulls

    def _by_row(self, ordered: Floats) -> Floats:
        """In the table's order, with 0 for the rows that are in no risk set."""
        if self._sets.order.size < self.b.size:
            ordered = np.concatenate([ordered, np.zeros((*ordered.shape[:-1], 1))], axis=-1)
        return ordered.take(self._places, axis=-1)
