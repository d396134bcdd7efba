"""Real tables over HTTP, from the upload to the predictions."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.app.calls import location, ok, refused, regression, solve, upload
from tests.app.readers.samples import FILES, as_xlsx, written
from tests.solver.reference import require_glmnet

# Codes the table by itself, and prints the least cross-validated error over the target's variance.
CV_GLMNET = """
args <- commandArgs(TRUE)
houses <- read.csv(args[1])
columns <- lapply(houses[setdiff(names(houses), c("Id", "SalePrice"))], function(v) {
  if (is.numeric(v)) return(replace(v, is.na(v), median(v, na.rm = TRUE)))
  model.matrix(~ 0 + addNA(factor(v), ifany = TRUE))
})
y <- houses$SalePrice
fit <- glmnet::cv.glmnet(do.call(cbind, columns), y, foldid = seq_along(y) %% 5 + 1)
cat(min(fit$cvm) / mean((y - mean(y))^2))
"""


def post(client, path, content, **params):
    return client.post(path, content=content, params=params)


def test_ames_from_one_error_to_predictions(client, data_dir):
    require_glmnet()
    train, test = data_dir / "ames_train.csv", data_dir / "ames_test.csv"
    response = post(client, "/v1/datasets", train.read_bytes(), target="SalePrice", drop="Id")
    problem = refused(response, 422, "'PoolQC' (1,453)", "`target=SalePrice&drop=Id&missing=fill`")
    assert len(problem["decisions"][0]["columns"]) == 19
    response = post(client, "/v1/datasets", train.read_bytes(), **problem["options"])
    dataset = response.raise_for_status().json()  # another test may have stored it
    folds = [row % 5 for row in range(1, 1461)]
    fit = solve(client, dataset["id"], standardize=True, cv={"fold_ids": folds})
    prices = pd.read_csv(train)["SalePrice"]
    unexplained = min(fit["result"]["cv"]["mean_error"]) / prices.var(ddof=0)
    theirs = float(subprocess.check_output(["Rscript", "-e", CV_GLMNET, train]))
    assert unexplained == pytest.approx(theirs, abs=0.02)

    path = f"{location(fit)}/predict"
    answer = ok(post(client, path, test.read_bytes(), missing="fill", id_column="auto"))
    assert answer["ids"] == [str(number) for number in range(1461, 2920)]
    assert len(answer["predictions"]) == 1459
    assert np.mean(answer["predictions"]) == pytest.approx(prices.mean(), rel=0.05)


@pytest.mark.parametrize("first_column", [0, 2])
def test_five_octane_spectra_give_five_predictions(client, data_dir, first_column):
    file = data_dir / "octane.xlsx"
    options = {"target": "Octane number", "drop": "Sample name"}
    dataset = post(client, "/v1/datasets", file.read_bytes(), **options).json()
    fit = solve(client, dataset["id"], standardize=True, alpha=0.01, l1_ratio=1)
    five = pd.read_excel(file, engine="calamine").head()
    spectra = five.iloc[:, first_column:]
    for content in (
        spectra.to_csv(index=False),
        as_xlsx(a=[list(spectra), *spectra.values.tolist()]),
    ):
        answer = ok(post(client, f"{location(fit)}/predict", content))
        assert answer["predictions"] == pytest.approx(list(five["Octane number"]), abs=0.7)


def test_a_fit_fills_gaps_after_its_dataset_is_gone(client):
    dataset = ok(post(client, "/v1/datasets", (FILES / "predict-train.csv").read_bytes()), 201)
    fit = solve(client, dataset["id"], l2=1)
    client.delete(f"/v1/datasets/{dataset['id']}")
    path, new = f"{location(fit)}/predict", (FILES / "predict-new.csv").read_bytes()
    assert refused(post(client, path, new), 422, "'C'", "'area'")["options"] == {"missing": "fill"}
    answer = ok(post(client, path, new, missing="fill"))
    by_hand = ok(client.post(path, json={"X": [[1, 0, 85], [0, 0, 90], [0, 1, 87.5]]}))
    assert answer["predictions"] == by_hand["predictions"]
    assert (len(answer["warnings"]), by_hand["warnings"]) == (2, [])


def test_a_part_named_y_also_reaches_a_process_of_its_own(client):
    X, y = regression(130, 20_000, 8)  # large enough to be spooled, beside a y that is not
    parts = {"y": ("y", json.dumps(y.tolist())), "file": ("X", written(savemat, {"X": X}))}
    answer = ok(client.post("/v1/datasets", files=parts), 201)
    assert (answer["id"], answer["reading"]["joined_by"]) == (upload(client, X, y), "position")


def test_a_matlab_file_that_crashes_its_parser_is_only_refused(client):
    content = bytearray((FILES / "table.mat").read_bytes())
    content[177] = 0x7F  # the type of X's values, which SciPy looks up unchecked
    refused(post(client, "/v1/datasets", bytes(content)), 422, "damaged")


def test_held_files_are_read_again_by_their_owner_alone(start_api):
    client = start_api(api_keys="first-long-key,second-long-key").client
    first, second = ({"Authorization": f"Bearer {n}-long-key"} for n in ("first", "second"))
    genes, y = ((FILES / f"genes-{name}.csv").read_bytes() for name in ("in-rows", "phenotype"))
    hold = {"hold": "a" * 32}
    files = {"file": ("X", genes), "y": ("y", y)}
    problem = refused(client.post("/v1/datasets", params=hold, files=files, headers=first), 422)
    again = {"params": hold | problem["options"]}
    refused(client.post("/v1/datasets", headers=second, **again), 404, "Send the file again")
    assert ok(client.post("/v1/datasets", headers=first, **again), 201)["n_samples"] == 5

    client.post("/v1/datasets", params={"hold": "b" * 32}, content=genes, headers=first)
    refused(client.post("/v1/datasets", headers=first, **again), 404)
