"""A fit's options, once they are validated. Everything below `inputs` trusts them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ssnfit.options import CV, Grid, Select, Subsampling
from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.labels import Names
from ssnfit.solver.base.routes import Route
from ssnfit.solver.model.losses.loss import Classes, Loss
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.losses.several_squared import SeveralSquared
from ssnfit.solver.model.penalties.penalty import Penalty
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.terms.constraints import Constraints
from ssnfit.solver.model.warm_start import WarmStart

NearestStart: TypeAlias = Callable[[float, float], WarmStart | None]
SEVERAL_SQUARED = "several_squared"  # the `loss` of targets that share their support
GOAL_RULES = ("noise", "misfit")  # of `select`: they solve for a squared error
INFORMATION_RULES = ("aic", "bic", "ebic")
GCV_RULES = ("gcv", "robust_gcv")
COUNTING_RULES = (*GCV_RULES, *INFORMATION_RULES)  # they weigh degrees of freedom against Σw


@dataclass(frozen=True)
class Strengths:
    """l1 and l2 for each point, as multiples of a unit that may depend on the data."""

    l1: Floats
    l2: Floats
    unit: str  # "absolute", "fraction" (l1 only), "weight" or "largest"
    l1_ratio: float | None = None  # where it is known without the data
    grid: Grid | None = None  # with "largest": l1 and l2 then give only the mixture
    runs: tuple["Strengths", ...] = ()  # for a list of ratios, the path at each


@dataclass(frozen=True, eq=False)
class Groups:
    of_column: Integers  # numbered from 0

    @cached_property
    def size_of_column(self) -> Integers:
        """How many columns each one's group has."""
        return np.bincount(self.of_column)[self.of_column]

    @cached_property
    def members(self) -> Integers:
        """The columns that are not alone, group after group."""
        order = np.argsort(self.of_column, kind="stable")
        return order[self.size_of_column[order] > 1]


@dataclass(frozen=True)
class Spec:
    """A field with an option's name gets its value, unless `read_spec` derives another."""

    strengths: Strengths
    fit_intercept: bool
    standardize: bool
    polynomial_degree: int
    n_features: int  # after expansion
    n_outputs: int  # with several, what is for each feature below is repeated for each output
    feature_names: Names | None  # before it
    weights: Floats
    loss: str
    loss_options: Mapping[str, Any]
    offset: Floats | None
    classes: Classes | None  # the target's values in order; of two, the event is last
    # Each of these four has no dimensions where one number serves every feature.
    penalty_factors: Floats
    lower: Floats
    upper: Floats
    left_out: np.ndarray  # true where the factor was infinite; the bounds hold these at zero
    tikhonov: AnyMatrix | None
    l1_matrix: AnyMatrix | None
    prior: Floats | None  # with an entry for each feature
    constraints: Constraints | None
    image_shape: tuple[int, ...] | None
    sum_to: float | None
    groups: Groups | None
    shared_support: bool
    penalty: Callable[[Separable], Penalty] | None  # from the weighted ℓ1 norm within its bounds
    max_nonzeros: int | None
    relax: bool
    cv: CV | None
    select: Select | None
    stability: Subsampling | None
    method: str
    route: Route | None  # tried wherever it can serve, in place of the chooser's own
    tol: float
    max_gap: float | None
    max_iterations: int
    criteria: bool
    leave_one_out: bool
    nearest_start: NearestStart | None
    progress: Callable[[int, int], None]
    threads: int | None
    linear_solver: str
    working_sets: bool

    def of_targets(self, chosen: slice | Integers) -> "Spec":
        """For some of several targets."""
        if self.select is None or not np.ndim(sd := np.asarray(self.select.sd)):
            return self
        return replace(self, select=replace(self.select, sd=sd[chosen]))

    @property
    def loss_type(self) -> type[Loss]:
        return SeveralSquared if self.loss == SEVERAL_SQUARED else LOSSES[self.loss]

    @property
    def is_separable(self) -> bool:
        """Whether each coefficient has its own penalty, as most shortcuts assume."""
        return self.sum_to is None and self.groups is None and self.penalty is None

    @property
    def needs_multipliers(self) -> bool:
        """Whether it has rows, beside bounds and a sum, that only their multipliers can handle."""
        if self.constraints or not self.loss_type.is_smooth:
            return True
        if self.groups and self.prior is not None:  # a group's bounds must be at its centre
            return bool(
                ((np.isfinite(self.lower) | np.isfinite(self.upper)) & (self.prior != 0)).any()
            )
        return self.l1_matrix is not None and bool(self.strengths.l1.any())

    @property
    def has_constant_l1(self) -> bool:
        """Under a fixed sum, as on the simplex."""
        has_one_sign = self.lower.min() >= 0 or self.upper.max() <= 0
        is_weighted = self.standardize or self.groups or np.ptp(self.penalty_factors)
        is_plain = self.prior is None and self.l1_matrix is None
        return bool(has_one_sign and is_plain and not is_weighted)
