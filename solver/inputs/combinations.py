"""Refuses options that have no meaning together. Each feature's own module has its reasons."""

import numpy as np

from ssnfit.solver.base.errors import InputError
from ssnfit.solver.inputs import groups, rules, sums, terms, tikhonov
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.selection.folds import require_measure


def require_meaning(spec: Spec, many: bool) -> None:
    terms.require_usable(spec)
    _require_suitable_method(spec)
    spec.loss_type.require_suitable(spec)
    if spec.cv is not None:
        require_measure(spec.cv, spec.loss_type)
    if spec.penalty is not None and (spec.needs_multipliers or spec.max_nonzeros is not None):
        others = "constraints, l1_matrix, max_nonzeros or the quantile loss"
        raise InputError("penalty", f"a penalty of your own cannot be combined with {others}")
    if spec.groups is not None:
        groups.require_usable(spec)
    if spec.sum_to is not None or spec.max_nonzeros is not None:
        sums.require_feasible(spec)
    if spec.image_shape is not None:
        tikhonov.require_fitting_shape(spec)
    if spec.select is not None:
        rules.require_usable(spec)
    if spec.stability is not None:
        _require_something_to_select(spec, many)
    is_path = spec.strengths.l1.size > 1 or spec.strengths.unit == "largest"
    if many and is_path and spec.cv is None and spec.select is None:
        message = "several targets take one l1 and l2 (or l1_fraction, or alpha), not a path"
        raise InputError("l1", f"{message}, unless cv or select chooses a point for each")


def _require_suitable_method(spec: Spec) -> None:
    if spec.method not in ("dssn", "pssn"):
        return
    if not spec.strengths.l2.all():
        reason = "l2 is 0"
    elif not spec.penalty_factors.all():
        reason = "a penalty factor is 0"
    elif spec.tikhonov is not None:
        reason = "tikhonov couples the coefficients"
    else:
        return
    need = f"method {spec.method} needs a positive ridge term on each coefficient alone"
    raise InputError("method", f"{need}, but {reason}; use auto or ssnal")


def _require_something_to_select(spec: Spec, many: bool) -> None:
    is_bounded = (spec.lower == 0).any() or (spec.upper == 0).any()
    if many:
        reason = "takes one target"
    elif not (spec.strengths.l1.any() or is_bounded or spec.max_nonzeros):
        reason = "counts selected features, but with no l1 part every feature is selected"
    elif np.count_nonzero(spec.weights) < 4:
        reason = "fits halves of the rows, so it needs at least 4"
    else:
        return
    raise InputError("stability", f"stability {reason}")
