"""One logistic fit of the tall table in a new process: `python -m benchmarks.speed.tall_fit NAME`.

It prints a line of JSON. The table is never saved, since that would change its type and order.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.data import Array
from benchmarks.speed.contestants import US
from benchmarks.speed.peak_memory import peak_bytes
from ssnfit import solver

_L2 = 1.0


def _ours(A: data.Matrix, b: Array) -> tuple[Array, float]:
    model = solver.fit(A, b, loss="logistic", l2=_L2, criteria=True, threads=1)
    return model.coef, model.intercept if model.converged else np.nan


def _scikit_learn(A: data.Matrix, b: Array) -> tuple[Array, float]:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=1 / _L2).fit(A, b)
    return model.coef_[0].astype(float), float(model.intercept_[0])


def measure(fit: Callable[[data.Matrix, Array], tuple[Array, float]]) -> dict[str, Any]:
    fit(*data.tall(2_000))
    A, b = data.tall()
    before, began = peak_bytes(), time.perf_counter()
    x, intercept = fit(A, b)
    seconds, extra = time.perf_counter() - began, peak_bytes() - before
    eta = np.concatenate([part @ x for part in np.array_split(A, 100)]) + intercept
    objective = np.sum(np.logaddexp(0, eta) - b * eta) + 0.5 * _L2 * x @ x
    return {"seconds": seconds, "extra_share": extra / A.nbytes, "objective": objective}


if __name__ == "__main__":
    if sys.argv[1] == US:
        solver.warm_up()
    print(json.dumps(measure(_ours if sys.argv[1] == US else _scikit_learn)))
