"""Fits with several coefficient vectors. Coefficient k·n + j is output k's of feature j."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.inputs import groups
from ssnfit.solver.model.spec import SEVERAL_SQUARED, Groups, Spec

# What is refused beside several outputs, and why.
_FOR_ONE_VECTOR = {
    "sum_to": "fixes the sum of one vector of coefficients",
    "constraints": "limit one vector of coefficients",
    "l1_matrix": "multiplies one vector of coefficients",
    "prior": "is one vector of coefficients",
    "image_shape": "is the shape of one vector of coefficients",
    "max_nonzeros": "searches for the support of one vector of coefficients",
    "penalty": "is for one vector of coefficients",
}


def for_targets(spec: Spec, targets: Floats) -> Spec:
    """As one fit with an output for each target, which is how they share a support."""
    if spec.loss != "squared":
        message = f"shared_support joins targets under squared error, not the {spec.loss} loss"
        raise InputError("shared_support", message)
    if spec.select is not None:
        raise InputError("select", "select chooses for each target; with shared_support, use cv")
    if spec.offset is not None:
        targets = targets - spec.offset[:, None]
    joint = replace(spec, loss=SEVERAL_SQUARED, loss_options={"targets": targets}, offset=None)
    return repeated(replace(joint, n_outputs=targets.shape[1], criteria=False, leave_one_out=False))


def repeated(spec: Spec) -> Spec:
    """With what was given for each feature repeated for each output."""
    count = spec.n_outputs
    if count == 1:
        if spec.shared_support:
            message = "shared_support joins the classes of the multinomial loss, or several targets"
            raise InputError("shared_support", f"{message}; this fit has one coefficient vector")
        return spec
    for name, reason in _FOR_ONE_VECTOR.items():
        if getattr(spec, name) is not None:
            raise InputError(
                name, f"{name} {reason}, but this fit has one for each class or target"
            )
    arrays: dict[str, Any] = {
        name: np.tile(values, count)
        for name in ("penalty_factors", "lower", "upper", "left_out")
        if (values := getattr(spec, name)).ndim
    }
    if spec.tikhonov is not None:
        arrays["tikhonov"] = sparse.csc_array(sparse.block_diag([spec.tikhonov] * count))
    spec = replace(spec, groups=_groups(spec), **arrays)
    if spec.groups is not None:
        groups.require_usable(spec)
    return spec


def _groups(spec: Spec) -> Groups | None:
    if not (spec.groups or spec.shared_support) or not spec.strengths.l1.any():
        return None
    own = spec.groups.of_column if spec.groups else np.arange(spec.n_features)
    stride = 0 if spec.shared_support else own.max() + 1
    return Groups((own + stride * np.arange(spec.n_outputs)[:, None]).ravel())
