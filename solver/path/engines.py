"""Which engine solves a problem's points."""

from ssnfit.solver.methods.engine import Engine, has_kernels
from ssnfit.solver.methods.numpy_engine import NumpyEngine
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.group_engine import group_engine
from ssnfit.solver.path.sum_engine import sum_engine


def engine_for(problem: Problem, n_points: int) -> Engine:
    """An engine keeps factors from one sweep to the next, so it serves one thread."""
    if problem.spec.sum_to is not None:
        return sum_engine(problem, n_points)
    if problem.spec.groups is not None:
        return group_engine(problem, n_points)
    if not has_kernels(problem, n_points):
        return NumpyEngine(problem)
    from ssnfit.solver.methods.semismooth.engine import KernelEngine  # imports numba, which is slow

    return KernelEngine(problem)
