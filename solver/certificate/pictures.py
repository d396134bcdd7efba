"""The duality gap of total variation on an image, which is what `max_gap` asks to be proved."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.model.terms.picture import Picture, filtered, inverted

_CONJUGATE_STEPS = 10  # fewer leave a looser bound, never a false one
_NEGLIGIBLE = 1e-12  # of the objective: work of forces that are only rounding
_ROUNDING = 1e3 * EPS  # of the terms whose difference is the gap


def measure_picture(
    picture: Picture, l1: float, l2: float, x: Floats, y: Floats, held: Floats, share: float
) -> Floats:
    """`x` is within the bounds. `y` and `held` guess the multipliers of Dx and of the bounds.

    Any guess gives a true bound. The force that it leaves over goes to the residual where the
    Hessian is above `share` times DᵀD, and the rest to y. Then all shrink until |y| ≤ l1.
    """

    def forces_at(x: Floats, residual: Floats) -> Floats:
        forces = picture.transposed_times(residual) + pulls
        return forces + l2 * picture.ridge_times(x) if l2 else forces

    def squares_at(x: Floats, residual: Floats) -> float:
        return float(residual @ residual + (l2 and l2 * np.vdot(x, picture.ridge_times(x))))

    hessian, b, y = picture.hessian(l2), picture.b, np.clip(y, -l1, l1)
    limits = np.where(held > 0, picture.upper, picture.lower)
    held = np.where(np.isfinite(limits), held, 0.0)
    if not hessian.flat[0]:  # nothing else resists a change of level, so the bounds must cancel
        up, down = held.clip(min=0).sum(), -held.clip(max=0).sum()
        held *= min(up, down) / np.where(held > 0, up or 1.0, down or 1.0)
    pulls, residual = picture.gathered(y) + held, picture.times(x) - b
    figures, forces = np.zeros(c.N_FIGURES), forces_at(x, residual)
    objective = 0.5 * squares_at(x, residual) + l1 * np.abs(picture.differences(x)).sum()
    figures[c.OBJECTIVE], figures[c.SQUARED_ERROR] = objective, residual @ residual
    figures[c.KKT_RESIDUAL], figures[c.HAT_TRACE] = np.linalg.norm(forces), np.nan
    figures[c.KKT_RELATIVE] = np.abs(forces).max() / picture.force_unit

    moved = x + picture.newton_step(forces, l2, share, 0.0, _CONJUGATE_STEPS)
    residual = picture.times(moved) - b
    forces = forces_at(moved, residual)
    if hessian.flat[0] and not picture.is_diagonal:  # y can take up no force on the image's level
        lift = forces.mean() / hessian.flat[0]
        moved, residual = moved - lift, residual - lift * picture.level
        forces = forces_at(moved, residual)
    left = np.abs(forces).sum() * np.abs(x).max()
    if left > _NEGLIGIBLE * objective:
        y = y - picture.differences(filtered(forces, inverted(picture.laplacian)))
        left = abs(forces.sum()) * np.abs(x).max()
    squares = squares_at(moved, residual)
    linear = float(residual @ b + np.vdot(held, np.where(held, limits, 0.0)))
    largest = np.abs(y).max()
    shrink = np.clip(-linear / (squares or 1.0), 0.0, l1 / largest if largest > l1 else 1.0)
    gap = objective + shrink * (0.5 * shrink * squares + linear)
    rounding = _ROUNDING * (objective + np.abs(residual) @ np.abs(b))
    figures[c.DUALITY_GAP] = max(gap, 0.0)
    figures[c.SUBOPTIMALITY] = min(gap + rounding + 2 * left, objective)
    figures[c.MAGNITUDE] = 16 * np.linalg.norm(b)  # with the rounding of a transform
    is_exact_fit = 2 * objective <= c.residual_rounding(figures[c.MAGNITUDE]) ** 2
    figures[c.COEFFICIENT_ERROR] = 0.0 if is_exact_fit else np.inf
    return figures
