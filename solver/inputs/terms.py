"""The options `constraints`, `l1_matrix` and `prior`, and what they cannot go with."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ssnfit.option_kinds import LARGEST, PerFeature
from ssnfit.solver.base.arrays import AnyMatrix, Floats, as_floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import in_order
from ssnfit.solver.inputs.per_feature import Features, read_per_feature
from ssnfit.solver.inputs.tikhonov import read_matrix
from ssnfit.solver.methods.multipliers.conflicts import require_no_conflict
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.terms.constraints import Constraints
from ssnfit.solver.model.terms.limits import Limits

_KEYS = ("matrix", "lower", "upper")
_MOST_CHECKED_AT_ONCE, _SECONDS_TO_CHECK = 10**5, 2.0  # entries; a fit finds any other conflict
Shape = tuple[int, ...] | None


def read_constraints(value: Any, features: Features, size: int, shape: Shape) -> Constraints | None:
    entries = value if isinstance(value, list | tuple) else [value]
    read = [
        _read_entry(entry, f"constraints[{at}]", features, size, shape)
        for at, entry in enumerate(entries)
    ]
    if not read:
        return None
    matrices, lowers, uppers = zip(*read, strict=True)
    matrix = sparse.vstack(matrices, format="csr", dtype=np.float64)
    matrix.eliminate_zeros()
    heights = tuple(each.size for each in lowers)
    return Constraints(matrix, np.concatenate(lowers), np.concatenate(uppers), heights)


def _read_entry(
    entry: Any, field: str, features: Features, size: int, shape: Shape
) -> tuple[AnyMatrix, Floats, Floats]:
    if all(hasattr(entry, name) for name in ("A", "lb", "ub")):  # SciPy's LinearConstraint
        entry = dict(zip(_KEYS, (entry.A, entry.lb, entry.ub), strict=True))
    if not isinstance(entry, Mapping) or entry.get("matrix") is None:
        raise InputError(field, f"{field} must be a mapping with a matrix, and lower or upper")
    if unknown := [key for key in entry if key not in _KEYS]:
        raise InputError(field, f"{field} has {unknown[0]!r}; it takes matrix, lower and upper")
    if entry.get("lower") is None and entry.get("upper") is None:
        raise InputError(field, f"{field} needs lower or upper; give both for an equality")
    matrix = _read_rows(entry["matrix"], f"{field}.matrix", features, size, shape)
    lower = _read_side(entry.get("lower"), f"{field}.lower", -np.inf, matrix.shape[0])
    upper = _read_side(entry.get("upper"), f"{field}.upper", np.inf, matrix.shape[0])
    if (lower > upper).any():
        raise InputError(field, f"{field} has lower above upper in row {np.argmax(lower > upper)}")
    return matrix, lower, upper


def _read_rows(value: Any, field: str, features: Features, size: int, shape: Shape) -> AnyMatrix:
    is_flat = isinstance(value, list | tuple) and not any(map(np.ndim, value[:1]))
    if isinstance(value, Mapping) or is_flat or getattr(value, "ndim", None) == 1:
        value = read_per_feature(value, field, PerFeature(0.0), features, size)[None]
    names = tuple(features.names) if features.names and features.degree == 1 else None
    matrix = read_matrix(in_order(value, names, field), field, size, shape)
    return sparse.eye_array(size, format="csr") if matrix is None else matrix.tocsr()


def _read_side(value: Any, field: str, none: float, height: int) -> Floats:
    if isinstance(value, list | tuple):
        value = [none if each is None else each for each in value]
    side = as_floats(none if value is None else value, field)
    if side.shape not in ((), (1,), (height,)):
        raise InputError(field, f"{field} has {side.size} entries, but the matrix {height} rows")
    if not ((np.abs(side) <= LARGEST) | (side == none)).all():
        raise InputError(field, f"{field} must be within ±{LARGEST}; use None (null) for no limit")
    return np.broadcast_to(side, height)


def read_prior(prior: Floats, size: int) -> Floats | None:
    if not (np.abs(prior) <= LARGEST).all():
        raise InputError("prior", f"prior must be finite, and within ±{LARGEST}")
    return np.broadcast_to(prior, size).copy() if prior.any() else None


def require_usable(spec: Spec) -> None:
    if spec.l1_matrix is not None:
        for name in ("groups", "relax", "stability"):
            if getattr(spec, name):
                reason = "concerns zeros in x, but l1_matrix makes Dx sparse, not x"
                raise InputError(name, f"{name} {reason}")
    if not spec.needs_multipliers:
        return
    model = "with constraints, l1_matrix or the quantile loss"
    if spec.method in ("dssn", "pssn"):
        raise InputError("method", f"method {spec.method} cannot solve a fit {model}; use auto")
    if spec.select is not None and spec.select.rule == "loo":
        raise InputError("select.rule", f"there is no leave-one-out error {model}; use bic or cv")


def require_feasible(spec: Spec) -> None:
    """For a caller who has no data yet. A fit looks for a conflict only when it meets one."""
    if spec.constraints and spec.constraints.matrix.nnz + spec.n_features <= _MOST_CHECKED_AT_ONCE:
        bounds = (np.broadcast_to(each, spec.n_features) for each in (spec.lower, spec.upper))
        require_no_conflict(spec, Limits.of(spec, *bounds), _SECONDS_TO_CHECK)
