"""The model's file. Never edit those in files/: every later release must read them."""

import json
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ssnfit
from tests.fitted.elsewhere import FILES, same

SAMPLE = FILES / "model-1.json"
ROWS = pd.DataFrame({"city": ["Lima", "Oslo", "Oslo"], "age": [20, 50, None], "base": [0, 1, -1]})


def changed(folder, *path, to):
    content = json.loads(SAMPLE.read_text())
    parent = reduce(getitem, path[:-1], content)
    if to is ...:
        del parent[path[-1]]
    else:
        parent[path[-1]] = to
    (folder / "model.json").write_text(json.dumps(content))
    return folder / "model.json"


def test_the_stored_sample_predicts_as_worked_by_hand_and_is_written_again(tmp_path):
    model = ssnfit.load_model(SAMPLE)
    with pytest.warns(UserWarning, match="Filled 1") as caught:
        same(model.predict(ROWS, missing="fill"), expit([-0.75, 2.5, -0.1]))
    assert caught[0].filename == __file__
    with pytest.raises(ssnfit.InputError, match="fitted with the offset 'base'"):
        model.predict(ROWS[:2].drop(columns="base"))
    model.save(tmp_path / "again.json")
    again, stored = (json.loads(path.read_text()) for path in (tmp_path / "again.json", SAMPLE))
    assert again.items() >= stored.items()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "version 2.*upgrade"),
        (["format"], ..., "no model file"),
        (["coding", "offset"], ..., "lacks coding.offset"),
        (["link"], "log", "has the link logit"),
        (["outputs", 0, "coefficients", 1], np.nan, r"outputs\[0\].coefficients\[1\] .* finite"),
        (["outputs", 0, "coefficients"], [1], "as many coefficients as terms"),
        (["outputs", 0, "terms", 0], [3], r"the term \[3\]"),
        (["outputs", 0, "terms", 0], [2, 0], "a term twice"),
        (["coding", "categories", "city"], ["Oslo", "Lima"], "disagree"),
        (["polynomial_degree"], 10**9, "polynomial_degree"),
    ],
)
def test_damage_is_named(path, value, message, tmp_path):
    with pytest.raises(ssnfit.InputError, match=f"model.json .*{message}"):
        ssnfit.load_model(changed(tmp_path, *path, to=value))


@pytest.mark.parametrize(
    "content",
    [SAMPLE.read_bytes()[:-9], b"\x80\x04\x95", b"", b"[" * 10**5],
    ids=["cut", "pickle", "empty", "deep"],
)
def test_what_is_not_json_is_refused(content, tmp_path):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(ssnfit.InputError, match="not valid JSON"):
        ssnfit.load_model(tmp_path / "model.json")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_one_wrong_field_gives_a_model_or_a_clear_error(tmp_path):
    def places(value, path=()):
        if isinstance(value, dict | list):
            for key in value if isinstance(value, dict) else range(len(value)):
                yield (*path, key)
                yield from places(value[key], (*path, key))

    outcomes = set()
    for path in places(json.loads(SAMPLE.read_text())):
        for value in (..., None, -1, 10**400, "x", [], {}):
            try:
                model = ssnfit.load_model(changed(tmp_path, *path, to=value))
                outcomes.add(bool(str(model)) and model.predict(ROWS, missing="fill").shape)
            except ssnfit.InputError:
                outcomes.add("refused")
    assert outcomes == {(3,), "refused"}
