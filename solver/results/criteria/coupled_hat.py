"""The hat matrix under a penalty that couples coefficients, from the Jacobian of its prox.

With that Jacobian as RRᵀ and B = A_I R, it is B (I + BᵀB)⁻¹ Bᵀ.
"""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import HAT_ACCURACY
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties.penalty import Jacobian
from ssnfit.solver.results.criteria.hat import Hat, intercept_leverage

_FAINT = 1e-16  # of ‖aⱼ‖², so that R exists without a ridge term


def jacobian_at(instance: Instance, x: Floats, weight: float = _FAINT) -> Jacobian:
    return instance.penalty.jacobian(x, instance.curvature + weight * instance.squared_norms)


def coupled_hat(instance: Instance, jacobian: Jacobian) -> Hat | None:
    """None where the faint term would show."""
    operator, active = instance.A, jacobian.active
    complements = 1 - intercept_leverage(operator)
    if not active.size:
        return Hat(0.0, complements)
    left, values, right = np.linalg.svd(
        jacobian.transposed_root(operator.block(active).T).T, full_matrices=False
    )
    shares = values**2 / (1 + values**2)
    faint = _FAINT * instance.squared_norms[active] @ jacobian.root(right.T) ** 2
    if not faint @ (shares * (1 - shares)) <= 10 * HAT_ACCURACY:
        return None
    leverages = left[: operator.n_samples] ** 2 @ shares
    complements -= leverages
    return Hat(float(leverages.sum()), np.where(complements > HAT_ACCURACY, complements, 0.0))
