"""What a search may ask of a model: its figures at some strengths."""

from typing import NamedTuple, Protocol

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers


class Evaluated(NamedTuple):
    """Each has the shape of the strengths. A figure that the rule does not need may be NaN."""

    rss: Floats  # the deviance, under another loss
    sparse_norm: Floats  # what l1 multiplies
    ridge_square: Floats  # what l2/2 multiplies
    freedom: Floats  # with the intercept's 1
    criterion: Floats  # aic, bic, ebic or loo_error, whichever the rule names
    converged: np.ndarray


class Evaluator(Protocol):
    def __call__(self, targets: Integers, l1: Floats, l2: Floats) -> Evaluated:
        """`l1` and `l2` have a row for each of these targets, which is solved in order."""
