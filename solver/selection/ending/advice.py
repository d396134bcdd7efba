"""What it means when cross-validation chooses an end of the path."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ssnfit.solver.base.findings import Finding
from ssnfit.solver.results.solution import Solution

_LEVEL = 0.01  # a fall in the error, as a share of it, for a tenfold weaker penalty
_EXACT = 1e-10  # of the largest error


class Place(NamedTuple):
    """As much of a `Solution` as is read here. Of `nnz`, only the first point's."""

    l1: float
    l2: float
    alpha: float
    nnz: int


def warn_of_end(
    points: Sequence[Solution | Place], errors: Sequence[float], chosen: int, best: int
) -> tuple[Finding, ...]:
    """The points run from the strongest penalty to the weakest. `best` has the least error."""
    first, last = points[0], points[-1]
    if (first.l1, first.l2) == (last.l1, last.l2):
        return ()
    if chosen == 0:
        if not first.nnz:
            margin = "" if best == 0 else " by more than one standard error"
            meaning = f"Every coefficient is zero there, and no weaker one did better{margin}."
        else:
            meaning = "A stronger one may do as well, or the penalized features predict little."
        message = f"Cross-validation chose the strongest penalty on the path. {meaning}"
        return (Finding(message, "strongest_penalty"),)
    if chosen < len(points) - 1:
        return ()
    is_settled = True
    if not last.alpha:
        meaning = "That is no penalty at all."
    elif _has_levelled_off(points, errors):
        meaning = "The error has levelled off there, so a slightly weaker one would gain nothing."
    else:
        meaning = "A weaker one may do better: lower path.min_ratio, or give weaker strengths."
        is_settled = False
    message = f"Cross-validation chose the weakest penalty on the path. {meaning}"
    return (Finding(message, "weakest_penalty", is_notice=is_settled),)


def _has_levelled_off(points: Sequence[Solution | Place], errors: Sequence[float]) -> bool:
    """The curve is level under far too strong a penalty as well, but then it never fell faster."""
    if errors[-1] <= _EXACT * max(errors):
        return True
    falls = [
        (error - next_error) / math.log10(point.alpha / weaker.alpha)
        for (point, error), (weaker, next_error) in pairwise(zip(points, errors, strict=True))
        if point.alpha > weaker.alpha > 0
    ]
    return bool(falls) and falls[-1] <= min(_LEVEL * errors[-1], 0.1 * max(falls))
