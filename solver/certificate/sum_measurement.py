"""The figures of a point with a fixed sum: those of the inner penalty, less the multiplier."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.measurement import examine, measure
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.penalties.penalty import Penalty

_MULTIPLIER_SHARE = 1e-4  # of |ν|: with a smaller unit, no rounded x could meet the default tol


@np.errstate(all="ignore")
def measure_sum(
    problem: Instance, x: Floats, residual: Floats, n_samples: int, run: Run | None, tol: float
) -> Floats:
    """With a `run`, a point that these figures do not prove is also given a Newton step."""
    phi, correlation = problem.penalty, problem.A.transposed_times(residual)
    assert isinstance(phi, FixedSum)
    slope = correlation - problem.curvature * x
    shift = phi.multiplier(x, slope)
    norms = _lifted(problem.norms, phi, x)
    # A multiplier far above the correlations is the penalty's, and takes digits from them.
    lost = EPS * max(abs(shift) / norms.min() - 2 * np.linalg.norm(residual), 0.0)
    rounding = problem.gram_rounding + float(lost / (problem.target_norm + norms @ np.abs(x)))

    inner = replace(problem, penalty=phi.inner, norms=norms, gram_rounding=rounding)
    figures = measure(inner, x, residual, n_samples, correlation - shift)
    units = c.kkt_unit(problem.target_norm, figures[c.MAGNITUDE]) * norms
    figures[c.KKT_RELATIVE] = relative_excess(phi, x, slope, units).max(initial=0.0)
    if lost and problem.curvature.all():
        excess = phi.inner.excess(x, slope - shift)
        _bound_by_ridge(replace(problem, norms=norms), x, excess, shift, figures)
    if run is not None and not c.has_converged(figures, tol):
        examine(replace(problem, gram_rounding=rounding), x, run, figures)
    if not phi.is_met(x):
        figures[c.SUBOPTIMALITY] = np.inf
    return figures


def _bound_by_ridge(
    problem: Instance, x: Floats, excess: Floats, shift: float, figures: Floats
) -> None:
    """The multiplier's rounding is the same in every slope, so long columns need not magnify it."""
    misfit, ridge = 0.5 * figures[c.SQUARED_ERROR], problem.curvature * np.abs(x)
    noise = c.correlation_noise(misfit, figures[c.MAGNITUDE], problem.gram_rounding)
    doubt = np.maximum(excess + noise * problem.norms + 8 * EPS * (abs(shift) + ridge), 0.0)
    distance = np.sum(doubt**2 / problem.curvature)
    error = np.sqrt(distance / (ridge @ np.abs(x)))
    figures[c.SUBOPTIMALITY] = min(figures[c.SUBOPTIMALITY], 0.5 * distance)
    figures[c.COEFFICIENT_ERROR] = min(figures[c.COEFFICIENT_ERROR], error)


def relative_excess(phi: Penalty, x: Floats, slope: Floats, units: Floats) -> Floats:
    """Each column's share of `kkt_relative`, under any penalty."""
    if not isinstance(phi, FixedSum):
        return phi.excess(x, slope) / units
    shift, units = phi.multiplier(x, slope), _lifted(units, phi, x)
    return phi.inner.excess(x, slope - shift) / np.maximum(units, _MULTIPLIER_SHARE * abs(shift))


def _lifted(norms: Floats, phi: FixedSum, x: Floats) -> Floats:
    """A coefficient can move only against a free one, so it counts as no shorter than they."""
    free = phi.inner.jacobian(x, norms).active
    return np.maximum(norms, norms[free].min()) if free.size else norms
