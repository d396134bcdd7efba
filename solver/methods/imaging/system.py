"""The Newton system of a face, solved by preconditioned conjugate gradients."""

from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.methods.imaging.preconditioners import Inverse, Preconditioners
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.terms import part, quickest_index

_SLOW = 60  # products for one solve


class Systems:
    """What the systems of one point share."""

    def __init__(self, quadratic: Quadratic) -> None:
        self.quadratic, self.preconditioners = quadratic, Preconditioners(quadratic)
        self.products = 0
        self.ignores_level = False  # H·1 = 0, and a full face's right side sums to zero
        # A step need not be exact, since the slope after it is. This lasts while it helps.
        self.is_single = quadratic.misfit.blur is not None

    def on(self, members: Integers, damping: float = 0.0) -> "System":
        return System(self, members, damping, np.float32 if self.is_single else np.float64)


class System:
    """H on these pixels, plus `damping` times the metric."""

    def __init__(self, shared: Systems, members: Integers, damping: float, dtype: type) -> None:
        self._shared, self._members, self._damping, self._dtype = shared, members, damping, dtype
        self._quadratic = quadratic = shared.quadratic
        self._added: Floats = (damping / quadratic.unit * part(quadratic.metric, members)).astype(
            dtype
        )
        self._padded: Floats = np.zeros(quadratic.diagonal.size, dtype)
        self._where = quickest_index(members, quadratic.diagonal.size)

    def times(self, x: Floats) -> Floats:
        """With no damping."""
        size = float(np.abs(x).max(initial=0.0)) or 1.0
        product: Floats = self._times((x / size).astype(self._dtype)).astype(float)
        return product * (size * self._quadratic.unit)

    def solve(self, right: Floats, accuracy: float, most: int) -> tuple[Floats, bool]:
        """The solution, and whether its residual fell by `accuracy` within `most` products."""
        size = float(np.abs(right).max(initial=0.0))
        if not size:
            return np.zeros(right.size), True
        residual: Floats = (right / size).astype(self._dtype)
        x, direction = np.zeros_like(residual), self._inverse(residual)
        left = float(residual @ direction)
        goal = accuracy**2 * left
        for count in range(most):
            if count == _SLOW:
                self._shared.preconditioners.may_factor = True
            product = self._times(direction)
            if self._damping:
                product += self._added * direction
            curvature = float(direction @ product)
            if not curvature > 0:
                break
            x += left / curvature * direction
            product *= left / curvature
            residual -= product
            guess = self._inverse(residual)
            before, left = left, float(residual @ guess)
            if not left > goal:
                break
            direction *= left / before
            direction += guess
        return x.astype(float) * (size / self._quadratic.unit), left <= goal

    def _times(self, x: Floats) -> Floats:
        stop_if_interrupted()
        self._shared.products += 1
        self._padded[self._where] = x
        return self._quadratic.times(self._padded)[self._where]

    @cached_property
    def _inverse(self) -> Inverse:
        quadratic, count = self._quadratic, self._members.size
        inverse = self._shared.preconditioners.on(self._members, self._damping, self._dtype)
        if self._shared.ignores_level and count == quadratic.diagonal.size:
            return lambda r: _less_mean(inverse(_less_mean(r)))
        if not (quadratic.misfit.operator.centred and quadratic.terms.stencils):
            return inverse
        # The intercept leaves the image's level nearly free, which no stencil shows.
        energy = float(self._times(np.ones(count, self._dtype)).sum()) + self._damping * count
        gain = 1 / max(energy, 1e-4 * count)
        return lambda r: inverse(r) + gain * float(r.sum())


def _less_mean(x: Floats) -> Floats:
    return x - float(x.mean())
