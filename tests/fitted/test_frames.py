"""Frames with text, categories and gaps in the library; a model's summary and plots."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import Ridge

import ssnfit
from ssnfit.app.cli.main import main
from tests.fitted.elsewhere import CITY, in_databases, in_javascript, people, same

pytestmark = pytest.mark.filterwarnings("ignore:Filled")
KINDS = {
    "pandas": lambda frame: frame,
    "categories": lambda frame: frame.astype({CITY: "category", "age": "Float64"}),
    "objects": lambda frame: frame.astype(object).set_axis(frame.index * 2 + 7),
    "arrow": pa.Table.from_pandas,
    "polars": lambda frame: pl.from_pandas(frame).cast({CITY: pl.Categorical}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_is_coded_as_by_hand(kind):
    (frame, y, _), (new, *_) = people(1), people(2)

    def by_hand(rows):
        filled = rows.fillna({"age": frame.age.median(), CITY: "(missing)"})
        return pd.get_dummies(filled, prefix_sep="=").astype(float)

    model = ssnfit.fit(KINDS[kind](frame), y, l1=0, l2=2, missing="fill")
    expected = Ridge(2).fit(by_hand(frame), y).predict(by_hand(new))
    assert sorted(model.feature_names) == sorted(by_hand(frame))
    restored = pickle.loads(pickle.dumps(model))
    for rows in (
        KINDS[kind](new.iloc[:, ::-1]),
        new.to_numpy(),
        by_hand(new)[list(model.feature_names)],
    ):
        np.testing.assert_allclose(restored.predict(rows, missing="fill"), expected, atol=1e-9)


def test_the_shell_makes_the_same_model_and_predicts_with_the_librarys(tmp_path, capsysbinary):
    frame, eta, rng = people(3)
    frame["repaid"] = np.where(eta > rng.logistic(size=120), "yes", "no")
    frame.insert(0, "id", [f"={at}" for at in range(120)])
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    options = {"loss": "logistic", "l1": 1, "missing": "fill", "drop": "id", "groups": "categories"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    saved = tmp_path / "shell.json"
    assert (
        main(["fit", str(data), "--target=repaid", *flags, "--no-standardize", f"--save={saved}"])
        == 0
    )
    model, of_shell = ssnfit.fit(frame, "repaid", **options), ssnfit.load_model(saved)
    assert of_shell.feature_names == model.feature_names
    np.testing.assert_allclose(of_shell.coef, model.coef, atol=1e-9)

    model.save(saved)
    both = [str(saved), str(data), "--missing=fill"]
    for name, read in ("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet):
        assert main(["predict", *both, "-o", str(tmp_path / name)]) == 0
        found = read(tmp_path / name)
        same(found.repaid, model.predict(frame, missing="fill"))
        assert found.id[5] == {"out.csv": "'=5", "out.parquet": "=5"}[name]
    capsysbinary.readouterr()
    assert main(["score", *both]) == 0
    assert f"{model.score(frame, missing='fill').auc:.6g}".encode() in capsysbinary.readouterr().out
    assert main(["predict", *both, "-o", str(saved)]) == main(["predict", *both[1::-1]]) == 2
    assert b"is no model file" in capsysbinary.readouterr().err


def test_dropped_rows_take_their_weights_and_folds_with_them():
    frame, y, rng = people(4)
    y = np.where(np.arange(120) == 5, np.nan, y + rng.normal(size=120))
    weights, folds = rng.uniform(1, 2, 120), np.arange(120) % 3
    kept = frame.notna().all(axis=1).to_numpy() & ~np.isnan(y)
    path, expected = (
        ssnfit.fit_path(
            frame[rows], y[rows], weights=weights[rows], cv={"fold_ids": folds[rows]}, **options
        )
        for rows, options in [
            (slice(None), {"missing": "drop", "l1": [9, 1]}),
            (kept, {"l1": [9, 1]}),
        ]
    )
    same(path.cv.mean_error, expected.cv.mean_error)
    assert any(f"Dropped {(~kept).sum()} of 120" in text for text in path.findings)


def test_the_options_of_a_file_code_a_frame_and_hold_for_its_new_rows(tmp_path):
    frame, y, _ = people(7, gaps=False)
    y = np.where(frame.index == 8, 5, y)
    frame.loc[3, "age"] = 5
    options = {"na_values": [5], "baseline": {CITY: "Oslo"}, "categorical": "select"}
    model = ssnfit.fit(frame, y, l1=0.01, missing="drop", **options)
    assert f"{CITY}=Oslo" not in model.feature_names and "select=-2" in model.feature_names
    complete = ~frame.index.isin([3, 8])
    expected = model.predict(frame[complete])
    with pytest.warns(UserWarning, match="Left out 2 rows"):
        same(model.score(frame, y, missing="drop").r_squared, model.r_squared)
    with pytest.warns(UserWarning, match="oslo"):
        same(model.predict(frame[complete].replace("Oslo", "oslo"), match_levels=True), expected)
    for found in in_databases(model.to_sql(), frame.astype({"select": float})):
        same(found.prediction[complete], expected)
        assert np.isnan(found.prediction[3])
    model.save(tmp_path / "model.json")
    same(in_javascript(tmp_path / "model.json", frame[complete], tmp_path), expected)


def test_bins_are_named_as_pandas_shows_them():
    frame = pd.DataFrame({"age": pd.cut([10, 30, 35, 15], [0, 20, 40])})
    model = ssnfit.fit(frame, [1, 2, 2, 1], l1=0.1, categorical="age")
    assert model.feature_names == ("age=(0, 20]", "age=(20, 40]")


def test_an_array_with_gaps_is_filled_with_the_fitted_medians():
    X = np.array([[1, 0], [2, 1], [np.nan, 0], [9, 1]])
    model = ssnfit.fit(X, [1, 2, 2, 9], l1=0, l2=1, missing="fill")
    assert model.feature_names is None
    same(model.predict([[np.nan, 1]], missing="fill"), model.predict([[2, 1]]))


def test_refusals_name_the_librarys_own_options():
    frame, y, _ = people(5)
    with pytest.raises(ssnfit.InputError, match=r"'age'.*Suggested: missing='fill'$"):
        ssnfit.fit(frame, y)
    with pytest.raises(ssnfit.InputError, match='missing="fill"'):
        ssnfit.fit(frame[["age"]], y)
    model = ssnfit.fit(frame, y, l1=1, missing="drop")
    with pytest.raises(ssnfit.InputError, match="'Lima'"):
        model.predict(frame.dropna().assign(**{CITY: "Lima"}))
    with pytest.raises(ssnfit.InputError, match="no class"):
        model.predict(frame, type="class")


def test_numbers_need_none_of_the_readers():
    code = "import sys, ssnfit; print(ssnfit.fit([[1], [2]], [1, 2], l1=0.1).score([[1]], [1]))"
    check = "; assert not {'pyarrow', 'pydantic', 'matplotlib'} & set(sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code + check], check=True, env=os.environ | {"SSNFIT_KERNELS": "off"}
    )


def test_a_path_prints_and_plots_its_model():
    frame, y, rng = people(6, gaps=False)
    frame = frame.rename(columns={"age": "$ a $_"}).assign(price=y + rng.normal(size=120))
    path = ssnfit.fit_path(frame, "price", path={"points": 6}, cv={"folds": 2})
    assert f"Point {path.model.index} of a path of 6" in str(path)
    lines = [line.split() for line in str(path.model).splitlines()]
    assert lines[0][:3] == ["Model", "of", "price,"]
    assert ["$", "a", "$_", f"{path.model.coef[0]:.6g}"] in lines

    figure = Figure()
    top, bottom = figure.subplots(2)
    assert path.plot([top, bottom]) is figure
    figure.draw_without_rendering()
    same(bottom.lines[0].get_ydata(), path.cv.mean_error)
    assert "$ a $_" in [text.get_text() for text in top.get_legend().get_texts()]
    drawn = {tuple(line.get_ydata()) for line in top.lines}
    assert tuple(point.coef[0] for point in path) in drawn
