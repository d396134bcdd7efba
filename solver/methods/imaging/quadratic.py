"""The smooth part of the objective at one l2. Its Hessian is H = AᵀA + l2·ΓᵀΓ."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.methods.imaging.terms import PlainRidge, Terms

_FAINT = 1e-12  # of the largest squared norm


class Quadratic:
    def __init__(self, terms: Terms, l2: float) -> None:
        self.terms, self.misfit, self.ridge, self.l2 = terms, terms.misfit, terms.ridge, l2
        squares = self.misfit.operator.squared_norms
        diagonal = squares + l2 * self.ridge.diagonal
        self.unit = float(diagonal.max()) or 1.0
        self.diagonal = np.where(diagonal, diagonal, self.unit)
        self.norms = np.sqrt(self.diagonal)  # the unit of each slope in `kkt_relative`
        if isinstance(self.ridge, PlainRidge):
            # A pixel that only a blur's far tail sees has a slope that is all ridge.
            self.norms = np.where(squares > _FAINT * squares.max(), np.sqrt(squares), self.norms)
        # Pixels share one unit. Any other columns are measured in their own.
        self.metric = np.asarray(self.unit) if terms.stencils else self.diagonal

    def residual_and_slope(self, x: Floats) -> tuple[Floats, Floats]:
        """b − Ax, and minus the gradient."""
        operator = self.misfit.operator
        residual = self.misfit.target - operator.times(x)
        slope = operator.transposed_times(residual)
        if self.l2:
            self.ridge.add_normal(x, -self.l2, slope)
        return residual, slope

    def times(self, x: Floats) -> Floats:
        """Hx over `unit`, in the precision of x."""
        product = self.misfit.normal(x, 1 / self.unit)
        if self.l2:
            self.ridge.add_normal(x, self.l2 / self.unit, product)
        return product
