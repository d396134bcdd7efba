"""Why a program has no solution: limits that contradict each other, or a loss that falls for ever.

Both are linear programs, which are run only where there is a doubt.
"""

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.terms.limits import Limits
from ssnfit.solver.model.terms.program import Program

_MOST_NAMED = 8
_MOST_SECONDS = 20.0


def require_no_conflict(spec: Spec, limits: Limits, seconds: float = _MOST_SECONDS) -> None:
    """Raise InputError, naming some limits that cannot hold together, none of them needlessly."""
    rows = _conflict(limits, seconds)
    if not rows.size:
        return
    width, names, bounds = limits.matrix.shape[1], list[str](), list[str]()
    for row in rows[np.argsort(limits.origins[rows], kind="stable")].tolist():
        origin, relation = int(limits.origins[row]), ("≥", "=", "≤")[int(limits.sides[row]) + 1]
        limit = f"{relation} {limits.knots[row]:.15g}"
        if origin < width:
            is_named = spec.feature_names is not None and spec.polynomial_degree == 1
            name = repr(spec.feature_names[origin]) if is_named and spec.feature_names else origin
            bounds.append(f"feature {name} {limit}")
        elif origin == width and spec.sum_to is not None:
            names.append(f"sum_to {limit}")
        else:
            assert spec.constraints is not None
            stated = spec.constraints.name_of(origin - width - (spec.sum_to is not None))
            names.append(f"{stated} {limit}")
    listed = _listed(names) + (f"; with the bounds {_listed(bounds)}" if bounds else "")
    raise InputError("constraints", f"no coefficients can meet all of these: {listed}")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _conflict(limits: Limits, seconds: float) -> Integers:
    """Farkas's lemma: a mixture of the limits says 0 ≤ −1. At a vertex it needs all its rows."""
    from scipy.optimize import linprog  # slow to import, and rarely needed

    rows = np.concatenate([np.flatnonzero(limits.sides >= 0), np.flatnonzero(limits.sides <= 0)])
    signs = np.where(np.arange(rows.size) < np.count_nonzero(limits.sides >= 0), 1.0, -1.0)
    largest = abs(limits.matrix).max(axis=1).toarray().ravel()[rows]
    factors = signs / np.where(largest, largest, 1.0)
    matrix, knots = sparse.diags_array(factors) @ limits.matrix[rows], factors * limits.knots[rows]
    if not (knots < 0).any():
        return rows[:0]
    right = np.append(np.zeros(matrix.shape[1]), -1.0)
    equations = sparse.vstack([matrix.T, np.minimum(knots / -knots.min(), 1e12)[None]])
    found = linprog(np.ones(rows.size), A_eq=equations, b_eq=right, options={"time_limit": seconds})
    if not found.success:
        return rows[:0]
    mixture = np.where(found.x > 1e-12 * found.x.max(), found.x, 0.0)
    cancels = np.abs(mixture @ matrix) <= 1e-12 * (mixture @ abs(matrix))
    is_clear = mixture @ knots < -64 * EPS * (mixture @ np.abs(knots))
    return rows[mixture > 0] if cancels.all() and is_clear else rows[:0]


def can_fall_for_ever(program: Program, moves: Floats, sides: Floats) -> bool | None:
    """Whether a move that no other row resists takes the loss's rows to their open sides alone.

    `moves` has the effect of each unknown on those rows. None if it takes too long to tell.
    """
    from scipy.optimize import LinearConstraint, milp

    matrix, first = program.matrix, program.n_data
    others = matrix.sparse[first - len(matrix.dense) :]
    low = np.where(program.low[first:] < 0, 0.0, -np.inf)
    high = np.where(program.high[first:] > 0, 0.0, np.inf)
    reach = np.full(matrix.shape[1], np.inf)
    reach[program.norms.columns] = 0.0
    limits = [LinearConstraint(moves, np.minimum(sides, 0), np.maximum(sides, 0))]
    found = milp(
        -(sides @ moves),
        constraints=[*limits, LinearConstraint(others, low, high)] if low.size else limits,
        bounds=(-reach, reach),
        options={"time_limit": _MOST_SECONDS},
    )
    return bool(found.fun < -0.5) if found.success else None
