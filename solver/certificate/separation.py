"""Whether a likelihood has a minimum.

It has none if some move that costs no penalty and meets no bound takes rows to their open side and
leaves the others where they are (Albert and Anderson, 1984).
"""

import numpy as np
from scipy import linalg

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.glm import Glm

_MOST_ENTRIES = 2**23
_MOST_SECONDS = 20.0
_DEPENDENT = 1e-13  # of the largest singular value


class Separation:
    """Strengths matter here only by being zero or not."""

    def __init__(self, data: Glm, has_l1: bool, has_l2: bool) -> None:
        problem = data.problem
        is_held = (has_l1 * problem.l1_weight > 0) | (has_l2 * problem.ridge_weight > 0)
        self._rises = ~is_held & (problem.upper == np.inf)
        self._falls = ~is_held & (problem.lower == -np.inf)
        self._free = np.flatnonzero(self._rises | self._falls)
        self._data, self._tikhonov = data, problem.tikhonov if has_l2 else None
        self._sides = data.loss.open_sides()[data.counted]
        self._is_decided = not (self._free.size and self._sides.any())
        self._is_separated: bool | None = False

    def is_ruled_out_by(self, residual: Floats, decrement: float) -> bool:
        """Separation keeps the squared Newton decrement above some open row's |residual|."""
        if self._is_decided:
            return self._is_separated is False
        sizes = np.abs(self._data.loss.contrast_residual(residual)[self._data.counted])
        return bool(sizes[self._sides != 0].min() > 10 * abs(decrement) + 1e-12 * sizes.sum())

    def is_found(self, x: Floats, eta: Floats) -> bool | None:
        """None if it is too large to tell. The fit so far may itself show it."""
        if not self._is_decided:
            self._is_separated = self._is_shown_by(x, eta) or self._by_linear_program()
            self._is_decided = True
        return self._is_separated

    def _is_shown_by(self, x: Floats, eta: Floats) -> bool:
        data = self._data
        if self._tikhonov is not None or data.spec.sum_to is not None:
            return False
        can_go_on = self._rises[x > 0].all() and self._falls[x < 0].all()
        moves = data.loss.contrasts(eta - data.offset)[data.counted]
        return bool(
            can_go_on
            and np.where(self._sides, self._sides * moves > 1e-3, moves == 0).all()
            and moves.any()
        )

    def _by_linear_program(self) -> bool | None:
        """The largest sum of moves to the open sides, each at most 1, is 0 or at least 1."""
        from scipy.optimize import LinearConstraint, milp  # slow to import, and rarely needed

        if self._sides.size * self._free.size > _MOST_ENTRIES:
            return None
        moves, low, high = self._constraints()
        # An orthonormal basis frees the program's tolerances from the columns' conditioning.
        basis = linalg.orth(moves, _DEPENDENT) * np.sqrt(len(moves))
        if not basis.size:
            return False
        found = milp(
            -self._sides @ basis[: self._sides.size],
            constraints=LinearConstraint(basis, low, high),
            bounds=(-np.inf, np.inf),
            options={"time_limit": _MOST_SECONDS},
        )
        return bool(found.fun < -0.5) if found.success else None

    def _constraints(self) -> tuple[Floats, Floats, Floats]:
        """A row for each of the data's, then for each one-sided bound and each equality."""
        data, free = self._data, self._free
        norms = data.problem.norm[free]
        rows = data.loss.contrasts(data.columns.columns(free))[data.counted] / norms
        rows /= np.linalg.norm(rows, axis=0).max() or 1.0
        one_sided = np.flatnonzero(self._rises[free] != self._falls[free])
        signs = np.zeros((one_sided.size, free.size))
        signs[np.arange(one_sided.size), one_sided] = np.where(self._rises[free[one_sided]], 1, -1)
        level = np.ones((int(data.spec.sum_to is not None), free.size)) / norms
        if self._tikhonov is not None:
            level = np.vstack([level, self._tikhonov[:, free].toarray() / norms])
        level = level[level.any(axis=1)]
        moves = np.vstack([rows, signs, level / np.linalg.norm(level, axis=1, keepdims=True)])
        by_levels = np.zeros((len(moves), data.n_levels))
        by_levels[: len(rows)] = data.loss.contrasts(data.level_moves.T)[data.counted]
        moves = np.hstack([moves, by_levels / len(rows) ** 0.5])
        low = np.append(np.minimum(self._sides, 0), np.zeros(len(signs) + len(level)))
        high = np.concatenate([self._sides > 0, np.full(len(signs), np.inf), np.zeros(len(level))])
        return moves, low, high
