"""The checks of `select`."""

from dataclasses import replace

import numpy as np

from ssnfit.options import Select
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.spec import COUNTING_RULES, GOAL_RULES, INFORMATION_RULES, Spec


def with_noise_levels(spec: Spec, n_targets: int) -> Spec:
    """`select.sd` as one number, or one for each target.

    Those of the rows become the one that gives the same weighted squared error.
    """
    if spec.select is None or spec.select.sd is None:
        return spec
    sd, weights = np.asarray(spec.select.sd), spec.weights
    if sd.size not in (1, weights.size, n_targets):
        counts = f"{weights.size} rows" + f" and {n_targets} targets" * (n_targets > 1)
        raise InputError("select.sd", f"select.sd has {sd.size} values, but there are {counts}")
    if sd.size == weights.size == n_targets > 1:
        message = "select.sd could be for the rows or for the targets, as they are equally many"
        raise InputError("select.sd", f"{message}; fit the targets in two parts")
    if sd.size == weights.size:
        sd = np.sqrt(np.average(sd.ravel() ** 2, weights=weights))
    if not sd.all():
        raise InputError("select.sd", "select.sd must be above 0")
    return replace(spec, select=replace(spec.select, sd=sd if sd.size > 1 else sd.item()))


def require_usable(spec: Spec) -> None:
    select = spec.select
    assert select is not None
    if spec.cv is not None:
        raise InputError("select", "select and cv each choose the strength; give one of them")
    _require_own_parameters(select)
    _require_suitable_model(spec, select.rule)
    _require_a_choice(spec, select.rule)


def _require_own_parameters(select: Select) -> None:
    if select.rule == "noise" and select.sd is None:
        raise InputError("select.sd", "the noise rule needs select.sd, the noise's deviation")
    for name, rules in (("sd", ("noise",)), ("factor", GOAL_RULES)):
        if getattr(select, name) is not None and select.rule not in rules:
            message = f"select.{name} goes with the {' or '.join(rules)} rule"
            raise InputError(f"select.{name}", f"{message}, not with {select.rule}")


def _require_suitable_model(spec: Spec, rule: str) -> None:
    if spec.loss != "squared" and rule not in INFORMATION_RULES:
        reason = f"rests on squared error; with the {spec.loss} loss use aic, bic, ebic or cv"
    elif rule == "lcurve" and (spec.relax or spec.max_nonzeros is not None):
        reason = "needs a continuous curve, which relax and max_nonzeros do not give; use gcv"
    elif rule == "robust_gcv" and spec.groups is not None:
        reason = "needs the trace of the hat matrix's square, which groups do not give; use gcv"
    elif rule in COUNTING_RULES and spec.weights.sum() <= 1 + spec.fit_intercept:
        reason = (
            f"counts a row as many times as its weight, and these add up to {spec.weights.sum():g}"
            "; give more rows, or scale the weights to a mean of 1"
        )
    elif not (spec.penalty_factors * ~spec.left_out).any():
        reason = "has no strength to choose, since no feature is penalized"
    else:
        return
    raise InputError("select.rule", f"the {rule} rule {reason}")


def _require_a_choice(spec: Spec, rule: str) -> None:
    strengths, grid = spec.strengths, spec.strengths.grid
    if strengths.runs:
        raise InputError("l1_ratio", "select takes one l1_ratio; cv can choose among a list")
    if grid is None and strengths.l1.size == 1:
        message = "select chooses the strength, so state none, or a list to choose among"
        raise InputError("select", f"{message}; with l1_ratio 0 it chooses l2, and with 1, l1")
    if grid is not None and grid.for_cv:
        raise InputError("path.for_cv", "path.for_cv lays out a path for cv, not for select")
    if grid is not None and grid.points < 2 and rule not in GOAL_RULES:
        raise InputError("path.points", "select needs at least 2 points to choose among")
    if rule == "lcurve" and strengths.l1.any():
        on_a_ray = strengths.l2.max() * strengths.l1 / strengths.l1.max()
        if not np.allclose(strengths.l2, on_a_ray, 1e-6, 0):
            message = "the lcurve rule needs l1 and l2 to keep one ratio; use alpha and l1_ratio"
            raise InputError("select.rule", message)
