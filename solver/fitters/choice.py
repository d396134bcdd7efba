"""Which fitter serves a spec."""

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.fitters import restoration
from ssnfit.solver.fitters.capped import Capped
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.likelihood import Likelihood
from ssnfit.solver.fitters.relaxed import Relaxed
from ssnfit.solver.fitters.single_target import SingleTarget
from ssnfit.solver.model.spec import Spec


def fitter_for(matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> Fitter:
    fit: Fitter
    if spec.loss != "squared":
        fit = Likelihood(matrix, target, spec, threads)
    elif restoration.suits(matrix, spec):
        fit = restoration.Restoration(matrix, target, spec, threads)
    else:
        fit = SingleTarget(matrix, target, spec, threads)
    if spec.max_nonzeros is not None:
        fit = Capped(fit)
    return Relaxed(fit) if spec.relax else fit


def is_plain_least_squares(matrix: AnyMatrix, spec: Spec) -> bool:
    """Whether `SingleTarget` alone serves it, so that many targets can share one `Problem`."""
    is_one_stage = spec.max_nonzeros is None and not spec.relax
    return spec.loss == "squared" and is_one_stage and not restoration.suits(matrix, spec)
