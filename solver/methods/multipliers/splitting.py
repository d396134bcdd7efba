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
# Stiffnesses, in l1 over a typical difference: at the start, and the least where there are bounds.
_SHARP, _BLURRED, _BOUNDED, _WIDEST = 3.0, 0.5, 0.1, 1e3
# The least, in the Hessian's largest eigenvalue: for conjugate gradients, and of the bounds' tie.
_FIRM, _FIRM_BOUNDS = 0.03, 0.007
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
        self.is_blurred = hessian.flat[1:].min() < 0.1 * top or not picture.is_diagonal
        self.stiffness = self._unit * (_BLURRED if self.is_blurred else _SHARP)
        self._softest = self._unit * (_BOUNDED if picture.is_bounded else 1 / _WIDEST)
        self._softest_bounds = _FIRM_BOUNDS * top
        if not picture.is_diagonal:  # a few conjugate gradients are too rough for a soft tie
            self.stiffness = max(_SHARP * self._unit, _FIRM * top)
            self._softest = self.stiffness / 2
        is_coarse = _SINGLE_ROUNDING * np.abs(x).max() < max_gap * edge
        self._kind: Any = np.float32 if is_coarse and picture.is_diagonal else np.float64
        self._scale = edge  # of the arrays below, so that single precision has room
        start = start or SplitPoint(x, picture.differences(0 * x), 0 * x)
        self._x, self._copy = start.x / edge, (start.x / edge).astype(self._kind)
        self._steps = picture.differences(self._copy)
        self._y, self._held = np.clip(start.y, -l1, l1), start.held

    def advance(self, steps: int) -> SplitPoint:
        picture, scale, kind, rho = self._picture, self._scale, self._kind, self.stiffness
        beta, limit = max(rho, self._softest_bounds) * picture.is_bounded, self._l1 / (rho * scale)
        gains = inverted(self._hessian + rho * picture.laplacian + beta)
        resting, own = (
            filtered(self._pulled / scale, gains).astype(kind),
            (rho * gains).astype(kind),
        )
        u = (self._y / (rho * scale)).astype(kind)
        if beta:
            w = (self._held / (beta * scale)).astype(kind)
            lower, upper = ((each / scale).astype(kind) for each in (picture.lower, picture.upper))
        x, d = self._x, self._steps
        v: np.ndarray = self._copy
        for _ in range(steps):
            stop_if_interrupted()
            pull = picture.gathered(d - u)
            if beta:
                pull += beta / rho * (v - w)
            if picture.is_diagonal:
                x = filtered(pull, own)
                x += resting
            else:
                forces = picture.bend(x, self._l2, rho, beta) - self._pulled / scale - rho * pull
                x = x + picture.newton_step(forces, self._l2, rho, beta, _CONJUGATE_STEPS)
            d *= 1 - _RELAXATION
            d += u
            d += picture.differences(_RELAXATION * x)
            d -= np.clip(d, -limit, limit, out=u)
            if beta:
                w += _RELAXATION * x + (1 - _RELAXATION) * v
                w -= np.clip(w, lower, upper, out=v)
        self._x, self._y = x, u.astype(float) * (rho * scale)
        if beta:
            self._held = w.astype(float) * (beta * scale)
        x = np.clip(x.astype(float) * scale, picture.lower, picture.upper)
        return SplitPoint(x, self._y, self._held)

    def balance(self, point: SplitPoint, gap: float) -> None:
        """A stiffer tie helps where the gap is in differences that should be 0, not in forces."""
        steps = self._picture.differences(point.x)
        loose = self._l1 * np.abs(steps).sum() - np.vdot(steps, point.y)
        if loose > 0.9 * gap:
            self.stiffness = min(1.5 * self.stiffness, _WIDEST * self._unit)
        elif loose < 0.4 * gap and self.is_blurred:
            self.stiffness = max(0.7 * self.stiffness, self._softest)

    def pieces(self) -> Integers:
        """For each pixel, the number of the piece that the ℓ1 term holds flat."""
        # On a grid twice as fine, a link lies between each pair of pixels.
        shape = self._x.shape
        pixels, grid = (np.s_[::2],) * len(shape), np.zeros([2 * n for n in shape], bool)
        grid[pixels] = True
        for axis, along in enumerate(self._steps):
            grid[*pixels[:axis], 1::2, *pixels[axis + 1 :]] = along.reshape(shape) == 0
        return np.asarray(ndimage.label(grid)[0][pixels].ravel() - 1, np.int64)
