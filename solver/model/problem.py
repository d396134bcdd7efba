"""The problem as solved: a loss with its penalty's weights, for any pair of strengths."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.rounding import EPS, GRAM_ROUNDING
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.least_squares import LeastSquares
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.ridge import RidgeMatrix
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.group import grouped
from ssnfit.solver.model.penalties.penalty import Penalty
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.spec import Spec


class Problem:
    """Standardizing scales the penalty's weights, so coefficients never leave the data's units."""

    def __init__(self, loss: LeastSquares, spec: Spec) -> None:
        self.loss, self.spec = loss, spec
        self.n_rows, self.n_features = loss.operator.shape
        squares = loss.operator.squared_norms
        self.norm, has_sum = self._norms_of(loss.operator), spec.sum_to is not None
        is_tied = has_sum or spec.constraints or spec.l1_matrix is not None

        lower, upper, scale = spec.lower, spec.upper, np.asarray(1.0)
        # A column that varies in its last bit alone is a constant that was rounded.
        is_empty = squares <= loss.total_weight * (EPS * loss.mean) ** 2
        if spec.standardize:
            has_no_spread = is_empty if is_tied else squares == 0
            scale = np.where(has_no_spread, 1.0, self.norm / np.sqrt(loss.total_weight))
        resting = np.minimum(np.maximum(0.0, lower), upper)
        # Tied to others, a constant column still has a use: it takes up what they leave.
        if spec.tikhonov is None and not is_tied and np.count_nonzero(is_empty):
            rest = resting if spec.prior is None else np.clip(spec.prior, lower, upper)
            lower, upper = np.where(is_empty, rest, lower), np.where(is_empty, rest, upper)
        self.lower, self.upper, self.scale = map(self._per_column, (lower, upper, scale))
        self.l1_weight = self._per_column(spec.penalty_factors * scale)
        self.l2_weight = self._per_column(spec.penalty_factors * scale**2)
        self.resting = self._per_column(resting)  # the point within the bounds nearest to zero

        norms = np.sqrt(np.vecdot(loss.targets, loss.targets))
        self.total_squares = norms**2
        if np.count_nonzero(norms) < norms.size:
            forced = abs((spec.sum_to or 0.0) - self.resting.sum()) * self.norm.min() * has_sum
            norms[norms == 0] = np.abs(self.resting) @ self.norm + forced or 1.0
        self.target_norms = norms
        self.gram_rounding = GRAM_ROUNDING if loss.raw_targets is None else 0.0

        # A Tikhonov matrix joins A as rows, and then no coefficient has a ridge term of its own.
        self.ridge_weight = self.l2_weight
        if spec.tikhonov is not None:
            self.ridge_weight = self._per_column(np.asarray(0.0))

    @cached_property
    def tikhonov(self) -> AnyMatrix | None:
        """Γ with the factors and scales worked in. An image's fit does without it."""
        matrix = self.spec.tikhonov
        return None if matrix is None else sparse.csc_array(matrix * np.sqrt(self.l2_weight))

    def operator(self, l2: float) -> Operator:
        data = self.loss.operator
        return data if self.tikhonov is None else data.above(self.tikhonov, l2)

    def penalty(self, l1: float) -> Penalty:
        spec, separable = self.spec, Separable(l1 * self.l1_weight, self.lower, self.upper)
        penalty = separable if spec.groups is None else grouped(separable, spec.groups)
        penalty = spec.penalty(separable) if spec.penalty and l1 else penalty
        if spec.sum_to is None:
            return penalty
        return FixedSum(penalty, spec.sum_to, self.lower, self.upper, self.norm)

    def penalty_sizes(self, x: Floats) -> tuple[float, float]:
        """What l1 and l2/2 multiply."""
        if self.spec.l1_matrix is None:
            norm = self.penalty(1.0).value(x)
        else:
            norm = float(np.abs(self.spec.l1_matrix @ (self.l1_weight * x)).sum())
        if self.tikhonov is None:
            return norm, float((x * x) @ self.l2_weight)
        return norm, float(np.sum((self.tikhonov @ x) ** 2))

    def instance(self, l1: float, l2: float, target: int = 0) -> Instance:
        operator, penalty = self.operator(l2), self.penalty(l1)
        norms = self.norm if self.tikhonov is None else self._norms_of(operator)
        if isinstance(penalty, FixedSum) and self.tikhonov is not None:
            penalty = replace(penalty, norms=norms)
        return Instance(
            A=operator,
            b=self.padded(self.loss.targets[target]),
            curvature=l2 * self.ridge_weight,
            penalty=penalty,
            norms=norms,
            scale=self.scale,
            target_norm=self.target_norms[target],
            gram_rounding=self.gram_rounding,
        )

    @cached_property
    def ridge_matrix(self) -> RidgeMatrix | None:
        """None unless each coefficient is held at zero, or unbounded with its own ridge term."""
        if not self.spec.is_separable:
            return None
        is_free = (self.lower == -np.inf) & (self.upper == np.inf) & (self.ridge_weight > 0)
        if not (is_free.any() and (is_free | ((self.lower == 0) & (self.upper == 0))).all()):
            return None
        scale = is_free / np.sqrt(np.where(is_free, self.ridge_weight, 1.0))
        return RidgeMatrix(self.loss.operator, scale)

    def padded(self, targets: Floats) -> Floats:
        """With a zero for each Tikhonov row."""
        if self.tikhonov is None:
            return targets
        return np.concatenate(
            [targets, np.zeros((*targets.shape[:-1], self.tikhonov.shape[0]))], -1
        )

    def _norms_of(self, operator: Operator) -> Floats:
        """Under a sum a column of zeros is the cheapest to move, so it borrows the least norm."""
        norms = norms_of(operator)
        if self.spec.sum_to is None:
            return norms
        return np.where(operator.squared_norms, norms, norms.min())

    def _per_column(self, values: Floats) -> Floats:
        """As np.broadcast_to, which takes several times as long."""
        view = values.view() if values.ndim else np.ndarray(self.n_features, float, values, 0, (0,))
        view.setflags(write=False)
        return view


def norms_of(operator: Operator) -> Floats:
    """A column of zeros has no unit of its own, so it borrows the largest column's."""
    squares = operator.squared_norms
    if np.count_nonzero(squares) < squares.size:
        squares = np.where(squares, squares, squares.max() or 1.0)
    return np.sqrt(squares)
