"""From a fit to programs, and back. A loss that is no hinge takes one for each Newton step."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses.loss import CoupledLoss
from ssnfit.solver.model.terms.design import require_room, written_out
from ssnfit.solver.model.terms.layout import Layout, Scales
from ssnfit.solver.model.terms.limits import Limits
from ssnfit.solver.model.terms.program import DataSizes, Functions, Program

_TALL = 3  # rows for each column, from which least squares is replaced by its QR factor
_UNEVEN = 10.0  # the longest column over the shortest
_LEAST_TARGET = 1e-12


class Formulation:
    """η = the null model's η + design·z, where z holds the coefficients and then any level."""

    def __init__(self, matrix: AnyMatrix, data: Glm) -> None:
        require_room(matrix, data.spec)
        self.data, self.problem, self.hinge = data, data.problem, data.loss.hinge()
        problem, self._is_coupled = data.problem, isinstance(data.loss, CoupledLoss)
        self.limits = Limits.of(data.spec, problem.lower, problem.upper)
        self.rows = np.flatnonzero(data.counted | self._is_coupled)
        self.has_level = bool(data.n_levels)
        self.design, self._centre = written_out(matrix, problem.loss, self.rows, self.has_level)
        if self.has_level and sparse.issparse(self.design) and self._can_take_level():
            self.design, self.has_level = self.design[:, :-1], False
        self._unevenness, self._is_forceful = 1.0, False
        self._weights, self._layouts = data.weights[self.rows], dict[tuple[bool, bool], Layout]()

    def rescaled(self) -> Iterator["Formulation"]:
        """In other units, for where limits or penalties set the scale more than the data."""
        norms = self.problem.norm
        for unevenness in (1.0, 0.5, 0.0) if norms.max() > _UNEVEN * norms.min() else (1.0,):
            other = copy(self)
            other._unevenness, other._is_forceful, other._layouts = unevenness, True, {}
            yield other

    def program(self, l1: float, l2: float, eta: Floats) -> tuple[Layout, Program]:
        """With the loss itself if it is a hinge, and otherwise its quadratic model at η."""
        data, rows, has = self.data, self.rows, (l1 > 0, l2 > 0)
        moved, loss = (eta - data.null_eta)[rows], data.loss
        if isinstance(loss, CoupledLoss):
            at = loss.at(eta)
            dense = self.design.toarray() if sparse.issparse(self.design) else self.design
            whitened = loss.root_times(at.curvature, np.vstack([dense.T, moved]))
            roots = np.full(rows.size, data.typical_curvature**-0.5)
            layout = self._layout(whitened[:-1].T, roots, l1, l2)
            functions = Functions(whitened[-1] + loss.whitened_residual(at), 1.0)
            return layout, layout.program(functions, l1, l2)
        if self.hinge is None:
            at = loss.at(eta)
            compliance = 1 / data.working_weights(at)[rows]
            design, roots = self.design, np.sqrt(self._weights)
            functions = Functions(moved + compliance * at.residual[rows], compliance)
        else:
            design, roots, functions = self._hinge_rows
        if has not in self._layouts:
            self._layouts[has] = self._layout(design, roots, l1, l2)
        return self._layouts[has], self._layouts[has].program(functions, l1, l2)

    def eta(self, z: Floats) -> Floats:
        """`z` is in the data's units."""
        eta = self.data.null_eta.copy()
        eta[self.rows] += self.design @ z
        return eta

    def intercept(self, z: Floats) -> float:
        level = self.data.null_levels[0] + (z[-1] if self.has_level else 0.0)
        return float(level - self._centre @ z[: self._centre.size])

    def with_best_level(self, x: Floats) -> Floats:
        z = np.append(x, np.zeros(int(self.has_level)))
        if self.has_level:
            z[-1] = self.data.best_levels(self.eta(z))[0]
        return z

    @cached_property
    def _hinge_rows(self) -> tuple[AnyMatrix, Floats, Functions]:
        assert self.hinge is not None
        (compliance, low, high), weights, design = self.hinge, self._weights, self.design
        knots, roots = (self.data.loss.b - self.data.null_eta)[self.rows], np.sqrt(weights)
        is_tall = design.shape[0] >= _TALL * (design.shape[1] + 1)
        if high - low == np.inf and is_tall and not sparse.issparse(design):
            whole = np.column_stack([design, knots]) * roots[:, None]
            triangle = linalg.qr(whole, overwrite_a=True, mode="raw", check_finite=False)[1]
            return triangle[:, :-1], np.ones(len(triangle)), Functions(triangle[:, -1], compliance)
        return design, roots, Functions(knots, compliance / weights, low * weights, high * weights)

    def _layout(self, design: AnyMatrix, roots: Floats, l1: float, l2: float) -> Layout:
        """`roots` are those of the weight that each row of the design still carries."""
        data, problem, limits = self.data, self.problem, self.limits
        total, curvature = problem.loss.total_weight, data.typical_curvature
        lengths = np.sqrt(problem.loss.operator.squared_norms)
        is_empty = lengths <= np.sqrt(total) * EPS * np.abs(problem.loss.mean)
        longest = lengths.max(where=~is_empty, initial=0.0) or 1.0
        norms = np.where(is_empty, longest, longest * (lengths / longest) ** self._unevenness)
        own_force = np.sqrt(problem.total_squares[0] / min(design.shape))
        # Limits and a prior can move the coefficients much further than the data would.
        reaches = np.sqrt(limits.matrix.power(2) @ norms**-2.0)
        needed = limits.violations(np.zeros(norms.size)) / np.where(reaches, reaches, np.inf)
        prior = 0.0 if data.spec.prior is None else np.abs(norms * data.spec.prior).mean()
        move = float(max(own_force / curvature, needed.max(initial=0.0), prior)) or 1.0
        force = move * curvature if data.loss.is_smooth or not own_force else own_force
        if self._is_forceful:
            pulls = l1 * problem.l1_weight + l2 * problem.l2_weight * move / norms
            force = max(force, np.median(pulls / norms))
        level = np.full(int(self.has_level), np.sqrt(total))
        target = max(min(own_force / force, own_force / curvature / move), _LEAST_TARGET)
        sizes = DataSizes(np.append(lengths, level), 1 / roots, target)
        scales = Scales(np.append(norms, level), move, force, sizes)
        return Layout(problem, design, scales, limits, (l1 > 0, l2 > 0))

    def _can_take_level(self) -> bool:
        """Whether the coefficients can all rise in its place at no cost, as a signal's can."""
        spec, problem = self.data.spec, self.problem
        sums = self.design @ np.append(np.ones(problem.n_features), 0.0)
        terms = (
            (spec.strengths.l1.any(), spec.l1_matrix, problem.l1_weight),
            (spec.strengths.l2.any(), spec.tikhonov, np.sqrt(problem.l2_weight)),
        )
        is_free = all(
            not is_used or (matrix is not None and not (matrix @ weights).any())
            for is_used, matrix, weights in terms
        )
        is_even = np.ptp(sums) < 16 * EPS * abs(sums[0])
        return bool(is_free and is_even and not (self.limits.matrix.sum(axis=1)).any())
