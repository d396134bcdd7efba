"""The trace of a symmetric matrix that is known only by its products, with a standard error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats

_DEFLATED = 8  # directions, where few of them hold most of the matrix


class Trace(NamedTuple):
    value: float
    error: float = 0.0  # the standard error of an estimate


def estimate_trace(
    times: Callable[[Floats], Floats], size: int, aim: float, fewest: int, most: int
) -> Trace:
    """Hutchinson's estimate, from as many probes as bring its relative error to `aim`.

    The eigenvalues lie between 0 and 1. Fixed probes keep a path's estimates smooth.
    """
    random, basis, known = np.random.default_rng(0), np.empty((0, size)), 0.0
    images, samples, squares = list[Floats](), list[float](), list[float]()
    for count in range(1, most + 1):
        probe = 2.0 * random.integers(2, size=size) - 1
        probe -= (basis @ probe) @ basis
        image = times(probe)
        image -= (basis @ image) @ basis
        samples.append(float(probe @ image))
        squares.append(float(image @ image))
        # A probe's variance is twice the sum of squares off the diagonal. That is at most the sum
        # of all squares, less the part that the diagonal's mean accounts for.
        mean, square = float(np.mean(samples)), float(np.mean(squares))
        found = Trace(known + mean, math.sqrt(2 * max(square - mean**2 / size, 0.0) / len(samples)))
        if len(samples) >= fewest and found.error <= aim * found.value:
            break
        images += [image] * (count <= _DEFLATED)
        if count == _DEFLATED < most / 2 and square < 2 * _DEFLATED:
            # The images span the strong directions, whose share is then taken exactly (Hutch++).
            basis = np.linalg.qr(np.transpose(images))[0].T
            known, samples, squares = sum(float(each @ times(each)) for each in basis), [], []
            fewest = (
                _DEFLATED  # what is left may be as concentrated, and a few probes could miss it
            )
    return found
