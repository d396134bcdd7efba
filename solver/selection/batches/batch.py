"""Some targets on one matrix, to be solved again and again at strengths of their own."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.selection.search.evaluator import Evaluated


class HeldOut(NamedTuple):
    """A fold's test rows, less the means of its training rows and times their root weights."""

    matrix: Floats
    targets: Floats  # a row for each target


class Batch(ABC):
    """It is an `Evaluator`. No target's answer depends on another's."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def __call__(self, targets: Integers, l1: Floats, l2: Floats) -> Evaluated:
        """The figures that the spec's `criteria` and `leave_one_out` ask for."""

    @abstractmethod
    def held_out_squares(self, l1: Floats, l2: Floats, test: HeldOut) -> tuple[Floats, np.ndarray]:
        """The squared error at each of every target's strengths, and whether its fit converged."""

    @abstractmethod
    def points(self, l1: Floats, l2: Floats, wants_trace: bool) -> Points:
        """A certified point for every target."""


def with_targets(problem: Problem, targets: Integers) -> Problem:
    loss = problem.loss
    assert loss.raw_targets is not None
    some = replace(
        loss,
        targets=loss.targets[targets],
        target_means=loss.target_means[targets],
        raw_targets=loss.raw_targets[targets],
        correlation=loss.operator.transposed_times(loss.targets[targets[0]]),
    )
    return Problem(some, problem.spec)
