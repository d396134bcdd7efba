"""Starting points that come from outside the path, such as a cache."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Between a strength of zero and any other: further than any usual path travels.
_DISTANCE_TO_ZERO = 20.0


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Coefficients that solved the same problem at (l1, l2). A wrong one costs only time."""

    l1: float
    l2: float
    indices: ArrayLike
    values: ArrayLike


def strength_distance(first: tuple[float, float], second: tuple[float, float]) -> float:
    """How far apart two pairs (l1, l2) are, in logarithms."""
    return sum(
        abs(math.log(a) - math.log(b)) if a > 0 and b > 0 else _DISTANCE_TO_ZERO * (a != b)
        for a, b in zip(first, second, strict=True)
    )


def is_usable(start: WarmStart, column_norms: np.ndarray, target_norm: float) -> bool:
    """False for coefficients that are malformed, or so large that rounding would hide b."""
    indices, values = np.asarray(start.indices), np.asarray(start.values)
    if indices.ndim != 1 or indices.shape != values.shape:
        return False
    if not indices.size:
        return True
    if indices.dtype.kind not in "iu" or values.dtype.kind not in "iuf":
        return False
    if indices.min() < 0 or indices.max() >= column_norms.size:
        return False
    with np.errstate(all="ignore"):
        return bool(np.abs(values) @ column_norms[indices] <= 1e8 * target_norm)
