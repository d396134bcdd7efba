"""The alternating direction method of multipliers, for total variation on a large image.

An image's factor is too large for the interior-point method, and a blur has none. This method needs
only products and cosine transforms, but it converges slowly, so it serves `max_gap` alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.model.terms.picture import Picture, filtered, inverted

_RELAXATION = 1.8
_CONJUGATE_STEPS = 2
_SHARP, _BLURRED, _WIDEST = 3.0, 0.5, 1e3  # the stiffness, in l1 over a typical difference
_SINGLE_ROUNDING = 1e-6  # of the largest pixel, in each difference


class SplitPoint(NamedTuple):
    x: Floats
    y: Floats  # the multipliers of the differences
    held: Floats  # those of the bounds


class Splitting:
    """Dx and x each have a copy that takes the ℓ1 term or the bounds, tied to it by a stiffness."""

    def __init__(
        self, picture: Picture, l1: float, l2: float, max_gap: float, start: SplitPoint | None
    ) -> None:
        self._picture, self._l1, self._l2 = picture, l1, l2
        self._hessian = hessian = picture.hessian(l2)
        self._pulled, top = picture.transposed_times(picture.b), float(hessian.max())
        x = filtered(self._pulled, inverted(hessian + 0.01 * top * picture.laplacian))
        edge = float(np.abs(picture.differences(x)).mean()) or 1.0
        self._unit = l1 / edge or top
        self.is_blurred = hessian.flat[1:].min() < 0.1 * top
        self.stiffness = self._unit * (_BLURRED if self.is_blurred else _SHARP)
        is_coarse = _SINGLE_ROUNDING * np.abs(x).max() < max_gap * edge
        self._kind: Any = np.float32 if is_coarse and picture.is_diagonal else np.float64
        self._scale = edge  # of the arrays below, so that single precision has room
        start = start or SplitPoint(x, picture.differences(0 * x), 0 * x)
        self._x, self._copy = start.x / edge, (start.x / edge).astype(self._kind)
        self._steps = picture.differences(self._copy)
        self._y, self._held = np.clip(start.y, -l1, l1), start.held

    def advance(self, steps: int) -> SplitPoint:
        picture, scale, kind, rho = self._picture, self._scale, self._kind, self.stiffness
        beta, limit = rho * picture.is_bounded, self._l1 / (rho * scale)
        gains = inverted(self._hessian + rho * picture.laplacian + beta)
        resting, own = (
            filtered(self._pulled / scale, gains).astype(kind),
            (rho * gains).astype(kind),
        )
        u, w = ((each / (rho * scale)).astype(kind) for each in (self._y, self._held))
        if beta:
            lower, upper = ((each / scale).astype(kind) for each in (picture.lower, picture.upper))
        x, d = self._x, self._steps
        v: np.ndarray = self._copy
        for _ in range(steps):
            stop_if_interrupted()
            pull = picture.gathered(d - u)
            if beta:
                pull += v - w
            if picture.is_diagonal:
                x = filtered(pull, own)
                x += resting
            else:
                x = self._improved(x, self._pulled / scale + rho * pull, gains, beta)
            d *= 1 - _RELAXATION
            d += u
            d += picture.differences(_RELAXATION * x)
            d -= np.clip(d, -limit, limit, out=u)
            if beta:
                w += _RELAXATION * x + (1 - _RELAXATION) * v
                w -= np.clip(w, lower, upper, out=v)
        self._x, self._y, self._held = x, *(each.astype(float) * (rho * scale) for each in (u, w))
        x = np.clip(x.astype(float) * scale, picture.lower, picture.upper)
        return SplitPoint(x, self._y, self._held)

    def balance(self, point: SplitPoint, gap: float) -> None:
        """A stiffer tie helps where the gap is in differences that should be 0, not in forces."""
        steps = self._picture.differences(point.x)
        loose = self._l1 * np.abs(steps).sum() - np.vdot(steps, point.y)
        if loose > 0.9 * gap:
            self.stiffness = min(1.5 * self.stiffness, _WIDEST * self._unit)
        elif loose < 0.4 * gap and self.is_blurred:
            self.stiffness = max(0.7 * self.stiffness, self._unit / _WIDEST)

    def pieces(self) -> Integers:
        """For each pixel, the number of the piece that the ℓ1 term holds flat."""
        # On a grid twice as fine, a link lies between each pair of pixels.
        shape = self._x.shape
        pixels, grid = (np.s_[::2],) * len(shape), np.zeros([2 * n for n in shape], bool)
        grid[pixels] = True
        for axis, along in enumerate(self._steps):
            grid[*pixels[:axis], 1::2, *pixels[axis + 1 :]] = along.reshape(shape) == 0
        return np.asarray(ndimage.label(grid)[0][pixels].ravel() - 1, np.int64)

    def _improved(self, x: Floats, right: Floats, gains: Floats, beta: float) -> Floats:
        """By conjugate gradients, where cosines only approach the Hessian."""
        picture = self._picture

        def times(p: Floats) -> Floats:
            smooth = picture.transposed_times(picture.times(p)) + self._l2 * picture.ridge_times(p)
            return smooth + self.stiffness * picture.gathered(picture.differences(p)) + beta * p

        left, direction, before = right - times(x), np.zeros(x.shape), np.inf
        for _ in range(_CONJUGATE_STEPS):
            steepest = filtered(left, gains)
            if (size := float(np.vdot(left, steepest))) <= 0:
                break
            direction, before = steepest + size / before * direction, size
            bent = times(direction)
            length = size / float(np.vdot(direction, bent))
            x, left = x + length * direction, left - length * bent
        return x
