"""Offsets, words, groups and kernels, from the request to the model."""

import numpy as np
import pytest
from scipy import ndimage
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from tests.app.calls import as_json, as_npz, dense, location, ok, refused, solve, submit

RNG = np.random.default_rng(1215)
DOSE, HOURS = RNG.normal(size=60), RNG.uniform(1, 9, 60)
SITE = RNG.choice(["east", "north", "west"], 60)
COUNTS = RNG.poisson(HOURS * np.exp(0.5 * DOSE))
STATE = np.where(DOSE + RNG.normal(size=60) > 0, "well", "ill")
KERNEL, IMAGE = np.array([[1.0, 3, 0], [0, 2, 1]]), RNG.random((4, 5))
BLURRED = {"X": {"kernel": KERNEL.tolist(), "shape": [4, 5]}, "y": IMAGE.ravel().tolist()}


def table(**columns):
    return "\n".join(
        ",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]
    )


def store(client, content, **query):
    response = client.post("/v1/datasets", content=content, params=query)
    assert response.is_success, response.text
    return response.json()


def test_a_rate_is_fitted_and_predicted_with_its_exposure(client):
    data = store(client, table(dose=DOSE, log_hours=np.log(HOURS), y=COUNTS), offset="log_hours")
    assert (data["offset"], data["feature_names"]) == ("log_hours", ["dose"])
    fit = solve(client, data["id"], loss="poisson", l1=0)
    rates = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    rates.fit(DOSE[:, None], COUNTS / HOURS, sample_weight=HOURS)
    url = f"{location(fit)}/predict"
    answer = ok(client.post(url, json=[{"dose": 1, "log_hours": np.log(3)}]))
    assert answer["predictions"] == pytest.approx(3 * rates.predict([[1]]))
    refused(client.post(url, json=[{"dose": 1}]), 422, "'log_hours', which the new rows lack")


def test_words_need_a_stated_loss_and_the_last_is_the_event(client):
    data = store(client, table(dose=DOSE, y=STATE))
    assert ok(client.get(f"/v1/datasets/{data['id']}"))["classes"] == ["ill", "well"]
    for spec in ({}, {"loss": "poisson"}):
        refused(submit(client, data["id"], **spec), 422, "the probability of 'well'")
    result = solve(client, data["id"], loss="logistic", l2=1)["result"]
    expected = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(DOSE[:, None], STATE)
    assert result["event"] == "well"
    assert result["model"]["coef"]["values"] == pytest.approx(expected.coef_[0])
    line = solve(client, data["id"], loss="squared", l1=0)["result"]["model"]["coef"]["values"]
    assert line == pytest.approx(np.polyfit(DOSE, STATE == "well", 1)[:1])


@pytest.mark.parametrize(
    ("loss", "y", "word"),
    [
        ("logistic", [0, 1, 2], "the target has 3 different"),
        ("logistic", [1, 1, 1], "one class alone"),
        ("poisson", [1, -1, 2], "the target is -1 in row 1"),
    ],
)
def test_a_target_that_does_not_suit_the_loss_is_refused_at_once(client, loss, y, word):
    inline = as_json([[1], [2], [4]], y)
    refused(submit(client, inline, loss=loss, l2=1), 422, word)
    stored = client.post("/v1/datasets", json=inline).json()["id"]
    refused(submit(client, stored, loss=loss, l2=1), 422, word)


def test_each_way_to_group_a_text_column_gives_one_model(client):
    y = DOSE + (SITE == "west")
    data = store(client, table(dose=DOSE, site=SITE, y=y))["id"]
    alone, *grouped = (
        dense(solve(client, data, l1=3, groups=groups, warm_start=False)["result"]["model"], 4)
        for groups in (None, [0, 1, 1, 1], "categories", {"site": "place"})
    )
    assert not alone.all()
    assert grouped[0].all()
    np.testing.assert_allclose(grouped[1:], [grouped[0]] * 2, rtol=1e-8)
    refused(submit(client, data, groups={"sight": 1}), 422, "'sight', which is not a feature")
    refused(submit(client, data, groups="categories", polynomial_degree=2), 422, "no meaning")
    refused(submit(client, groups="categories"), 422, "has none")


def test_a_convolution_is_the_matrix_that_scipy_applies(client):
    weights = np.linspace(1, 2, 20).reshape(4, 5)
    data = store(client, as_npz(kernel=KERNEL, y=IMAGE, boundary="wrap", weights=weights))
    assert data["convolution"] == {"shape": [4, 5], "kernel_shape": [2, 3], "boundary": "wrap"}
    for dataset, mode, w in [(data["id"], "wrap", weights.ravel()), (BLURRED, "reflect", 1.0)]:
        units = np.eye(20).reshape(20, 4, 5)
        transposed = np.array([ndimage.convolve(unit, KERNEL, mode=mode).ravel() for unit in units])
        gram = transposed * w @ transposed.T + 0.5 * np.eye(20)
        fit = solve(client, dataset, l2=0.5, fit_intercept=False)
        expected = np.linalg.solve(gram, transposed * w @ IMAGE.ravel())
        np.testing.assert_allclose(dense(fit["result"]["model"], 20), expected, atol=1e-8)
    refused(submit(client, BLURRED, l2=1, polynomial_degree=2), 422, "a convolution has none")
    refused(submit(client, BLURRED, l2=1, image_shape=[5, 4]), 422, "image is [4, 5]")


def test_a_megapixel_is_admitted_within_a_gigabyte_and_its_long_path_is_not(start_api):
    client = start_api(max_job_memory_bytes=10**9).client
    data = store(client, as_npz(kernel=np.ones((15, 15)), y=np.ones((1024, 1024), np.uint8)))["id"]
    ok(submit(client, data, l2=0.01, nonnegative=True, tikhonov="gradient"), 202)
    ok(submit(client, data, l1_ratio=0, select={"rule": "noise", "sd": 0.1}), 202)
    refused(submit(client, data, l1_ratio=0), 422, "max_job_memory_bytes", "fewer points")


def test_each_ratio_counts_towards_the_limit_on_points(client):
    spec = {"l1_ratio": [0.2, 0.5, 1], "path": {"points": 400}, "cv": {"folds": 2}}
    refused(submit(client, **spec), 422, "3 ratios of 400 points", "max_path_points")
