"""Which fitter serves a spec."""

from dataclasses import replace

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.fitters import restoration
from ssnfit.solver.fitters.capped import Capped
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.huber_delta import default_delta
from ssnfit.solver.fitters.likelihood import Likelihood
from ssnfit.solver.fitters.multipliers import WithMultipliers, is_long_series
from ssnfit.solver.fitters.relaxed import Relaxed
from ssnfit.solver.fitters.several_outputs import SeveralOutputs
from ssnfit.solver.fitters.shifted import Shifted
from ssnfit.solver.fitters.single_target import SingleTarget
from ssnfit.solver.fitters.total_variation import TotalVariation, is_large_picture
from ssnfit.solver.model.spec import Spec


def fitter_for(matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> Fitter:
    if spec.loss_options.get("delta", 0.0) is None:
        spec = replace(spec, loss_options={"delta": default_delta(matrix, target, spec, threads)})
    fit = _in_one_stage(matrix, target, spec, threads)
    if spec.max_nonzeros is not None:
        fit = Capped(fit)
    return Relaxed(fit) if spec.relax else fit


def _in_one_stage(matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> Fitter:
    is_picture = is_large_picture(spec)
    if is_picture and spec.prior is None:
        return TotalVariation(matrix, target, spec, threads)
    if not is_picture and (spec.needs_multipliers or is_long_series(matrix, spec)):
        return WithMultipliers(matrix, target, spec, threads)
    if spec.prior is not None:
        return Shifted(matrix, target, spec, threads, _in_one_stage)
    if spec.n_outputs > 1:
        return SeveralOutputs(matrix, target, spec, threads)
    if spec.loss != "squared":
        return Likelihood(matrix, target, spec, threads)
    if restoration.suits(matrix, spec):
        return restoration.Restoration(matrix, target, spec, threads)
    return SingleTarget(matrix, target, spec, threads)


def is_plain_least_squares(matrix: AnyMatrix, spec: Spec) -> bool:
    """Whether `SingleTarget` alone serves it, so that many targets can share one `Problem`."""
    is_one_stage = spec.max_nonzeros is None and not spec.relax
    if spec.prior is not None or spec.needs_multipliers or is_long_series(matrix, spec):
        return False
    return spec.loss == "squared" and is_one_stage and not restoration.suits(matrix, spec)
