"""How a search ended, and what the user is told."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.model.spec import COUNTING_RULES, GCV_RULES, Spec


class Outcome(IntEnum):
    MET = 0
    GOAL_TOO_HIGH = auto()
    GOAL_TOO_LOW = auto()
    GOAL_PAST_THE_END = auto()
    GOAL_IN_A_JUMP = auto()
    GOAL_NOT_LISTED = auto()
    NO_MISFIT = auto()
    AT_STRONGEST = auto()
    AT_WEAKEST = auto()
    AT_SATURATION = auto()
    NO_CORNER = auto()
    UNDEFINED = auto()
    UNSOUND = auto()
    UNSTEADY = auto()  # met, but to be doubted


class Picked(NamedTuple):
    """An entry for each target."""

    l1: Floats
    l2: Floats
    outcomes: np.ndarray
    goals: Floats | None = None


@dataclass(frozen=True)
class Effort:
    tolerance: float  # in the logarithm of the error that a goal rule adds
    longest_step: float  # in decades, while a goal is not yet bracketed
    patience: int  # decades with no gain, after which a criterion's range ends
    zoom: int  # how many times finer each round of its refinement is
    rounds: int
    gaps: int  # between the grid's points, which the first round looks into
    is_frugal: bool  # no grid, no far ends and no needless fit without a penalty
    skips: bool = False  # the grid's points that cannot win, where no path is returned


THOROUGH = Effort(1e-6, 2.5, 3, 4, 3, 8, is_frugal=False)
THOROUGH_WITH_NO_PATH = replace(THOROUGH, skips=True)
FRUGAL = Effort(1e-4, 1.0, 1, 2, 5, 2, is_frugal=True)

# They hold no figures, so that many targets' warnings can be counted together.
_WARNINGS = {
    Outcome.GOAL_TOO_HIGH: "The {rule} rule cannot be met: even the strongest penalty leaves less "
    "error than it asks for. The model is that fit. Either {parameter} is too large, or the "
    "penalized features explain little.",
    Outcome.GOAL_TOO_LOW: "The noise rule cannot be met: even with no penalty the error is above "
    "the noise. The model is the closest fit found. Either select.sd is too small, or the model "
    "cannot describe the data.",
    Outcome.GOAL_PAST_THE_END: "The {rule} rule was not met: the weakest penalty that was tried "
    "still leaves too much error, and the model is that fit. {parameter} may be too small.",
    Outcome.GOAL_IN_A_JUMP: "The {rule} rule was not met: the error jumps past its goal as the "
    "support changes. The model is the fit just below that jump.",
    Outcome.GOAL_NOT_LISTED: "The {rule} rule is not met within 0.1% by any stated strength. The "
    "model is the strongest whose error is below the goal, or else the closest. State no "
    "strength, and it is searched for.",
    Outcome.NO_MISFIT: "The misfit rule has nothing to go by: the fit with no penalty is exact, "
    "and it is the model. Use the noise rule, gcv or cv.",
    Outcome.AT_STRONGEST: "The {rule} rule chose the strongest penalty that was tried. A stronger "
    "one may do as well, or the penalized features predict little.",
    Outcome.AT_WEAKEST: "The {rule} rule chose the weakest penalty that it could judge. A weaker "
    "one, or none, may do as well.",
    Outcome.AT_SATURATION: "The {rule} rule keeps improving towards an exact fit, as it can with "
    "about as many features as rows, or more. The search stopped short of that. ebic or cv is "
    "safer here.",
    Outcome.NO_CORNER: "The L-curve has no corner here, so the choice means little. Use gcv or cv.",
    Outcome.UNDEFINED: "The {rule} rule has no value at any strength that was tried, so the model "
    "is the strongest penalty's. The target may be constant, or the problem too large for it.",
    Outcome.UNSOUND: "Some fits that the {rule} rule relies on did not converge, so its choice is "
    "inexact.",
    Outcome.UNSTEADY: "The {rule} rule may have chosen far too weak a penalty: a much stronger one "
    "fits as well, as far as chance can tell, so the solution may be mostly noise. {safer} is "
    "safer here.",
}
_CODES = {
    Outcome.AT_STRONGEST: "strongest_penalty",
    Outcome.AT_WEAKEST: "weakest_penalty",
    Outcome.UNSOUND: "not_converged",
    Outcome.UNSTEADY: "unsteady_choice",
}
_LIGHT_WEIGHTS = (
    "The {rule} rule counts a row as many times as its weight, and the weights' mean is below a "
    "half, so it leans to strong penalties. Scale them to a mean of 1."
)


_NOT_COUNTS = (
    "The {rule} rule counts a row as many times as its weight, but these weights do not look like "
    "counts, and their mean is well above 1, so it leans to weak penalties. Scale the weights to "
    "a mean of 1. If they are 1/sd², the noise rule with a select.sd for each row also serves.",
    "The noise rule takes select.sd in the target's own unit, whatever the weights, so its goal "
    "here is the sum of the weights. If they are 1/sd², give select.sd for each row, and not 1.",
)
_SMALL_COUNT = 10


def _takes_precisions_for_counts(spec: Spec) -> bool:
    assert spec.select is not None
    weights = spec.weights[spec.weights > 0]
    mean = weights.mean()
    if spec.select.rule == "noise":
        is_misled = np.all(spec.select.sd == 1) and not 0.9 < mean < 1.1
    else:
        is_misled = spec.select.rule in GCV_RULES and mean > 1.5
    return bool(is_misled and ((weights % 1).any() or weights.min() > _SMALL_COUNT))


def warnings_of(spec: Spec, outcome: int) -> tuple[str, ...]:
    assert spec.select is not None
    rule, weights = spec.select.rule, spec.weights
    texts = (
        {_CODES.get(Outcome(outcome), "rule_not_met"): _WARNINGS[Outcome(outcome)]}
        if outcome
        else {}
    )
    if rule in COUNTING_RULES and weights.sum() < 0.5 * np.count_nonzero(weights):
        texts["light_weights"] = _LIGHT_WEIGHTS
    if _takes_precisions_for_counts(spec):
        texts["weights_not_counts"] = _NOT_COUNTS[rule == "noise"]
    # Two deviations of the noise's sum of squares.
    margin = 1 + 2 * math.sqrt(2 / np.count_nonzero(weights))
    safer = f"select.factor {(spec.select.factor or 1) * margin:.3g}"
    safer = safer if rule == "noise" else "The robust_gcv rule"
    parameter = "select.sd" if rule == "noise" else "select.factor"
    return tuple(
        Finding(text.format(rule=rule, parameter=parameter, safer=safer), code)
        for code, text in texts.items()
    )
