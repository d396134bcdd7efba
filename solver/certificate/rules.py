"""What `converged` means: the figures of a point, and the rules that judge them.

The kernels compile these rules, and the NumPy path runs them as they stand. docs/method.md gives
the reasoning.
"""

from typing import Any

import numpy as np

from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, EPS, LEAST_WEIGHT
from ssnfit.solver.model.penalties.coordinate import Reals, pick

# The columns of a table of figures.
OBJECTIVE, SQUARED_ERROR, KKT_RESIDUAL, KKT_RELATIVE = range(4)
MAGNITUDE = 4  # ‖b‖ + Σ‖aⱼ‖|xⱼ|, which sets the rounding of the residual
DUALITY_GAP = 5
SUBOPTIMALITY = 6  # a bound on objective − minimum that rounding cannot have faked
COEFFICIENT_ERROR = 7  # relative, beyond what a QR factorization would leave
ALLOWED_GAP = 8  # `max_gap`, if the route made use of it; otherwise 0
HAT_TRACE = 9  # NaN unless the solver's own factor gave it
HAT_TRACE_ERROR, USED_PROXIMAL, STATUS, ROUTE, SUPPORT_END, TRACE_END = range(10, 16)
INTERCEPT, N_FIGURES = 16, 17  # the intercepts of any further outputs follow

# How a method ended.
SOLVED, OUT_OF_STEPS, BROKE_DOWN, TOO_LARGE = range(4)
NO_MINIMUM, NO_INTERCEPT, UNDECIDED = range(4, 7)  # these three under a likelihood

OBJECTIVE_TOLERANCE = 1e-6
LOOSEST_TOL = 1e-10  # methods work to this whatever `tol` allows, or the proof would fail
# x is exact for columns that differ by this much, which is all that QR promises.
BACKWARD_STABLE = 24 * EPS
# A column this far from entering, over ‖aⱼ‖‖b‖, stays out under any error that a proof allows.
CLEAR_MARGIN = 1e-9
# Errors in x that are worth another step. Least squares is held to LAPACK's last digits.
WORTH_A_STEP, WORTH_A_STEP_UNPENALIZED = 1e-11, 4 * EPS


def has_converged(figures: Any, tol: float) -> Any:
    """For one row of figures, or for a table's transpose."""
    accurate = figures[COEFFICIENT_ERROR] <= COEFFICIENT_TOLERANCE
    is_exact = (figures[KKT_RELATIVE] <= tol) & has_least_objective(figures) & accurate
    return is_exact | (figures[SUBOPTIMALITY] < figures[ALLOWED_GAP] * figures[OBJECTIVE])


def has_least_objective(figures: Any) -> Any:
    allowed = 0.5 * OBJECTIVE_TOLERANCE * figures[OBJECTIVE]
    return figures[SUBOPTIMALITY] <= allowed + 0.5 * residual_rounding(figures[MAGNITUDE]) ** 2


def residual_rounding(magnitude: Reals) -> Reals:
    """How far rounding the data or the coefficients can move b − Ax."""
    return 4 * EPS * magnitude


def kkt_unit(target_norm: Reals, magnitude: Reals) -> Reals:
    """‖b‖, unless the terms of Ax cancel so far that no rounded x could meet the default tol."""
    return pick(1e-5 * magnitude > target_norm, 1e-5 * magnitude, target_norm)


def correlation_noise(misfit: Reals, magnitude: Reals, gram_rounding: float) -> Reals:
    """The error of a computed correlation, over its column's norm. The misfit is ½‖b − Ax‖²."""
    return 2 * EPS * (2 * misfit) ** 0.5 + gram_rounding * magnitude


def resolves_penalty(noise: Reals, threshold: Reals, curvature: Reals, objective: Reals) -> Any:
    """Whether a column's penalty stands clear of this noise in its correlation.

    Where it does not, a small duality gap may be luck.
    """
    return (noise <= 1e-4 * threshold) | (noise * noise <= 1e-8 * curvature * objective)


def record_fit(
    figures: Any,
    objective: Reals,
    target_norm: Reals,
    magnitude: Reals,
    misses: Reals,
    worst: Reals,
) -> None:
    """The figures that prove nothing yet. `misses` is the square of the paper's η."""
    figures[OBJECTIVE], figures[MAGNITUDE] = objective, magnitude
    figures[KKT_RESIDUAL] = np.sqrt(misses)
    figures[KKT_RELATIVE] = worst / kkt_unit(target_norm, magnitude)
    figures[DUALITY_GAP] = figures[SUBOPTIMALITY] = figures[COEFFICIENT_ERROR] = np.inf
    figures[HAT_TRACE] = np.nan


def shrunk_loss_gap(loss: float, shrink: float, is_quadratic: bool) -> float:
    """The loss's share of the gap at the shrunk residual, which is convex, and `loss` at 0."""
    return (1.0 - shrink) ** 2 * loss if is_quadratic else (1.0 - shrink) * loss


def record_bounds(
    figures: Any, resolved: bool, distance: float, worst: float, misfit: float, ridge_cost: float
) -> float:
    """What the gap, the ridge term and the violations prove. Returns the backward error.

    `distance` is Σ violation²/curvature, which bounds twice the ridge cost of x's error.
    """
    gap = figures[DUALITY_GAP] if resolved else np.inf
    figures[SUBOPTIMALITY] = min(gap, figures[OBJECTIVE])
    backward: float = worst / np.sqrt(2.0 * (misfit + ridge_cost))
    is_stable = distance == 0.0 or (resolved and backward <= BACKWARD_STABLE)
    bound = np.sqrt(0.5 * distance / ridge_cost) if ridge_cost else np.inf
    figures[COEFFICIENT_ERROR] = 0.0 if is_stable else bound
    return backward


def sees_weakest(weight: float, inverse: float) -> bool:
    """Whether a factor with this proximal weight is true, if its inverse has this norm."""
    return (weight + LEAST_WEIGHT) * inverse <= 1e-2


def needs_no_second_probe(weight: float, inverse: float) -> bool:
    """To hide behind so small an estimate, a direction must be all but absent from the probe."""
    return (weight + LEAST_WEIGHT) * inverse <= 1e-6


def is_one_of_many(weakest: float, backward: float) -> bool:
    """Whether a lasso's active columns are dependent, so that only its objective is defined.

    `weakest` is ‖Av‖ for the unit vector v that the factor finds weakest, in columns of length 1.
    """
    return weakest <= 1e-12 and backward <= 1e-11


def residual_shift(decrement: Reals, unseen: Reals, size: Reals, inverse: Reals) -> Reals:
    """How far a Newton step would move the residual, with `unseen` error in each correlation.

    The tenth to spare covers the error of a factor that `sees_weakest`.
    """
    return 1.1 * np.sqrt(abs(decrement)) + unseen * np.sqrt(size * inverse)


def left_by_qr(length: Reals, inverse: Reals, residual_norm: Reals) -> Reals:
    """The first-order error of a least-squares solution by QR, in columns of length 1."""
    return EPS * (np.sqrt(inverse) * length + inverse * residual_norm)


def is_last_step(
    change: float, length: float, inverse: float, residual_norm: float, is_penalized: bool
) -> bool:
    """Whether a Newton step that changes x this much is not worth taking."""
    worth = WORTH_A_STEP if is_penalized else WORTH_A_STEP_UNPENALIZED
    return bool(change <= worth * length + 0.25 * left_by_qr(length, inverse, residual_norm))


def record_step(
    figures: Any, shift: Reals, change: Reals, length: Reals, inverse: Reals, residual_norm: Reals
) -> None:
    """What a Newton step proves, if it moves the residual by `shift` and x by `change`.

    The step must stay on its face and draw no other column in. Its residual is then a feasible dual
    point, and its end the minimum. The columns have length 1, and x has this `length`.
    """
    figures[SUBOPTIMALITY] = np.fmin(figures[SUBOPTIMALITY], 0.5 * shift * shift)
    figures[DUALITY_GAP] = np.fmin(figures[DUALITY_GAP], 0.5 * shift * shift)
    error = change - left_by_qr(length, inverse, residual_norm)
    relative = pick(error <= 0.0, 0.0, np.divide(error, length))
    figures[COEFFICIENT_ERROR] = np.fmin(figures[COEFFICIENT_ERROR], relative)
