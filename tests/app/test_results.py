"""Points, downloads and predictions."""

import csv
import io

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from tests.app.calls import as_csr, as_json, as_npz, dense, location, ok, refused, regression, solve

X, Y = regression(400, columns=4)
NAMES = ["age", "=1+1", 'say "a,b"', "-dose"]
L2 = [100, 10, 1]
NEW = regression(401, rows=3, columns=4)[0]


def table(names, rows):
    text = io.StringIO()
    csv.writer(text).writerows([names, *np.asarray(rows).tolist()])
    return text.getvalue()


@pytest.fixture(scope="module")
def path(client):
    return location(solve(client, as_json(X, Y, feature_names=NAMES), l2=L2, warm_start=False))


def test_a_point_has_its_coefficients_and_trace(client, path):
    point = ok(client.get(f"{path}/points/1"))
    np.testing.assert_allclose(dense(point, 4), Ridge(10).fit(X, Y).coef_)
    assert (point["index"], point["warm_start"], point["coef"]["names"]) == (1, "path", NAMES)
    assert len(point["trace"]) == point["iterations"] > 0
    assert point["trace"][0].keys() >= {"residual", "step"}


@pytest.mark.parametrize("index", [3, -1, 10**30])
def test_a_point_beyond_the_path(client, path, index):
    refused(client.get(f"{path}/points/{index}"), 404, "0 to 2")


def test_csv_has_every_point_and_no_formula(client, path):
    response = client.get(f"{path}/coefficients")
    assert response.headers["content-type"].startswith("text/csv")
    lines = list(csv.DictReader(io.StringIO(response.text)))
    for index, l2 in enumerate(L2):
        own = [line for line in lines if (line["point"], float(line["l2"])) == (str(index), l2)]
        expected = Ridge(l2).fit(X, Y)
        assert [line["name"] for line in own] == ["(intercept)", "age", "'=1+1", NAMES[2], "'-dose"]
        assert [line["feature"] for line in own] == ["", "0", "1", "2", "3"]
        values = [float(line["coefficient"]) for line in own]
        np.testing.assert_allclose(values, [expected.intercept_, *expected.coef_])


def test_npz_opens_in_scipy_and_numpy(client, path):
    content = client.get(f"{path}/coefficients", params={"format": "npz"}).content
    expected = [Ridge(l2).fit(X, Y) for l2 in L2]
    coef = sparse.load_npz(io.BytesIO(content))
    np.testing.assert_allclose(coef.toarray(), [model.coef_ for model in expected])
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    np.testing.assert_allclose(arrays["intercept"], [model.intercept_ for model in expected])
    assert (arrays["l2"].tolist(), arrays["names"].tolist()) == (L2, NAMES)


def test_an_unknown_download_format(client, path):
    refused(client.get(f"{path}/coefficients?format=xml"), 422, "format", "npz")


@pytest.mark.parametrize(
    "request_parts",
    [
        {"json": {"X": NEW.tolist()}},
        {"json": {"X": as_csr(sparse.csr_array(NEW))}},
        {"json": {"X": [dict(zip(NAMES[::-1], row[::-1], strict=True)) for row in NEW.tolist()]}},
        {"content": table(["extra", *NAMES[::-1]], np.c_[[7, 8, 9], NEW[:, ::-1]])},
        {"files": {"file": ("new.csv", table(NAMES, NEW))}},
        {"content": as_npz(X=NEW)},
    ],
    ids=["rows", "sparse", "records", "csv in another order", "multipart", "npz"],
)
def test_predict_takes_any_format(client, path, request_parts):
    answer = ok(client.post(f"{path}/predict", **request_parts))
    np.testing.assert_allclose(answer["predictions"], Ridge(1).fit(X, Y).predict(NEW))


def test_predict_at_the_first_point(client, path):
    answer = ok(client.post(f"{path}/predict?point=0", json={"X": NEW.tolist()}))
    np.testing.assert_allclose(answer["predictions"], Ridge(100).fit(X, Y).predict(NEW))


def test_predict_applies_the_expansion(client):
    fit = location(solve(client, as_json(X, Y), l2=1, polynomial_degree=3))
    expected = make_pipeline(PolynomialFeatures(3, include_bias=False), Ridge(1)).fit(X, Y)
    answer = ok(client.post(f"{fit}/predict", json={"X": NEW.tolist()}))
    np.testing.assert_allclose(answer["predictions"], expected.predict(NEW), rtol=1e-6)
    huge = {"X": [[1] * 4, [1e140] * 4]}
    refused(client.post(f"{fit}/predict", json=huge), 422, "row 1")


def test_predict_applies_the_coding_of_text(client):
    text = "colour,size,y\nred,1,11\nblue,1,1\nred,2,12\nblue,3,3\n"
    fit = location(solve(client, client.post("/v1/datasets", content=text).json()["id"], l2=0))
    answer = ok(client.post(f"{fit}/predict", content="size,colour\n5,red\n5,blue\n"))
    assert answer["predictions"] == pytest.approx([15, 5])
    refused(client.post(f"{fit}/predict", content="size,colour\n5,green\n"), 422, "green")


@pytest.mark.parametrize(
    ("query", "body", "status", "word"),
    [
        ("", '{"X": [[1, 2]]}', 422, "takes 4"),
        ("", '{"X": [[1, 2, NaN, 4]]}', 422, "NaN"),
        ("", "age,height\n1,2\n", 422, "-dose"),
        ("?point=3", '{"X": [[1, 2, 3, 4]]}', 404, "0 to 2"),
        ("?piont=1", '{"X": [[1, 2, 3, 4]]}', 422, "did you mean point"),
        ("?target_index=0", '{"X": [[1, 2, 3, 4]]}', 422, "one target"),
    ],
)
def test_predict_refuses(client, path, query, body, status, word):
    refused(client.post(f"{path}/predict{query}", content=body), status, word)
