"""What a Cox model needs beside its coefficients to give survival curves."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.cox import Cox
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.results.solution import Path, Solution


def with_baseline_hazards(fit: Fitter, path: Path) -> Path:
    loss, storage = fit.loss, storage_of(fit.matrix)
    assert isinstance(loss, Cox)
    offset = np.zeros(len(fit.target)) if fit.spec.offset is None else fit.spec.offset

    def completed(point: Solution) -> Solution:
        eta = offset + storage.take(point.indices).times(point.values) if point.nnz else offset
        return replace(point, baseline_hazard=loss.baseline_hazard(eta))

    return replace(path, points=tuple(map(completed, path)))
