"""The documented conversion from glmnet's arguments, against R's glmnet."""

import json
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import solver
from tests.solver.reference import regression, require_glmnet

A, B = regression(0, 40, 12)
EXTRAS = [
    {},
    {"weights": (1 + np.arange(40) % 4).tolist()},
    {"penalty.factor": [0, 3, 0.5] + [1] * 9},
    {"lower.limits": -0.1, "upper.limits": 0.8},
]
CALLS = [
    {"lambda": 0.2, "alpha": alpha, "intercept": intercept, "standardize": standardize, **extra}
    for alpha, (intercept, standardize), extra in product(
        [1.0, 0.4, 0.0], [(True, True), (True, False), (False, False)], EXTRAS
    )
]


@pytest.fixture(scope="module")
def glmnet_fits():
    require_glmnet()
    calls = json.dumps([{"x": A.tolist(), "y": B.tolist(), **call} for call in CALLS])
    script = Path(__file__).with_name("glmnet_fit.R")
    return json.loads(subprocess.check_output(["Rscript", script], input=calls, text=True))


@pytest.mark.parametrize("case", range(len(CALLS)))
def test_converted_arguments_give_glmnets_fit(manual, glmnet_fits, case):
    call = CALLS[case]
    options = manual["from_glmnet"](
        B,
        call["lambda"],
        call["alpha"],
        call.get("weights"),
        call.get("penalty.factor"),
        call["intercept"],
        call["standardize"],
    )
    bounds = {"lower": call.get("lower.limits"), "upper": call.get("upper.limits")}
    model = solver.fit(A, B, **options, **bounds)
    assert_allclose([model.intercept, *model.coef], glmnet_fits[case], atol=1e-7)
