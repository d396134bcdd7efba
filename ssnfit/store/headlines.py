"""What a list shows of a fit. It stands in the record, so that a list opens no spec or result."""

import json
import math

from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.store.results import FitResult


def subject_of(info: DatasetInfo, spec: FitSpec) -> str:
    """The fields of `FitSummary` that are known at submission, as JSON."""
    about = {"dataset_name": info.name, "target": info.target, "n_targets": info.n_targets}
    return json.dumps(about | {"loss": spec.loss})


def figures_of(result: FitResult) -> str:
    """Those that are known at the end."""
    index, cv = result.model_index, result.cv
    figures = {"converged": result.bundle.meta["converged"]}
    if index is None:
        error = float(result.column("cv_error").mean())
        measure = getattr(result.spec.cv, "measure", None) or loss_named(result.spec.loss).measure
    else:
        figures["nnz"] = int(result.column("nnz")[index])
        error, measure = (cv.mean_error[index], cv.measure) if cv else (math.nan, "")
    if math.isfinite(error):
        figures |= {"held_out_error": error, "held_out_measure": measure}
    return json.dumps(figures)
