import io
import random

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet

from benchmarks import chaos
from benchmarks.chaos_faults import ON_ONE_MACHINE
from benchmarks.chaos_jobs import KINDS, KKT_BOUND, make_datasets, make_job, worst_violation


def test_no_fit_suffers_from_a_fault_of_each_kind(tmp_path):
    report = chaos.run(tmp_path, jobs=len(KINDS), faults=ON_ONE_MACHINE, seed=1, lease_seconds=2)
    assert report.failures == []
    assert set(report.faults) == set(ON_ONE_MACHINE) and report.models_checked > 10
    assert report.predictions_checked > 0


@pytest.mark.parametrize("fault", [None, "coefficient", "zeros", "intercept", "strength", "nan"])
def test_the_check_passes_a_right_answer_and_no_other(fault):
    job = make_job(0, make_datasets(0), random.Random(0))
    l1, l2 = job.spec["l1"] * (2 if fault == "strength" else 1), job.spec["l2"]
    model = ElasticNet((l1 + l2) / 40, l1_ratio=l1 / (l1 + l2), tol=1e-14, max_iter=10**6)
    model.set_params(positive=job.spec["nonnegative"]).fit(job.data.X, job.data.y)
    coef = model.coef_ * {"coefficient": 1.0001, "zeros": 0, "nan": np.nan}.get(fault, 1)
    row = {"l1": l1, "l2": l2, "intercept": model.intercept_ + 1e-4 * (fault == "intercept")}
    sparse.save_npz(npz := io.BytesIO(), sparse.csr_array(coef[None]))
    assert (worst_violation(job, [row], npz.getvalue()) <= KKT_BOUND) == (fault is None)
