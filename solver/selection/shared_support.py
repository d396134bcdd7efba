"""Several targets that share their support. They are one problem, with one certificate."""

import time
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix
from ssnfit.solver.fitted.prediction import by_output
from ssnfit.solver.fitters.choice import fitter_for
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import Solutions, stack
from ssnfit.solver.selection.model import choose_model, model_of


def fit_together(matrix: AnyMatrix, spec: Spec, threads: int, began: float) -> Solutions:
    targets, weights, count = spec.loss_options["targets"], spec.weights, spec.n_outputs
    first = np.ascontiguousarray(targets[:, 0])
    path = choose_model(fitter_for(matrix, first, spec, threads), began)
    joint = model_of(path)
    coef = by_output(joint.indices, joint.values, count, joint.n_features)
    errors = weights @ (targets - storage_of(matrix).times(joint.coef.T) - joint.intercept) ** 2
    means = np.average(targets, axis=0, weights=weights) * spec.fit_intercept
    totals = weights @ (targets - means) ** 2

    def of_target(target: int) -> Solution:
        own = slice(*coef.indptr[target : target + 2])
        return replace(
            joint,
            intercept=float(joint.intercept[target]),
            indices=coef.indices[own].astype(np.int64),
            values=coef.data[own],
            nnz=int(own.stop - own.start),
            r_squared=1 - errors[target] / totals[target] if totals[target] else None,
            deviance=None,
            deviance_explained=None,
            converged=joint.converged and (path.cv is None or path.cv.converged),
            cv_error=path.cv.mean_error[joint.index] if path.cv else None,
            seconds=(time.perf_counter() - began) / count,
        )

    return stack(list(map(of_target, range(count))))
