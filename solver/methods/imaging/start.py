"""Where a cold solve starts."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.methods.imaging.pieces import Pieces
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.terms import PlainRidge
from ssnfit.solver.methods.splitting import shift_for, split
from ssnfit.solver.model.matrices.filters import Circular, multiplied

_STEPS = 70
_MOST_CONDITION = 1e5  # past this, so few steps do not find the face


def cold_start(quadratic: Quadratic, pieces: Pieces) -> Floats:
    """Zeros, unless one FFT inverts the whole Hessian."""
    misfit, ridge, zeros = quadratic.misfit, quadratic.ridge, np.zeros(quadratic.diagonal.size)
    is_even = isinstance(ridge, PlainRidge) and not (ridge.diagonal.ndim or misfit.weights.ndim)
    if misfit.blur is None or pieces.is_smooth or misfit.operator.centred or not is_even:
        return zeros
    if not isinstance(circular := misfit.blur.filter, Circular):
        return zeros
    spectrum = misfit.weights * circular.power + quadratic.l2 * ridge.diagonal
    if not spectrum.max() < _MOST_CONDITION * spectrum.min():
        return zeros
    shape, shift = misfit.blur.image_shape, shift_for(spectrum)
    gains = (shift / (spectrum + shift)).astype("f")

    def damp(x: Floats) -> Floats:
        stop_if_interrupted()
        return multiplied(x.reshape(shape), gains).ravel()

    return split(damp, misfit.operator.transposed_times(misfit.target), shift, pieces.whole, _STEPS)
