"""A search for a support of limited size that asks nothing of the model but its fits.

It serves where `support_search` cannot foresee what a move gains, or whether the limits allow it,
and where the support's columns are too long to write out.
The least coefficients are dropped in turn, and then each that was dropped late gets another chance.
"""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.certificate.rules import OBJECTIVE
from ssnfit.solver.fitters.fitter import Fitter

_COMPARED = 3  # of the least members, the one whose loss costs least leaves
_MOST_RETURNS = 20
_WORTHWHILE = 1e-9  # of the objective


class _SupportFit(NamedTuple):
    objective: float
    ranked: Integers  # its members, the least first


class Pruning:
    def __init__(self, whole: Fitter, cap: int, l1: float, l2: float) -> None:
        self._whole, self._cap, self._strengths = whole, cap, (np.array([l1]), np.array([l2]))

    def best(self, uncapped: tuple[Integers, Floats], _earlier: Integers | None) -> Integers:
        trial, dropped = _SupportFit(np.inf, self._ranked(*uncapped)), list[int]()
        while (excess := trial.ranked.size - self._cap) > 0:
            smaller = self._fit(trial.ranked[excess // 3 :]) if excess >= 6 else None
            if (smaller := smaller or self._without_one(trial)) is None:
                message = f"the search found no {self._cap} features that can meet the constraints"
                raise InputError("max_nonzeros", f"{message}; it found {trial.ranked.size}")
            dropped += np.setdiff1d(trial.ranked, smaller.ranked, assume_unique=True).tolist()
            trial = smaller
        for column in dropped[::-1][:_MOST_RETURNS]:
            other = self._fit(np.union1d(trial.ranked, [column]))
            if other and other.ranked.size > self._cap:
                other = self._without_one(other)
            if other and other.objective < trial.objective - _WORTHWHILE * abs(trial.objective):
                trial = other
        return np.sort(trial.ranked)

    def _without_one(self, trial: _SupportFit) -> _SupportFit | None:
        found: list[_SupportFit] = []
        for place in range(trial.ranked.size):
            if len(found) < _COMPARED and (each := self._fit(np.delete(trial.ranked, place))):
                found.append(each)
        return min(found, key=lambda each: each.objective, default=None)

    def _fit(self, members: Integers) -> _SupportFit | None:
        """None if the limits cannot be met with these columns alone."""
        columns = np.sort(members)
        try:
            points, _ = self._whole.on_columns(columns).solve(*self._strengths, unheard)
        except InputError:
            return None
        ranked = self._ranked(columns[points.indices], points.values)
        return _SupportFit(float(points.figures[0, OBJECTIVE]), ranked)

    def _ranked(self, members: Integers, values: Floats) -> Integers:
        sizes = np.abs(values) * self._whole.problem.norm[members]
        return members[np.argsort(sizes, kind="stable")]
