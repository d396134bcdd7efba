"""From the options that a caller gave to a `Spec`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ssnfit.option_kinds import PerFeature
from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import as_weights, read_offset
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import in_order, read_names
from ssnfit.solver.base.routes import Route
from ssnfit.solver.inputs import outputs
from ssnfit.solver.inputs.combinations import require_meaning
from ssnfit.solver.inputs.groups import read_groups
from ssnfit.solver.inputs.per_feature import Features, read_factors, read_per_feature, require_room
from ssnfit.solver.inputs.strengths import read_strengths
from ssnfit.solver.inputs.terms import read_constraints, read_prior
from ssnfit.solver.inputs.tikhonov import read_matrix
from ssnfit.solver.model.losses.loss import Classes
from ssnfit.solver.model.losses.registry import LOSSES, loss_named
from ssnfit.solver.model.matrices.polynomial import expanded_size
from ssnfit.solver.model.spec import NearestStart, Spec
from ssnfit.solver.model.warm_start import WarmStart
from ssnfit.solver.options import OPTIONS
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.selection.folds import require_usable_folds

_MOST_FEATURES = 2**31 - 1


_DEFAULTS = {name: option.default for name, option in OPTIONS.items()}
_PASSED_ON = [field.name for field in fields(Spec) if field.name in OPTIONS]
_PER_FEATURE = {
    name: option.kind for name, option in OPTIONS.items() if isinstance(option.kind, PerFeature)
}


def read_spec(
    n_samples: int,
    n_features: int,
    options: Mapping[str, Any],
    many: bool,
    one_fold: bool = False,
    classes: Classes | None = None,
) -> Spec:
    """`many` is for several targets.

    `one_fold` is for a fold that runs apart, whose scores will join a path fitted without `cv`.
    """
    loss = loss_named(options.get("loss"))
    given = checks.read_given({**options, "loss": None}, OPTIONS)
    values: dict[str, Any] = _DEFAULTS | given | {"loss": loss.name}
    # `check` does not see the classes, and any number of them suits the same options.
    n_outputs = (len(classes) if classes else 2) if loss.has_output_for_each_class else 1
    degree, fit_intercept = values["polynomial_degree"], values["fit_intercept"]
    size = expanded_size(n_features, degree, fit_intercept)
    if size > _MOST_FEATURES:
        message = f"polynomial_degree {degree} on {n_features} features gives over 2³¹ columns"
        raise InputError("polynomial_degree", message)

    names = values["feature_names"] = read_names(values["feature_names"], n_features)
    features = Features(names, degree, fit_intercept)
    for name, kind in _PER_FEATURE.items():
        values[name] = read_per_feature(values[name], name, kind, features, size)
    left_out = _settle_bounds(values, given)
    for name in ("tikhonov", "l1_matrix"):
        if name in given:
            matrix = in_order(given[name], names if degree == 1 else None, name)
            values[name] = read_matrix(matrix, name, size, values["image_shape"])
    values["prior"] = read_prior(values["prior"], size) if "prior" in given else None
    if "constraints" in given:
        stated = given["constraints"]
        values["constraints"] = read_constraints(stated, features, size, values["image_shape"])
    for other in LOSSES.values():
        for name in set(other.option_names) - set(loss.option_names):
            if name in given and np.any(given[name] != _DEFAULTS[name]):
                owners = " or ".join(k for k, each in LOSSES.items() if name in each.option_names)
                raise InputError(name, f"{name} goes with the {owners} loss, not {loss.name}")
    if "groups" in given:
        values["groups"] = read_groups(given["groups"], features, size)
    if "offset" in given:
        values["offset"] = read_offset(given["offset"], n_samples, n_outputs)
    values["weights"] = as_weights(values["weights"], n_samples)
    if "cv" in given:
        require_usable_folds(given["cv"], values["weights"])
    values["progress"] = given.get("progress", _ignore_progress)
    if not callable(values["progress"]):
        raise InputError("progress", "progress must be a function of (done, total)")

    if "route" in given:
        values["route"] = Route[given["route"].upper()]
    if "penalty" in given and not (callable(given["penalty"]) and "groups" not in given):
        raise InputError(
            "penalty", "penalty must be a function that gives a Penalty, with no groups"
        )
    strengths = read_strengths(given, for_cv="cv" in given and not one_fold)
    if not strengths.l1.any():
        values["groups"] = values["penalty"] = (
            None  # they shape the l1 term alone, and ridge has faster ways
        )
    spec = Spec(
        strengths=strengths,
        n_features=size,
        n_outputs=n_outputs,
        left_out=left_out,
        classes=classes,
        loss_options=loss.read_options(
            {name: values[name] for name in loss.option_names}, values["weights"]
        ),
        nearest_start=_read_warm_start(given.get("warm_start", False)),
        **{name: values[name] for name in _PASSED_ON},
    )
    require_meaning(spec, many)
    if many and spec.shared_support:
        outputs.for_targets(spec, np.zeros((n_samples, 2)))  # for its refusals
        return spec
    return outputs.repeated(spec)


def _settle_bounds(values: dict[str, Any], given: Mapping[str, Any]) -> np.ndarray:
    """Turn `nonnegative` and infinite factors into bounds. Returns which features are left out."""
    lower, upper, left_out = values["lower"], values["upper"], np.asarray(False)
    if "lower" in given or "upper" in given:
        require_room(lower, upper, values["nonnegative"])
    if values["nonnegative"]:
        lower = np.asarray(np.maximum(lower, 0.0))
    if "penalty_factors" in given:
        values["penalty_factors"], left_out = read_factors(values["penalty_factors"], lower, upper)
        if left_out.any():
            lower, upper = np.where(left_out, 0.0, lower), np.where(left_out, 0.0, upper)
    values["lower"], values["upper"] = lower, upper
    return left_out


def _read_warm_start(value: Any) -> NearestStart | None:
    if isinstance(value, bool):  # the library has no cache of its own to turn on
        return None
    if isinstance(value, Solution | WarmStart):
        start = WarmStart(value.l1, value.l2, value.indices, value.values)
        return lambda _l1, _l2: start
    if not callable(value):
        raise InputError("warm_start", "warm_start must be a Solution, a WarmStart or a function")
    nearest: NearestStart = value
    return nearest


def _ignore_progress(_done: int, _total: int) -> None:
    pass
