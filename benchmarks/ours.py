"""A benchmark Problem as a call of the solver's public functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problem import Answer, Problem
from ssnfit import solver

# Fields of a Problem that are options of the solver as they stand.
_SAME_NAME = ("nonnegative", "fit_intercept", "standardize", "leave_one_out", "loss")


def solve(problem: Problem, **options: Any) -> Any:
    """The solver's own result: a Path, or TargetFits."""
    call = solver.fit_targets if problem.b.ndim == 2 else solver.fit_path
    return call(problem.A, problem.b, **_statement(problem), **options)


def timed_call(problem: Problem, **options: Any) -> Callable[[], Any]:
    """The call that the speed benchmark times: on one thread, with criteria as in the service."""
    is_single = problem.l1.size == 1 and problem.fold_ids is None
    call = (
        solver.fit_targets if problem.b.ndim == 2 else solver.fit if is_single else solver.fit_path
    )
    options = {"criteria": True, "threads": 1, **_statement(problem), **options}
    return partial(call, problem.A, problem.b, **options)


def _statement(problem: Problem) -> dict[str, Any]:
    options: dict[str, Any] = {name: getattr(problem, name) for name in _SAME_NAME}
    if problem.fold_ids is not None:
        options["cv"] = {"fold_ids": problem.fold_ids}
    if problem.status is not None:
        options |= {"status": problem.status, "ties": "breslow"}
    if problem.own_path_ratio is not None:  # the default is glmnet's even mixture
        return options | ({"l1_ratio": 1.0} if problem.own_path_ratio == 1 else {})
    return options | {"l1": problem.l1.squeeze().tolist(), "l2": problem.l2.squeeze().tolist()}


def as_answer(result: Any) -> Answer:
    points = [result] if isinstance(result, solver.Solution) else list(result)
    values = np.concatenate([point.values for point in points])
    indices = np.concatenate([point.indices for point in points])
    starts = np.cumsum([0, *(point.values.size for point in points)])
    coef = sparse.csc_array((values, indices, starts), shape=(points[0].n_features, len(points)))
    cv = getattr(result, "cv", None)
    intercepts = np.array([point.intercept for point in points], dtype=float)
    errors = [point.loo_error for point in points] if cv is None else cv.mean_error
    return Answer(coef, intercepts, None if errors[0] is None else np.array(errors))


def as_choice(path: solver.Path) -> Answer:
    assert path.cv is not None
    return Answer(
        np.reshape(path.model.coef, (-1, 1)),
        np.atleast_1d(path.model.intercept),
        np.array(path.cv.mean_error),
        strengths=np.array([point.l1 for point in path]),
        converged=path.converged and path.cv.converged,
    )
