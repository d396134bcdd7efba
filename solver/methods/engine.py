"""What solves a run of points: the compiled kernels, or the NumPy methods."""

from typing import Protocol

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.jit import compiler
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Starts
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.problem import Problem

_NUMPY_SECONDS_A_POINT, _NUMPY_SECONDS_AN_ENTRY = 2e-3, 1e-8


class Engine(Protocol):
    def sweep(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, targets: slice = FIRST_TARGET
    ) -> Points:
        """Solve points on the sorted `pool` of columns, which holds every start.

        They have one target or one each. With a Tikhonov matrix they have one l2.
        """


def has_kernels(problem: Problem, n_points: int) -> bool:
    """The kernels know stored matrices and the separable penalty."""
    storage = problem.loss.operator.storage
    is_known = isinstance(storage, Dense | Sparse) and problem.spec.is_separable
    return is_known and are_kernels_ready(storage.size, n_points)


def are_kernels_ready(entries: int, n_points: int) -> bool:
    return compiler.is_ready(
        n_points * (_NUMPY_SECONDS_A_POINT + _NUMPY_SECONDS_AN_ENTRY * entries)
    )
