"""A loss that is a weighted sum over the rows. One formula, `row`, serves NumPy and the kernels."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.loss import Expansion, Loss, Predictors
from ssnfit.solver.model.penalties.coordinate import Reals

if TYPE_CHECKING:
    from ssnfit.solver.model.spec import Spec

_LARGEST_LOG = 150.0  # of an offset that is exponentiated
_MOST_STEPS = 200
_ROWS_AT_ONCE = 2**16  # so that the temporaries of `row` are short


class RowLoss(Loss):
    parameter = 0.0  # a number of the loss's own, for `row`

    @staticmethod
    @abstractmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        """The half deviance, minus its slope in η, and its curvature.

        It must serve arrays and numbers alike, so it has no branch, and calls only `abs`, `pick`
        and the functions of `elementary`.
        """

    @cached_property
    def constants(self) -> Floats:
        """For each row, something of its target that `row` should not compute again."""
        return np.zeros(self.b.size)

    @classmethod
    def require_suitable(cls, spec: "Spec") -> None:
        if cls.link == "identity" or spec.offset is None:
            return
        row = int(np.argmax(np.abs(spec.offset)))
        if abs(spec.offset[row]) > _LARGEST_LOG:
            scale = "log of an exposure" if cls.link == "log" else "log of odds"
            message = f"offset[{row}] is {spec.offset[row]:g}, but with loss {cls.name} an offset"
            advice = "Give an amount, such as years at risk, as `exposure` in place of `offset`."
            raise InputError("offset", f"{message} is the {scale}, from -150 to 150. {advice}")

    def at(self, eta: Floats) -> Expansion:
        total, residual, curvature = 0.0, np.empty(eta.size), np.empty(eta.size)
        for top in range(0, eta.size, _ROWS_AT_ONCE):
            weights = self.weights[rows := slice(top, top + _ROWS_AT_ONCE)]
            each = self.row(eta[rows], self.b[rows], self.constants[rows], self.parameter)
            total += float(weights @ each[0])
            residual[rows], curvature[rows] = weights * each[1], weights * each[2]
        return Expansion(total, residual, curvature)

    def best_levels(self, eta: Floats) -> Floats:
        """By Newton's method, within a bracket once there is one."""
        low, high, level, stride = -np.inf, np.inf, self.guess_level(eta), self.unit
        for _ in range(_MOST_STEPS):
            _, residual, curvature = self.at(eta + level)
            slope = float(residual.sum())
            step = slope / max(float(curvature.sum()), abs(slope) / stride, 1e-300)
            if abs(step) <= 1e-9 * self.unit:
                return np.array([level + step])
            low, high = (level, high) if slope > 0 else (low, level)
            level, stride = (
                level + step if low < level + step < high else (low + high) / 2,
                2 * stride,
            )
        return np.array([level])

    def guess_level(self, eta: Floats) -> float:
        return 0.0

    def held_out(
        self, predictors: Predictors, train: Integers, test: Integers
    ) -> dict[str, Floats]:
        return self.scores(predictors(test), test, self.weights[test] / self.weights[test].sum())

    def scores(self, eta: Floats, rows: Integers, shares: Floats) -> dict[str, Floats]:
        """As `held_out`, from those rows' predictors and their shares of the weight."""
        b, constants = self.b[rows, None], self.constants[rows, None]
        return {"errors": 2 * shares @ self.row(eta, b, constants, self.parameter)[0]}
