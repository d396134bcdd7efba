"""What a loss must offer. A new one is a subclass in a file of its own, named in `registry`.

The class knows its target, its predictions and its wording. An instance is the loss on one set of
weighted rows, as a function of the linear predictors η. With several outputs, η holds every row's
predictor for the first output, then for the second, and so on.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, as_targets
from ssnfit.solver.base.errors import InputError

if TYPE_CHECKING:
    from ssnfit.solver.model.spec import Spec

Classes: TypeAlias = tuple[Hashable, ...]
# Some rows' linear predictors, with a column for each point of a path. Outputs are a first axis.
Predictors: TypeAlias = Callable[[Integers], Floats]


class Expansion(NamedTuple):
    """The loss at one η, with its derivatives. All are weighted."""

    half_deviance: float  # the loss less `least_loss`
    residual: Floats  # minus the gradient
    curvature: Floats  # the Hessian's diagonal, unless the loss is coupled


class Hinge(NamedTuple):
    """A row's loss as the most of y·(η − b) − ½·compliance·y², for y from `low` to `high`."""

    compliance: float
    low: float
    high: float


class Hazard(NamedTuple):
    """The cumulative hazard of a row whose linear predictor is `reference`. It rises in steps."""

    stratum: str | None
    times: Floats
    cumulative: Floats
    reference: float = 0.0  # near the fitted rows', so that nothing overflows


def require_rows(is_usable: np.ndarray, b: Floats, need: str) -> None:
    """Names the first value of the target that is not usable."""
    if not is_usable.all():
        where = tuple(np.argwhere(~is_usable)[0])
        raise InputError("b", f"b is {b[where]:g} in row {where[0]} (counting from 0); {need}")


class Loss(ABC):
    name: ClassVar[str]
    title: ClassVar[str]  # as it stands in a sentence
    formula: ClassVar[str]  # of row i, as a report shows it
    link: ClassVar[str]  # identity, log, logit or softmax
    measure: ClassVar[str] = "deviance"  # what the held-out error is
    other_measures: ClassVar[tuple[str, ...]] = ("absolute_error",)  # that `cv.measure` may name
    aliases: ClassVar[tuple[str, ...]] = ()  # what other tools call it
    option_names: ClassVar[tuple[str, ...]] = ()  # the options that are its own
    ignores_level: ClassVar[bool] = False  # it is the same if every entry of η rises alike
    has_output_for_each_class: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False  # the noise has a size of its own, which criteria fit
    ranks_rows: ClassVar[bool] = False  # like classes, it is fitted perfectly only at infinity
    is_smooth: ClassVar[bool] = True  # if not, it must have a `hinge`
    no_minimum: ClassVar[str] = ""  # why it can fall for ever along unpenalized columns
    no_intercept: ClassVar[str] = ""  # why it can along the intercept alone

    n_outputs = 1
    unit = 1.0  # a change of η over which the curvature may change by a factor of e
    least_loss = 0.0  # the infimum

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        """A row of weight 0 must have no effect, since that is how a fold holds it out."""
        self.b, self.weights = b, weights

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        """The target as numbers, and the values that 0, 1, … stand for if it has classes."""
        return as_targets(b, n_samples, ndim), None

    @classmethod
    def read_options(cls, options: Mapping[str, Any], weights: Floats) -> dict[str, Any]:
        """Its own options, as an instance takes them."""
        return dict(options)

    @classmethod
    def require_suitable(cls, spec: "Spec") -> None:
        """Raise InputError for options that have no meaning with this loss."""
        return

    @staticmethod
    @abstractmethod
    def mean(eta: Floats) -> Floats:
        """What `predict` gives."""

    @abstractmethod
    def at(self, eta: Floats) -> Expansion: ...

    @abstractmethod
    def best_levels(self, eta: Floats) -> Floats:
        """The shift of each output's η with the least loss. A finite one, even if none has."""

    @abstractmethod
    def held_out(
        self, predictors: Predictors, train: Integers, test: Integers
    ) -> dict[str, Floats]:
        """Of a fit on `train`: the fields of a `FoldScore` that have an entry for each point."""

    def hinge(self) -> Hinge | None:
        """The loss in that form, if it has one. It then needs no reweighting beside constraints."""
        return None

    def on_request(self, measure: str, eta: Floats, rows: Integers) -> dict[str, Floats]:
        """The fields of a `FoldScore` that only this one of `other_measures` needs."""
        if measure != "absolute_error":
            return {}
        shares = self.weights[rows] / self.weights[rows].sum()
        return {"absolute_errors": shares @ self.absolute_errors(eta, rows)}

    def absolute_errors(self, eta: Floats, rows: Integers) -> Floats:
        """Of the predictions for these rows, with a column for each point."""
        return np.abs(self.mean(eta) - self.b[rows, None])

    def open_sides(self) -> Floats:
        """±1 where the loss falls for ever as that entry of `contrasts` goes that way, else 0."""
        return np.zeros(self.n_outputs * self.b.size)

    def contrasts(self, moves: Floats) -> Floats:
        """All that the loss sees of some moves of η, which are columns."""
        return moves

    def contrast_residual(self, residual: Floats) -> Floats:
        """The size of the residual's pull along each of `contrasts` that has an open side."""
        return residual

    def has_best_levels(self) -> bool:
        sides = self.open_sides()[np.tile(self.weights > 0, self.n_outputs)]
        return bool(abs(sides.sum()) < sides.size)

    def strata(self) -> Integers | None:
        """Each row's class, if subsets of the rows must keep the classes' shares."""
        return None


class CoupledLoss(Loss):
    """A loss whose Hessian H is not diagonal. Its `curvature` is whatever gives H.

    That begins with a diagonal that is no less than H, and may go on with more. It has no negative
    entry, and if none falls below a share of what it was, H does not fall below the square of that
    share. A proof then holds with the Hessian of a nearby point.
    """

    @abstractmethod
    def root_times(self, curvature: Floats, moves: Floats) -> Floats:
        """Rv for each row v of `moves`, where R is square and RᵀR = H."""

    @abstractmethod
    def transposed_root_times(self, curvature: Floats, rows: Floats) -> Floats:
        """Rᵀz for each row z."""

    @abstractmethod
    def whitened_residual(self, expansion: Expansion) -> Floats:
        """A z for which Rᵀz is the residual."""

    def hessian_times(self, curvature: Floats, moves: Floats) -> Floats:
        return self.transposed_root_times(curvature, self.root_times(curvature, moves))

    def as_table(self, scale: float) -> tuple[Floats, float]:
        """The loss over `scale`, as a table and a number, if `compiled_coupled.py` serves it."""
        raise NotImplementedError
