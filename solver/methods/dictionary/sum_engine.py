"""Points with a fixed sum by the compiled active-set method, on columns that are written out."""

from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, points_of_rows
from ssnfit.solver.linear.kernels.row_sums import ROW_MULTIPLE
from ssnfit.solver.methods.dictionary.sum_points import MOST_ROUNDS, solve_sum_points
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.pieces import Penalty
from ssnfit.solver.model.penalties.separable import Separable


class SumDictionary:
    """Its strengths multiply the instance's penalty and curvature."""

    def __init__(self, problem: Instance, mean: Floats) -> None:
        phi, (m, n) = problem.penalty, problem.A.shape
        assert isinstance(phi, FixedSum)
        assert isinstance(phi.inner, Separable)
        columns = np.zeros((n, m + -m % ROW_MULTIPLE))
        columns[:, :m] = problem.A.block(np.arange(n)).T
        coupling = float(problem.norms.min()) ** 2  # more would drown the shortest column
        gram = np.zeros((n, n + -n % ROW_MULTIPLE))
        gram[:, :n] = columns @ columns.T + coupling
        weights = phi.inner.threshold, problem.curvature, phi.lower, phi.upper, problem.scale
        penalty = Penalty(*weights, np.array(problem.norms))
        numbers = phi.total, coupling, problem.gram_rounding
        self._solve = partial(solve_sum_points, columns, gram, penalty, np.array(mean), *numbers)

    def solve(
        self,
        targets: Floats,
        target_norms: Floats,
        strengths: Floats,
        follows: Integers,
        x: Floats,
    ) -> Points:
        """`x` has a start for each point, and gets its answer. Intercepts lack the target's mean.

        A point that is not proved may not even have the sum.
        """
        count = len(x)
        figures, steps = np.zeros((count, c.N_FIGURES)), np.empty((count * MOST_ROUNDS, 3))
        step_ends = np.zeros(count + 1, np.int64)
        self._solve(targets, target_norms, strengths, follows, x, figures, steps, step_ends)
        return points_of_rows(x, figures, step_ends, steps[: step_ends[-1]])
