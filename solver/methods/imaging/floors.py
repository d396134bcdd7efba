"""Lower bounds on H, which turn a small violation into a small error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.methods.imaging.terms import GradientRidge, PlainRidge, Terms

_DEPENDENT = 2e-14  # relative: a sum of columns this small is zero, as `lstsq` would have it


@dataclass(frozen=True)
class Floor:
    """eᵀHe ≥ value · Σ metricⱼeⱼ², for every e. A value of 0 says nothing."""

    value: float
    metric: Floats
    is_level_free: bool = False  # then H·1 = 0, and this holds for e less its mean


NO_FLOOR = Floor(0.0, np.ones(()))


class Floors:
    def __init__(self, terms: Terms) -> None:
        self._misfit, self._ridge = terms.misfit, terms.ridge

    def at(self, l2: float) -> Floor:
        ridge = self._ridge
        if isinstance(ridge, GradientRidge) and l2 * ridge.weight:
            return self._with_gradient(ridge, l2 * ridge.weight)
        if not isinstance(ridge, PlainRidge):
            is_level_free = (
                bool(l2) and self._ridge_ignores_level and not self._response_to_level[0]
            )
            return replace(NO_FLOOR, is_level_free=is_level_free)
        if ridge.diagonal.ndim:
            return Floor(l2, ridge.diagonal) if ridge.diagonal.all() else NO_FLOOR
        power = 0.0 if self._power is None or self._misfit.operator.centred else self._power.min()
        return replace(NO_FLOOR, value=l2 * float(ridge.diagonal) + float(power))

    def _with_gradient(self, ridge: GradientRidge, strength: float) -> Floor:
        """Split e into its level and its contrasts. The gradient holds these, and the data that."""
        shape, blur = ridge.gradient.image_shape, self._misfit.blur
        level, coupling = self._response_to_level
        if self._power is not None and blur is not None and blur.image_shape == shape:
            waves = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape)
            spectrum = (self._power + strength * sum(np.ix_(*waves))).ravel()
            contrasts = float(spectrum[1:].min())
            if not self._misfit.operator.centred and level:
                return replace(NO_FLOOR, value=min(contrasts, float(spectrum[0])))
        else:
            contrasts = strength * 4 * math.sin(math.pi / (2 * max(shape))) ** 2  # Poincaré's bound
        if not level:
            return replace(NO_FLOOR, value=contrasts, is_level_free=True)
        # The determinant over the trace bounds the lesser eigenvalue of the 2 × 2 form.
        return replace(
            NO_FLOOR, value=contrasts * (level**2 / (level**2 + coupling**2 + contrasts))
        )

    @cached_property
    def _ridge_ignores_level(self) -> bool:
        squares = self._ridge.diagonal
        return bool(self._ridge.squared_length(np.ones(squares.size)) <= EPS**2 * squares.sum())

    @cached_property
    def _response_to_level(self) -> tuple[float, float]:
        """‖Au‖ for the constant image u of length 1, and how much of it a unit contrast undoes."""
        operator, weights = self._misfit.operator, self._misfit.operator.root_weights**2
        count = operator.shape[1]
        response = operator.storage.times(np.full(count, count**-0.5))
        size = np.sqrt(max(weights @ response**2, operator.squared_norms.max()))
        if operator.centred:
            response = response - response[weights.argmax()]
            response -= weights @ response / weights.sum()
        response = response * operator.root_weights
        level = float(np.linalg.norm(response))
        if level <= _DEPENDENT * size:
            return 0.0, 0.0
        back = operator.transposed_times(response / level)
        return level, float(np.linalg.norm(back - back.mean()))

    @cached_property
    def _power(self) -> Floats | None:
        """Below the eigenvalues of AᵀA, where its eigenvectors are the gradient's: the cosines."""
        blur, stencil = self._misfit.blur, self._misfit.stencil
        if blur is None or stencil is None or blur.boundary != "reflect":
            return None
        kernel = blur.kernel
        if not all(taps % 2 for taps in kernel.shape):
            return None
        # A kernel is its even part and a rest, whose matrix has a norm below `uneven`.
        flips = (np.abs(kernel - np.flip(kernel, axis)).sum() for axis in range(kernel.ndim))
        uneven, gain = 2**kernel.ndim * sum(flips), np.abs(kernel).sum()
        if uneven > 1e-6 * gain:
            return None
        slack = gain * (4 * uneven + 1e-14 * gain)
        return np.asarray(
            self._misfit.weights.min() * np.maximum(stencil.cosine_spectrum - slack, 0.0)
        )
