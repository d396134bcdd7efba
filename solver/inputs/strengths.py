"""From the ways of stating strengths to the pairs (l1, l2) that are solved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ssnfit.options import USUAL_L1_RATIO, Grid
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.spec import GOAL_RULES, Strengths

_ZERO = np.zeros(())
_MOST_RATIOS = 25


def read_strengths(options: Mapping[str, Any], for_cv: bool) -> Strengths:
    """`options` are those stated, each checked already. `for_cv` is `path.for_cv`'s default."""
    named = [name for name in ("l1", "l1_fraction", "l2", "alpha", "path") if name in options]
    if "l1" in named and "l1_fraction" in named:
        raise InputError("l1_fraction", "give l1 or l1_fraction, not both")
    for exclusive in ("path", "alpha"):
        if exclusive in named and len(named) > 1:
            message = f"{exclusive} sets both strengths, so it cannot be given with {named[0]}"
            raise InputError(exclusive, message)

    if np.size(ratios := options.get("l1_ratio", USUAL_L1_RATIO)) > 1:
        return _at_each_ratio(ratios.tolist(), options, for_cv)
    ratio = ratios if isinstance(ratios, float) else ratios.item()
    if "alpha" in named:
        alpha = np.atleast_1d(options["alpha"])
        return Strengths(alpha * ratio, alpha * (1 - ratio), "weight", ratio)
    if not named or "path" in named:
        return _automatic(ratio, options, for_cv)
    if "l1_ratio" in options:
        message = f"l1_ratio goes with alpha or an automatic path, not with {named[0]}"
        raise InputError("l1_ratio", message)

    first = "l1_fraction" if "l1_fraction" in named else "l1"
    l1, l2 = options.get(first, _ZERO), options.get("l2", _ZERO)
    if l1.ndim and l2.ndim and l1.size != l2.size:
        message = f"{first} has {l1.size} values and l2 has {l2.size}; lists pair point by point"
        raise InputError("l2", message)
    zeros = np.zeros(max(l1.size, l2.size))
    return Strengths(l1 + zeros, l2 + zeros, "fraction" if first == "l1_fraction" else "absolute")


def _automatic(ratio: float, options: Mapping[str, Any], for_cv: bool) -> Strengths:
    grid, select = options.get("path", Grid()), options.get("select")
    if grid.for_cv is None:
        grid = replace(grid, for_cv=for_cv)
    follows_target = bool(grid.for_cv or select) and grid.min_ratio is None
    if "l1_ratio" in options:
        follows_target = False
    elif select and _asks_for_smoothing(options):
        ratio, follows_target = 0.0, False
    elif "l1_matrix" in options and "tikhonov" not in options:
        ratio, follows_target = 1.0, False  # a ridge would pull the level of a signal to zero
    # These searches return their model alone. Whoever sizes the fit reads that from the length.
    is_alone = select and (select.rule in GOAL_RULES or "image_shape" in options)
    l1 = np.full(1 if is_alone else grid.points, ratio)
    return Strengths(l1, 1 - l1, "largest", None if follows_target else ratio, grid)


def _asks_for_smoothing(options: Mapping[str, Any]) -> bool:
    """Whoever names a Tikhonov matrix wants its weight chosen, unless another option needs l1."""
    needs_l1 = options.get("relax") or "groups" in options or "stability" in options
    return "tikhonov" in options and not (needs_l1 or "l1_matrix" in options)


def _at_each_ratio(ratios: list[float], options: Mapping[str, Any], for_cv: bool) -> Strengths:
    if len(set(ratios)) < len(ratios):
        raise InputError("l1_ratio", "l1_ratio lists the same ratio twice")
    if len(ratios) > _MOST_RATIOS:
        raise InputError("l1_ratio", f"l1_ratio lists {len(ratios)}; at most {_MOST_RATIOS} may be")
    runs = tuple(read_strengths({**options, "l1_ratio": ratio}, for_cv) for ratio in ratios)
    l1, l2 = np.concatenate([run.l1 for run in runs]), np.concatenate([run.l2 for run in runs])
    return replace(runs[0], l1=l1, l2=l2, l1_ratio=None, runs=runs)
