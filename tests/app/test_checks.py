"""The checks of a model over HTTP and in the shell, and real tables from their files to a model."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.app.calls import location, ok, refused, solve, submit
from tests.app.cli.conftest import fit  # noqa: F401

FILES = Path(__file__).parents[1] / "misleading"


def upload(client, content, **options):
    response = client.post("/v1/datasets", content=content, params=options)
    assert response.status_code in (200, 201), response.text
    return response.json()


def test_findings_stand_beside_the_warnings_and_name_the_files_columns(client):
    dataset = upload(client, (FILES / "leak.csv").read_bytes(), target="survived")["id"]
    result = solve(client, dataset, l1=1)["result"]
    assert [(each["code"], each["level"], each["columns"]) for each in result["findings"]] == [
        ("leak", "warning", ["alive"]),
        ("unsuited_loss", "warning", ["survived"]),
        ("not_unique", "notice", ["alive"]),
    ]
    assert result["warnings"] + result["notices"] == [
        each["message"] for each in result["findings"]
    ]
    stated = solve(client, dataset, l1=1, loss="squared")["result"]
    assert stated["warnings"] == result["warnings"][:1]


def test_an_exposure_at_the_fit_and_at_predict(client):
    content, spec = (FILES / "raw-exposure.csv").read_bytes(), {"loss": "poisson", "l1": 0}
    wrong = solve(client, upload(client, content, offset="years")["id"], **spec)["result"]
    assert [each["columns"] for each in wrong["findings"]] == [["years"]]
    right = solve(client, upload(client, content, exposure="years")["id"], **spec)
    assert right["result"]["model"]["coef"]["values"][0] == pytest.approx(0.43, abs=0.005)
    answer = ok(
        client.post(f"{location(right)}/predict", content="a,b,c,years\n0,0,0,1\n0,0,0,3\n")
    )
    rate = np.exp(right["result"]["model"]["intercept"])
    assert answer["predictions"] == pytest.approx([rate, 3 * rate])


def test_gaps_are_filled_at_predict_if_the_fit_filled_its_own(client):
    content = "x,c,y\n1,a,1\n?,b,2\n3,a,4\n5,b,4\n"
    dataset = upload(client, content, missing="fill", baseline="first")["id"]
    path = f"{location(solve(client, dataset, l1=0))}/predict"
    answer = ok(client.post(path, content="x,c\n,a\n3,a\n"))
    assert answer["predictions"][0] == answer["predictions"][1]
    problem = refused(client.post(path, content="x,c\n3,A\n"), 422, "'A' ('a')")
    matched = ok(client.post(path, content="x,c\n3,A\n", params=problem["options"]))
    assert matched["predictions"] == answer["predictions"][:1]


def test_rows_of_one_patient_are_held_out_together(client):
    """Each patient has an indicator and a level, which only a leak between folds can learn."""
    levels = np.random.default_rng(0).normal(size=12)
    rows = [
        f"p{at},p{at},{level + visit / 100}"
        for visit in range(5)
        for at, level in enumerate(levels)
    ]
    content, spec = "\n".join(["patient,who,y", *rows]), {"l2": [0.01], "cv": {"folds": 4}}
    shuffled = solve(client, upload(client, content, drop="patient")["id"], **spec)["result"]["cv"]
    dataset = upload(client, content, fold_column="patient")["id"]
    grouped = solve(client, dataset, **spec)["result"]["cv"]
    assert shuffled["mean_error"][0] < 0.01 < levels.var() < grouped["mean_error"][0]
    assert grouped["folds"] == 4
    each = solve(client, dataset, l2=[0.01], cv={"folds": 20})["result"]["cv"]
    assert each["mean_error"][0] == pytest.approx((12 / 11) ** 2 * levels.var(), rel=0.01)
    refused(submit(client, dataset, cv={"fold_ids": [0, 1] * 30}), 422, "fold_column")


def test_the_shell_has_one_name_for_a_column_and_one_term_for_an_indicator(fit, tmp_path):  # noqa: F811
    assert "column2 " in fit(FILES / "names.svm", "--l1", 1).out
    path = tmp_path / "table.csv"
    path.write_text("c,y\n" + "a,1\nb,4\n" * 3)
    out = fit(path, "--l2", 1e-9, "--polynomial-degree", 3, "--baseline", "first").out
    assert [line.split() for line in out.splitlines()[3:5]] == [["c=b", "3"], []]


def test_the_shells_advice_names_its_own_flags(fit, tmp_path):  # noqa: F811
    err = fit(FILES / "missing-code.csv", "--l1", 1).err
    assert err.count("Column 't'") == 1
    assert "--na-values=-999 --missing fill" in err
    (tmp_path / "one.csv").write_text("x,y\n1,2\n")
    assert "only one row" in fit(tmp_path / "one.csv").err
    assert "--folds" in fit(FILES / "two-blocks.csv", "--folds", 9).err


@pytest.mark.parametrize(
    ("name", "flags", "least"),
    [
        ("adult_train.csv.gz", "--target income", 0.42),
        ("credit.csv", "--target Status", 0.25),
        ("nki70.csv", "--target event --drop time --loss logistic", 0.4),
        (
            "motorins.csv",
            "--target Claims --exposure Insured --loss poisson --drop last --categorical 1,2,3,4",
            0.9,
        ),
    ],
)
def test_a_real_table_takes_at_most_one_error(fit, data_dir, name, flags, least):  # noqa: F811
    arguments = [data_dir / name, *flags.split(), "--standardize", "--alpha", 0.003, "--json"]
    run = fit(*arguments)
    if run.status:
        run = fit(*arguments, *shlex.split(run.err.rpartition("this: ")[2]))
    assert (run.status, run.json["result"]["warnings"]) == (0, [])
    assert run.json["result"]["model"]["deviance_explained"] > least
