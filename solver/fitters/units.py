"""Warnings that the data's units give a penalty a meaning that the user hardly intends."""

import math
from collections.abc import Sequence

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec

_SHORTEST_RUN, _ALIKE = 10, 0.8  # columns, on average, and the cosine of two neighbours
_UNEQUAL = 1e3  # the largest column's spread over the smallest's
# How much of the stated share of each part is left, once the units are taken out.
_LEAST_L1_SHARE, _LEAST_L2_SHARE = 0.02, 1e-3


def target_spread(problem: Problem) -> float:
    """The weighted standard deviation, or root mean square without an intercept; 1 if it is 0."""
    return math.sqrt(problem.total_squares[0] / problem.loss.total_weight) or 1.0


def warn_of_units(problem: Problem, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
    """Each warning, and whether it holds at each point."""
    return _warn_of_mixture(problem, l1) | warn_of_columns(problem, l1, l2)


def _warn_of_mixture(problem: Problem, l1: Floats) -> dict[str, Sequence[bool]]:
    """‖x‖² grows faster than ‖x‖₁, so what `l1_ratio` means depends on the size of x."""
    ratio = problem.spec.strengths.l1_ratio
    if ratio is None or not 0 < ratio < 1 or not problem.total_squares[0]:
        return {}
    size = target_spread(problem)
    if not problem.spec.standardize:
        squares = problem.loss.operator.squared_norms
        squares = squares[squares > 0]
        if not squares.size:
            return {}
        size /= math.sqrt(np.sort(squares)[squares.size // 2] / problem.loss.total_weight)
    whole = ratio + (1 - ratio) * size
    if 1 / whole < _LEAST_L1_SHARE:
        effect = "ridge regression"
    elif size / whole < _LEAST_L2_SHARE:
        effect = "the lasso"
    else:
        return {}
    warning = (
        f"In these units l1_ratio {ratio:g} is nearly {effect}: the target's spread is {size:.3g} "
        "times a typical feature's, as penalized. Rescale the target, or use cv with no strength, "
        "l1_ratio or path.min_ratio, which allows for its unit."
    )
    return {Finding(warning, "ratio_units"): (l1 > 0).tolist()}


def warn_of_idle_terms(spec: Spec, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
    """Of options that shape a penalty whose strength is zero at every point."""
    texts = []
    if spec.tikhonov is not None and not l2.any():
        texts.append(
            "tikhonov has no effect, since l2 is 0. Give l2 to smooth, or l1_matrix in its place "
            "for l1 to act on differences, as in the fused lasso."
        )
    if spec.l1_matrix is not None and not l1.any():
        texts.append("l1_matrix has no effect, since l1 is 0. Give l1, or tikhonov for l2 to use.")
    return {Finding(text, "idle_matrix"): [True] * len(l1) for text in texts}


def warn_of_columns(problem: Problem, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
    """Whether these strengths shut out a column for its unit alone, however well it predicts."""
    spec = problem.spec
    if spec.tikhonov is not None or spec.l1_matrix is not None:  # the matrix sets the scales
        return warn_of_idle_terms(spec, l1, l2)
    # A dictionary of signals has faint columns on purpose, and no intercept.
    is_dictionary = not spec.fit_intercept and spec.strengths.unit in ("absolute", "fraction")
    has_own_scales = spec.standardize or spec.penalty_factors.ndim
    if is_dictionary or has_own_scales or not (l1.any() or l2.any()):
        return {}
    squares = problem.loss.operator.squared_norms
    squares = squares[(squares > 0) & (problem.lower < problem.upper)]
    if not squares.size or squares.max() < _UNEQUAL**2 * squares.min():
        return {}
    if _is_discretized_kernel(problem):
        return {}
    least, most = math.sqrt(squares.min()), math.sqrt(squares.max())
    factor, target_norm = float(spec.penalty_factors), math.sqrt(problem.total_squares[0])

    def shut_out(norm: float) -> np.ndarray:
        return (factor * l1 > norm * target_norm) | (factor * l2 > 100 * norm**2)

    warning = (
        f"The features' spreads differ by a factor of {most / least:.2g}, and this penalty shuts "
        "out those in small units however well they predict. Set standardize, unless the units "
        "are meant to count."
    )
    return {Finding(warning, "unequal_units"): (shut_out(least) & ~shut_out(most)).tolist()}


def _is_discretized_kernel(problem: Problem) -> bool:
    """Whether the columns sample one function, and so share a unit however faint some are.

    Their norms then rise and fall in long runs, and a column is much like the next.
    """
    spec, operator = problem.spec, problem.loss.operator
    if spec.image_shape is not None:
        return True
    directions = np.sign(np.diff(operator.squared_norms))
    directions = directions[directions != 0]
    turns = np.count_nonzero(np.diff(directions))
    if spec.polynomial_degree > 1 or directions.size < _SHORTEST_RUN * (turns + 1):
        return False
    first = min(int(operator.squared_norms.argmax()), problem.n_features - 2)
    one, next_one = operator.data_block(np.arange(first, first + 2)).T
    return bool(one @ next_one > _ALIKE * np.linalg.norm(one) * np.linalg.norm(next_one))
