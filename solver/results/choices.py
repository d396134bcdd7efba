"""The evidence behind a choice of model."""

from dataclasses import dataclass

from ssnfit.solver.base.arrays import Floats, Integers


@dataclass(frozen=True)
class CrossValidation:
    """The held-out error for each point of a path."""

    mean_error: tuple[float, ...]
    standard_error: tuple[float, ...]
    best_index: int
    one_se_index: int
    rule: str
    folds: int
    converged: bool  # every point of every fold
    warnings: tuple[str, ...] = ()  # about the choice
    measure: str = "squared_error"  # what `mean_error` holds, for each unit of weight
    error_rate: tuple[float, ...] | None = None  # this and the next are for two classes
    auc: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Selection:
    """The curve of a `select` rule, from the strongest penalty that was tried to the weakest."""

    rule: str
    index: int  # the model's place on the path; of several targets, the one whose curve this is
    l1: tuple[float, ...]
    l2: tuple[float, ...]
    values: tuple[float | None, ...]  # the criterion, the L-curve's curvature, or the RSS
    residual_norm: tuple[float, ...]
    penalty_norm: tuple[float, ...]
    chosen: int  # a place in the lists above
    goal: float | None = None  # the RSS that the noise or misfit rule asks for
    met: bool = True  # false if the goal was missed, or the best value is at an end
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stability:
    """Every feature that some half-sample selected, the most frequent first."""

    indices: Integers
    names: list[str] | None
    frequency: Floats
    samples: int
    converged: bool  # in every half-sample
    warnings: tuple[str, ...] = ()
