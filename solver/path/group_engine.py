"""Which engine solves a problem with groups."""

import numpy as np

from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver.methods.engine import Engine, are_kernels_ready
from ssnfit.solver.methods.numpy_engine import NumpyEngine
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.problem import Problem


def group_engine(problem: Problem, n_points: int) -> Engine:
    """The kernel has one method of its own, for stored matrices and bounds that are signs."""
    spec, storage = problem.spec, problem.loss.operator.storage
    is_left_to_us = spec.method == spec.linear_solver == "auto" and spec.working_sets
    is_patient = spec.max_iterations >= SHARED_OPTIONS["max_iterations"].default
    has_signs = all((np.isinf(bound) | (bound == 0)).all() for bound in (spec.lower, spec.upper))
    is_known = isinstance(storage, Dense | Sparse) and problem.tikhonov is None and has_signs
    if is_left_to_us and is_patient and is_known and are_kernels_ready(storage.size, n_points):
        from ssnfit.solver.methods.groups.engine import GroupKernelEngine  # imports numba

        return GroupKernelEngine(problem)
    return NumpyEngine(problem)
