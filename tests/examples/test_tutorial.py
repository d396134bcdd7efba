"""docs/tutorial.md runs as printed on the Ames table, and what it says of the results is true."""

import json
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest

import ssnfit
from tests.examples.test_examples import ROOT, require, shell

PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def printed(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


@pytest.mark.filterwarnings("ignore:Filled", "ignore:Values that the fit never saw")
def test_both_halves_give_the_model_that_the_page_describes(
    data_dir, service, tmp_path, monkeypatch
):
    require("curl")
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for name in ("ames_train.csv", "ames_test.csv"):
        (tmp_path / name).symlink_to((data_dir / name).resolve())

    done = shell(printed("sh"), service, tmp_path, key="")
    assert done.returncode == 0, done.stderr
    assert printed("text") in done.stdout
    dataset, fit, scores = (
        json.loads((tmp_path / f"{name}.json").read_text()) for name in ("dataset", "fit", "scores")
    )
    assert f"{dataset['n_samples']:,} rows and {dataset['n_features']} features" in PAGE
    assert fit["result"]["converged"] and not fit["result"]["warnings"]
    assert fit["result"]["model"]["nnz"] == pytest.approx(40, abs=8)
    assert (scores["rmse"], scores["r_squared"]) == pytest.approx((25_000, 0.89), rel=0.02)
    report = (tmp_path / "report.html").read_text("utf-8")
    for part in ("Coefficients", "Notes", "Coefficient paths", "Cross-validation", "Certificate"):
        assert f"| {part} |" in PAGE and re.search(rf"<h\d[^>]*>{part}", report), part

    exec(printed("python"), made := {})
    assert made["coefficients"]["GrLivArea"] == pytest.approx(44, abs=2)
    assert made["scores"].rmse == pytest.approx(scores["rmse"])
    np.testing.assert_allclose(made["prices"], pd.read_csv("prices.csv").SalePrice, rtol=1e-6)
    downloaded = ssnfit.load_model("model.json")
    found = downloaded.predict(pd.read_csv("ames_test.csv"), missing="fill")
    np.testing.assert_allclose(found, made["prices"], rtol=1e-6)
