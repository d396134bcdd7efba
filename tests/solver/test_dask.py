"""A Dask array as A."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import ssnfit
from ssnfit import InputError


def table(rows, columns):
    random = np.random.default_rng(0)
    A = random.integers(0, 3, (rows, columns)).astype(np.float32)
    b = A[:, 0] - A[:, 1] + random.standard_normal(rows) > 0
    A[:, 2] += 1e4
    return A, b


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(("shape", "route"), [((90, 400), "pooled"), ((16_000, 8), "scanned")])
def test_chunks_give_the_model_of_the_whole(shape, route, loss):
    A, b = table(*shape)
    chunked = da.from_array(A, (shape[0] // 2 - 1, shape[1] // 2 + 1))
    options = {"loss": loss, "l1_fraction": [0.6, 0.3], "cv": 2, "standardize": True}
    found, wanted = (
        ssnfit.fit_path(chunked, b, route=route, **options),
        ssnfit.fit_path(A, b, **options),
    )
    assert found.converged
    np.testing.assert_allclose(found.cv.mean_error, wanted.cv.mean_error, rtol=1e-8)
    np.testing.assert_allclose(found.model.predict(chunked), wanted.model.predict(A), atol=1e-8)


def test_a_cluster_that_loses_a_worker_gives_the_same_path():
    A, b = table(90, 400)
    options = {"l1_ratio": 1, "path": {"points": 12, "min_ratio": 0.1}}
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, env={"SSNFIT_KERNELS": "off"}, **place
        ) as cluster,
        Client(cluster) as client,
    ):
        chunked, doomed = da.from_array(A, (45, 100)), list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            while doomed and 0 < done < total:
                os.kill(doomed.pop(), signal.SIGKILL)

        found = ssnfit.fit_path(chunked, b, route="pooled", progress=kill_one, **options)
    assert found.converged and not doomed
    np.testing.assert_allclose(found[-1].coef, ssnfit.fit(A, b, **options).coef, atol=1e-9)


def test_faults_are_named():
    A, b = table(90, 400)
    A[80, 399] = np.inf
    chunked = da.from_array(A, (45, 100))
    with pytest.raises(InputError, match="inf in row 80, column 399"):
        ssnfit.fit(chunked, b, l1=1.0, route="pooled")
    with pytest.raises(InputError, match="compute_chunk_sizes"):
        ssnfit.fit(chunked[chunked[:, 0] > 0], b, l1=1.0)
