"""Following an error down a path in short steps, until it has turned upwards for good.

Past that turn come dense models that nobody will choose, and they are most of a path's cost.
Sizes and errors decide, never the clock, so every process finds the same end.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, is_stored
from ssnfit.solver.model.losses.squared import Squared
from ssnfit.solver.model.spec import COUNTING_RULES, Spec

_FEWEST_ROWS, _FEWEST_COLUMNS, _FEWEST_ENTRIES = 150, 200, 2**18
_STEPS_OF_A_USUAL_PATH = 24
_STEPS_PAST = 2  # from the least error, before the descent may be over
_DEAR_SUPPORT = 1000  # from this size one step is enough, as the next costs more than all before
_PATIENCE = 5  # steps with no gain, after which any rise counts
_CHEAP_SUPPORT = 100  # up to this size, going on costs less than a wrong end would
_NEARLY_ALL = 0.6  # of the largest support that there can be
_STEEP = 0.2  # a fall of the error in one step, after which its least is not near
_GROWTH = 0.16  # coefficients for each row; so many more with no gain are chance ones
# Shares of the least error: a fall that may be missed, and a rise that counts whatever its
# standard error, which a few wild rows make large.
_TOLERATED, _SURE_RISE = 0.005, 0.5


def has_dear_tail(matrix: AnyMatrix, spec: Spec) -> bool:
    """Whether the path's end is to be found, and a weak penalty costs far more than a strong one.

    It does if the support can grow large; under ridge it is always full. It also does on many rows
    that must be reweighted at every step, since a weak penalty then takes many steps.
    """
    grid, rows = spec.strengths.grid, np.count_nonzero(spec.weights)
    if grid is None or grid.min_ratio is not None or spec.strengths.l1_ratio == 0:
        return False
    if spec.image_shape is not None or not (is_stored(matrix) or spec.polynomial_degree > 1):
        return False  # all neighbouring pixels are close columns, and too many to look among
    if spec.l1_matrix is not None or spec.prior is not None:
        return False  # the nonzeros then say nothing of how far the path has come
    is_estimated = spec.select is not None and spec.select.rule in (*COUNTING_RULES, "loo")
    is_long = spec.loss_type is not Squared and rows * spec.n_features >= _FEWEST_ENTRIES
    is_large = rows >= _FEWEST_ROWS and (
        spec.n_features * spec.n_outputs >= _FEWEST_COLUMNS or is_long
    )
    return bool(is_large and (grid.for_cv or is_estimated))


def _steps_to_pass(support: float) -> int:
    return _STEPS_PAST if support < _DEAR_SUPPORT else 1


class PilotPoint(NamedTuple):
    errors: Floats  # estimates of the error, each from other rows. NaN if there is none
    chance: float  # the standard error of a rise to here, as a share, beyond what `errors` show
    support: float  # its size
    is_full: bool  # it fits its own rows so closely that they have nothing left to tell
    overlooked: Callable[[], float]  # the share of the error that is signal, at some cost


class Descent:
    """A *ratio* is a strength over the path's first."""

    def __init__(
        self, take: Callable[[Floats], Sequence[PilotPoint]], usual: float, spec: Spec
    ) -> None:
        """`take` solves some falling ratios. `usual` is the last of a path that chooses nothing."""
        self._take, self._stride = take, math.log(usual) / _STEPS_OF_A_USUAL_PATH
        self._rows, self._columns = int(np.count_nonzero(spec.weights)), spec.n_features
        self._ratio, self._steps_past, self._fall = 1.0, 0, math.nan
        self._best: PilotPoint | None = None
        self._overlooked: float | None = None
        self.latest = PilotPoint(np.full(1, np.nan), 0.0, 0, False, lambda: 0.0)
        self.end: float | None = None  # a ratio a little past the least error so far
        self.is_over = False

    def down_to(self, ratio: float) -> None:
        """Or less far, if it is over or the fit is full by then."""
        count = max(round(math.log(ratio / self._ratio) / self._stride), 1)
        ratios = np.geomspace(self._ratio, ratio, count + 1)[1:]
        while ratios.size and not (self.is_over or self.latest.is_full):
            count, takes_each = self._next_steps()
            some, ratios = ratios[:count][0 if takes_each else -1 :], ratios[count:]
            for taken, step in zip(some.tolist(), self._take(some), strict=True):
                if before := float(self.latest.errors.mean()):
                    self._fall = 1 - float(step.errors.mean()) / before
                self._ratio, self.latest = taken, step
                if not self.is_over and np.isfinite(step.errors).all():
                    self._judge(step)

    def _next_steps(self) -> tuple[int, bool]:
        """How far one call goes, and whether it solves each step or the last alone."""
        support = self.latest.support
        if support > _NEARLY_ALL * min(self._rows, self._columns) and abs(self._fall) < _TOLERATED:
            return 4, False
        if support > _NEARLY_ALL * self._columns or self._overlooked:
            return 2, False  # a close end would save little, or only a second dip is looked for
        if self._fall > _STEEP and 10 * support >= _CHEAP_SUPPORT:
            return 2, False
        steps = max(_steps_to_pass(support) - self._steps_past, 1)
        return steps + 2 * (10 * support < _CHEAP_SUPPORT), True

    def _judge(self, step: PilotPoint) -> None:
        error, best = step.errors.mean(), self._best
        if best is None or error <= best.errors.mean():
            self._best, self._steps_past, self._overlooked, self.end = step, 0, None, None
            return
        self._steps_past += 1
        if not self._has_risen(step, best):
            return
        self.end = self.end or self._ratio
        if self._steps_past >= _steps_to_pass(step.support):
            if self._overlooked is None:
                self._overlooked = 0.0 if step.is_full else step.overlooked()
            # Even with that signal fitted, the error would now be above the least.
            self.is_over = bool(error * (1 - self._overlooked) >= best.errors.mean())

    def _has_risen(self, step: PilotPoint, best: PilotPoint) -> bool:
        """By about a standard error, or for so long that noisy rows need not say how much."""
        least = best.errors.mean()
        if step.is_full and self._steps_past > _STEPS_PAST:
            return True
        if step.support < min(_CHEAP_SUPPORT, self._columns / 2) or not least > 0:
            return False
        has_grown = step.support - best.support > _GROWTH * self._rows
        if self._steps_past >= (_STEPS_PAST if has_grown else _PATIENCE):
            return True
        rises = (step.errors - best.errors) / least
        chance = math.hypot(step.chance, rises.std() / math.sqrt(max(rises.size - 1, 1)))
        return bool(rises.mean() > min(max(chance - _TOLERATED, chance / 2), _SURE_RISE))
