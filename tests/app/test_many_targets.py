import csv
import io

import numpy as np
import pytest
from scipy import optimize, sparse

from tests.app.calls import as_json, dense, location, ok, refused, solve

_rng = np.random.default_rng(402)
A, B = _rng.uniform(size=(20, 6)), _rng.uniform(size=(20, 2500))


@pytest.fixture(scope="module")
def fit(client):
    data = as_json(A, B, target_names=[f"@voxel{k}" for k in range(2500)])
    return solve(client, data, l1=0, nonnegative=True, fit_intercept=False)


@pytest.fixture(scope="module")
def expected():
    return np.array([optimize.nnls(A, b)[0] for b in B.T])


def test_a_poll_stays_small(fit):
    result = fit["result"]
    assert (result["points"], result["model"], result["converged"]) == ([], None, True)
    assert result["targets"]["count"] == result["targets"]["n_converged"] == 2500


def test_pages_cover_each_target_once(client, fit, expected):
    pages = [ok(client.get(f"{location(fit)}/targets?limit=1000"))]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(ok(client.get(f"{location(fit)}/targets?limit=1000&cursor={cursor}")))
    targets = [target for page in pages for target in page["items"]]
    assert [len(page["items"]) for page in pages] == [1000, 1000, 500]
    assert max(target["kkt_relative"] for target in targets) <= 1e-10
    np.testing.assert_allclose([dense(target, 6) for target in targets], expected, atol=1e-8)


def test_one_target(client, fit, expected):
    target = ok(client.get(f"{location(fit)}/targets/1234"))
    assert (target["index"], target["name"]) == (1234, "@voxel1234")
    np.testing.assert_allclose(dense(target, 6), expected[1234], atol=1e-8)
    refused(client.get(f"{location(fit)}/targets/2500"), 404, "0 to 2499")
    refused(client.get(f"{location(fit)}/points/0"), 404, "targets")


def test_bulk_downloads(client, fit, expected):
    content = client.get(f"{location(fit)}/coefficients?format=npz").content
    np.testing.assert_allclose(sparse.load_npz(io.BytesIO(content)).toarray(), expected, atol=1e-8)
    from_csv = np.zeros_like(expected)
    for line in csv.DictReader(io.StringIO(client.get(f"{location(fit)}/coefficients").text)):
        assert line["target_name"] == f"'@voxel{line['target']}"
        if line["feature"]:
            from_csv[int(line["target"]), int(line["feature"])] = line["coefficient"]
    np.testing.assert_allclose(from_csv, expected, atol=1e-8)


def test_predict(client, fit, expected):
    rows = np.r_[A, A, A]
    url, body = f"{location(fit)}/predict", {"X": rows.tolist()}
    every = ok(client.post(url, json=body))["predictions"]
    np.testing.assert_allclose(every, rows @ expected.T, atol=1e-7)
    one = ok(client.post(f"{url}?target_index=7", json=body))["predictions"]
    np.testing.assert_allclose(one, rows @ expected[7], atol=1e-7)
    refused(client.post(f"{url}?point=0", json=body), 422, "target_index")
