"""What a Cox model needs beside its coefficients to give survival curves."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.cox import Cox
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.results.solution import Path, Solution


def with_baseline_hazards(fit: Fitter, path: Path) -> Path:
    loss, storage = fit.loss, storage_of(fit.matrix)
    assert isinstance(loss, Cox)
    offset = np.zeros(len(fit.target)) if fit.spec.offset is None else fit.spec.offset

    def predictor(point: Solution) -> Floats:
        return offset + storage.take(point.indices).times(point.values) if point.nnz else offset

    points = list[Solution]()
    for first, stop in ranges(len(path), 1 + len(path) * offset.size // BLOCK_ENTRIES):
        some = path.points[first:stop]
        hazards = loss.baseline_hazards(np.array([predictor(point) for point in some]))
        points += (replace(p, baseline_hazard=own) for p, own in zip(some, hazards, strict=True))
    return replace(path, points=tuple(points))
