"""The checks of `sum_to` and `max_nonzeros`."""

import math

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.penalties.fixed_sum import can_reach
from ssnfit.solver.model.spec import Spec


def require_feasible(spec: Spec) -> None:
    if spec.sum_to is not None:
        _require_reachable(spec, spec.sum_to)
        _require_something_to_vary(spec)
    if spec.max_nonzeros is not None:
        _require_room_in_cap(spec, spec.max_nonzeros)


def _require_reachable(spec: Spec, total: float) -> None:
    lower, upper = _of_best(spec, spec.lower), _of_best(spec, spec.upper)
    if not can_reach(total, lower, upper):
        least, most = math.fsum(lower), math.fsum(upper)
        limit = f"at least {least:.15g}" if total < least else f"at most {most:.15g}"
        message = f"sum_to is {total:.15g}, but within the bounds the coefficients sum to {limit}"
        raise InputError("sum_to", message)


def _require_something_to_vary(spec: Spec) -> None:
    strengths = spec.strengths
    if strengths.grid is not None and strengths.l1_ratio == 1 and spec.has_constant_l1:
        raise InputError(
            "l1_ratio",
            "with sum_to and coefficients of one sign the l1 term is a constant, so a lasso path "
            "has nothing to vary; give l1 = 0, with max_nonzeros for fewer features, or lower "
            "l1_ratio",
        )


def _require_room_in_cap(spec: Spec, cap: int) -> None:
    if spec.groups is not None:
        reason = "counts single features, and would split the groups that must enter together"
        raise InputError("max_nonzeros", f"max_nonzeros {reason}; raise l1 for fewer groups")
    lower, upper = np.broadcast_arrays(spec.lower, spec.upper)
    is_forced = (lower > 0) | (upper < 0)
    forced = int(is_forced.sum()) * (1 if is_forced.ndim else spec.n_features)
    if forced > cap:
        message = f"max_nonzeros is {cap}, but the bounds of {forced} features exclude zero"
        raise InputError("max_nonzeros", message)
    if spec.sum_to is None or cap >= spec.n_features:
        return
    lower, upper = -_of_best(spec, -lower, is_forced, cap), _of_best(spec, upper, is_forced, cap)
    if not can_reach(spec.sum_to, lower, upper):
        reason = f"within their bounds no {cap} coefficients can sum to {spec.sum_to:.15g}"
        raise InputError("max_nonzeros", f"max_nonzeros is {cap}, but {reason}")


def _of_best(
    spec: Spec, bounds: Floats, is_forced: np.ndarray | None = None, count: int | None = None
) -> Floats:
    """Terms that add up to all the bounds, or to the `count` highest with the forced first."""
    if not bounds.ndim:
        return np.array([float(bounds) * (count or spec.n_features)])
    if is_forced is None:
        return bounds
    return bounds[np.lexsort((-bounds, ~is_forced))[:count]]
