"""Whether a polynomial expansion is stored. Sizes and options decide, so admission knows too."""

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix
from ssnfit.solver.base.limits import unstored_bytes
from ssnfit.solver.model.matrices.monomials import Monomials
from ssnfit.solver.model.matrices.polynomial import expand
from ssnfit.solver.model.spec import Spec

_FEWEST_ENTRIES = 2**22
_ENOUGH_ITERATIONS = 50


def as_solved(matrix: AnyMatrix, spec: Spec, many_targets: bool) -> AnyMatrix:
    is_dense = isinstance(matrix, np.ndarray)
    if stays_unstored(spec, *matrix.shape, is_dense=is_dense, many_targets=many_targets):
        return Monomials(matrix, spec.polynomial_degree, spec.fit_intercept)
    return expand(matrix, spec.polynomial_degree, spec.fit_intercept)


def stays_unstored(
    spec: Spec, rows: int, features: int, *, is_dense: bool, many_targets: bool
) -> bool:
    """It does if that halves a large matrix's memory, and the fit will need few of its columns."""
    entries, degree = rows * spec.n_features, spec.polynomial_degree
    if degree == 1 or not is_dense or many_targets or entries < _FEWEST_ENTRIES:
        return False
    is_smaller = 2 * unstored_bytes(rows, spec.n_features, features, degree) <= 8 * entries
    return is_smaller and _leaves_most_at_rest(spec, rows)


def _leaves_most_at_rest(spec: Spec, rows: int) -> bool:
    grid = spec.strengths.grid
    if grid is not None and grid.for_cv and grid.min_ratio is None:
        return False  # the search for the path's end may solve with no penalty
    # A point that runs out of steps is measured on every column that it violates.
    finishes = spec.max_iterations >= _ENOUGH_ITERATIONS and spec.method != "pssn"
    is_plain = spec.is_separable and spec.loss == "squared" and spec.tikhonov is None
    chooses = spec.select is not None or spec.max_nonzeros is not None
    is_screened = is_plain and not chooses and spec.working_sets and spec.strengths.l1.all()
    restless = (spec.penalty_factors == 0) | (spec.lower > 0) | (spec.upper < 0)
    return bool(finishes and is_screened and restless.mean() * spec.n_features <= rows)
