"""One pair of strengths: a single program, or Newton's method with a program for each step."""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.multipliers import measure
from ssnfit.solver.methods.multipliers.conflicts import can_fall_for_ever, require_no_conflict
from ssnfit.solver.methods.multipliers.face import suggested_by
from ssnfit.solver.methods.multipliers.formulation import Formulation
from ssnfit.solver.methods.multipliers.solve import Start, Verdict, solve
from ssnfit.solver.model.terms.layout import Layout
from ssnfit.solver.model.terms.program import Program

# Changes of η, in the loss's unit.
_SETTLED, _SAFE, _SUSPECT = 1e-7, 0.1, 15.0
_VANISHING = 1e-7  # a residual this far below the largest may belong to a row that is running away
_MAY_MEND = (c.SOLVED, c.BROKE_DOWN)
_MOST_HALVINGS = 60


class Solved(NamedTuple):
    layout: Layout
    program: Program  # for a likelihood, its quadratic model at the point itself
    outcome: Verdict

    @property
    def z(self) -> Floats:
        """In the data's units."""
        return self.outcome.point.z * self.layout.units


class MultiplierNewton:
    def __init__(self, form: Formulation, is_feasible: bool = False) -> None:
        """With `is_feasible`, a failure starts no search for limits that conflict."""
        self._form, self._is_feasible = form, is_feasible
        self._falls: dict[tuple[bool, bool], bool | None] = {}

    @np.errstate(all="ignore")
    def solve(self, l1: float, l2: float, start: Solved | Floats | None) -> Solved:
        """`start` is an earlier point, or coefficients. Raises InputError if limits conflict."""
        found = self._solve_as(self._form, l1, l2, start)
        for form in self._form.rescaled() if l1 < np.inf else ():
            if found.outcome.is_proved or found.outcome.figures[c.STATUS] not in _MAY_MEND:
                break
            other = self._solve_as(form, l1, l2, None)
            found = min(found, other, key=lambda each: each.outcome.shortfall)
        return found

    def _solve_as(
        self, form: Formulation, l1: float, l2: float, start: Solved | Floats | None
    ) -> Solved:
        if isinstance(start, np.ndarray):
            z = form.with_best_level(start)
        else:
            z = np.zeros(form.design.shape[1]) if start is None else start.z
        eta = form.eta(z) if form.hinge is None else form.data.null_eta
        layout, program = form.program(l1, l2, eta)
        warm: Start | None = None
        if isinstance(start, Solved) and start.layout.is_like(layout):
            warm = start.outcome.point, start.outcome.face
        elif start is not None:
            warm = suggested_by(program, z / layout.units)
        found = Solved(layout, program, self._solve(program, warm))
        return self._descend(form, l1, l2, z, found) if form.hinge is None else found

    def _solve(self, program: Program, start: Start | None) -> Verdict:
        spec = self._form.data.spec
        outcome = solve(program, start, spec.max_iterations)
        if not (outcome.is_proved or self._is_feasible) and spec.constraints is not None:
            require_no_conflict(spec, self._form.limits)
        self._is_feasible = True
        return outcome

    def _descend(self, form: Formulation, l1: float, l2: float, z: Floats, found: Solved) -> Solved:
        data, trace = form.data, list(found.outcome.trace)
        eta, status, change = form.eta(z), c.OUT_OF_STEPS, np.inf
        for _ in range(data.spec.max_iterations):
            before, change = change, np.abs(form.eta(found.z) - eta).max() / data.loss.unit
            share = 1.0 if change <= _SAFE else self._step_length(z, found)
            z = found.z if share == 1 else z + share * (found.z - z)
            eta, outcome = form.eta(z), found.outcome
            layout, program = form.program(l1, l2, eta)
            if (lack := self._lack_of_minimum(program, eta, (l1 > 0, l2 > 0))) != c.SOLVED:
                status = lack
                break
            if change <= _SETTLED and c.has_converged(
                figures := measure(program, outcome.point), c.LOOSEST_TOL
            ):
                return Solved(layout, program, outcome._replace(figures=figures, trace=trace))
            if not share or (
                before <= change <= _SAFE and (before <= _SETTLED or not outcome.is_proved)
            ):
                status = c.BROKE_DOWN
                break
            found = Solved(layout, program, self._solve(program, (outcome.point, outcome.face)))
            trace += found.outcome.trace
        layout, program = form.program(l1, l2, form.eta(found.z))
        figures = measure(program, found.outcome.point)
        figures[c.STATUS], figures[c.SUBOPTIMALITY] = status, np.inf
        return Solved(layout, program, found.outcome._replace(figures=figures, trace=trace))

    def _step_length(self, z: Floats, found: Solved) -> float:
        """Backtracking, with a price on broken limits that exceeds their multipliers."""
        layout, program, outcome = found
        prices, first = 2 * np.abs(outcome.point.y) * program.is_hard, layout.n_data

        def merit(z: Floats) -> float:
            scaled, norms = z / layout.units, program.norms
            gaps = program.gaps(scaled)
            broken = np.abs(gaps) * (np.where(gaps > 0, program.high, -program.low) > 0)
            rest = program.costs(gaps)[first:].sum() + norms.lengths(norms.gaps(scaled)).sum()
            loss = self._form.data.loss.at(self._form.eta(z)).half_deviance
            return float(loss / layout.cost_unit + rest + prices @ broken)

        now, share = merit(z), 1.0
        for _ in range(_MOST_HALVINGS):
            if merit(z + share * (found.z - z)) <= now * (1 + 1e-13):
                return share
            share /= 2
        return 0.0

    def _lack_of_minimum(self, program: Program, eta: Floats, kind: tuple[bool, bool]) -> int:
        """Rows that run away lose their force, and then every condition is met to rounding."""
        form, data = self._form, self._form.data
        if not data.has_best_levels:
            return c.NO_INTERCEPT
        sides, counted = data.loss.open_sides(), data.counted
        if kind not in self._falls:
            residual, is_open = np.abs(data.loss.at(eta).residual), counted & (sides != 0)
            is_far = np.abs(eta - data.null_eta).max() > _SUSPECT * data.loss.unit
            is_faint = residual[is_open].min(initial=np.inf) < _VANISHING * residual.max()
            if not (is_open.any() and (is_far or is_faint)):
                return c.SOLVED
            moves = data.loss.contrasts(form.design * (program.units / data.loss.unit))
            kept = np.flatnonzero(counted[form.rows])
            moves = (moves if isinstance(moves, np.ndarray) else moves.tocsr())[kept]
            self._falls[kind] = can_fall_for_ever(program, moves, sides[form.rows][kept])
        return {False: c.SOLVED, True: c.NO_MINIMUM, None: c.UNDECIDED}[self._falls[kind]]
