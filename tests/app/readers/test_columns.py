import numpy as np
import pandas as pd
import pytest

from tests.app.readers.samples import CLEAN, as_csv, dense, read, refusal

TABLE = "Age,w,v1,v2,note\n31,1,10,20,a\n45,2,11,21,b\n52,0,12,22,a\n"


def column_of(values):
    return as_csv([["c", "y"], *([f'"{value}"', i + 0.5] for i, value in enumerate(values))])


@pytest.mark.parametrize("target", ["v1", "V1", " v1 ", "3", "-3"])
def test_a_target_by_name_or_position(target):
    result = read(TABLE, target=target, weights="w", drop="note,v2")
    assert result.dataset.y.tolist() == [10, 11, 12]
    assert result.dataset.weights.tolist() == [1, 2, 0]
    assert (result.dataset.feature_names, dense(result.dataset.X)) == (["Age"], [[31], [45], [52]])
    assert (result.reading.target, result.reading.dropped_columns) == (["v1"], ["note", "v2"])


@pytest.mark.parametrize("target", [["v1", "v2"], "v1,v2", "v*"])
def test_several_targets(target):
    dataset = read(TABLE, target=target).dataset
    assert (dataset.target_names, dataset.y.tolist()) == (
        ["v1", "v2"],
        [[10, 20], [11, 21], [12, 22]],
    )


def test_the_exact_name_wins():
    assert read('Y,y,"a,b",2\n1,2,3,4\n5,6,7,8\n', target="y").dataset.y.tolist() == [2, 6]
    assert read('Y,y,"a,b",2\n1,2,3,4\n5,6,7,8\n', target="a,b").dataset.y.tolist() == [3, 7]
    assert read('Y,y,"a,b",2\n1,2,3,4\n5,6,7,8\n', target="2").dataset.y.tolist() == [4, 8]
    assert "fits columns 1, 2" in str(refusal("AB,ab,c\n1,2,3\n", target="Ab"))


def test_the_target_is_never_guessed():
    error = refusal(TABLE)
    assert (error.parameter, error.columns) == ("target", ["Age", "w", "v1", "v2", "note"])
    assert "Did you mean 'note'?" in str(refusal(TABLE, target="notes"))


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (TABLE, {"target": "v1", "drop": "v1"}, "both `target` and `drop`"),
        (TABLE, {"target": "v1,note"}, "'a' in row 1 (line 2), which is not a number"),
        (TABLE, {"target": "v1", "drop": "nope"}, "`drop` names 'nope'"),
        ("y\n1\n2\n", {}, "No feature is left"),
        ("a,a,y\n1,2,3\n", {}, "2 columns are named 'a'"),
        ("c,c=u,y\nu,1,3\nu,2,4\n", {}, "2 columns are named 'c=u'"),
        ("a,w,y\n1,1,3\n2,-1,4\n", {"weights": "w"}, "-1 in row 2 (line 3)"),
        ("a,w,y\n1,0,3\n2,0,4\n", {"weights": "w"}, "above zero"),
        ("a,y\n1,2\n1e999,3\n", {"missing": "drop"}, "'1e999' in row 2 (line 3)"),
        ("a,b,y\n1,,2\n3,NA,4\n", {"missing": "drop"}, "Column 'b' has no values"),
        ("a,b,y\n1,,2\n,3,4\n", {"missing": "drop"}, "Every row has a missing value"),
    ],
)
def test_refusals_name_the_cause(content, options, words):
    assert words in str(refusal(content, **options))


def test_a_bad_value_in_one_of_several_targets_is_placed():
    error = refusal("x,a,b,c\n1,1,1,1\n2,2,2,NaN\n", target="a,b,c")
    assert "Column 'c' has 'NaN' in row 2" in str(error)


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "#DIV/0!", "-", "?"])
def test_missing_values_are_refused_or_dropped(cell):
    content = CLEAN.replace("0.25", cell)
    error = refusal(content)
    assert error.parameter == "missing"
    assert "Column 'dose'" in str(error)
    assert "row 2 (line 3)" in str(error)
    result = read(content, missing="drop")
    assert (result.dataset.y.tolist(), result.reading.dropped_rows) == ([2.5, 3, 4.75], 1)
    assert read(content, drop="dose").dataset.n_samples == 4


def test_dropping_rows_is_like_never_having_them():
    dropped = read(CLEAN + "40,,Oslo,1\n41,2,,1\n", missing="drop")
    assert dropped.dataset.content_id() == read(CLEAN).dataset.content_id()
    assert dropped.warnings == [
        "Dropped 2 of 6 rows for missing values. They are in 'dose' (1), 'city' (1)."
    ]


@pytest.mark.parametrize("row", [1, 700])
@pytest.mark.parametrize("cell", ["about 3", "1O", "3..1", "<0.1", "0x10", "1_000", "TRUE"])
def test_one_bad_cell_never_makes_a_column_categorical(row, cell):
    values = [str(i % 3) for i in range(700)]
    values[row - 1] = cell
    assert f"'c' has {cell!r} in row {row} " in str(refusal(column_of(values), missing="drop"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["P001", "P002", "P003", "P004"], "identifiers"),
        ([f"visit-{i // 3 * 2 + i % 2}" for i in range(90)], "identifiers"),
        (["2024-01-05", "2024-01-06"] * 2, "dates"),
        (["5/1/2024", "6/1/2024"] * 2, "dates"),
        (["05.01.24", "06.01.24"] * 2, "dates"),
        (["2024-01-05T10:00:00Z"] * 3, "dates"),
        (["Jan 5, 2024", "5-Feb"] * 2, "dates"),
        (["2024-01", "2024Q2"] * 2, "dates"),
        (["9:30", "10:00"] * 2, "times"),
        (["$1,200.50", "€3"] * 2, "symbol"),
        (["12 kg", "15 lb"] * 2, "unit"),
        (["5k", "1.5M"] * 2, "unit"),
        (["1", "2", "X", "1"], "not a number"),
    ],
)
def test_text_that_is_not_categories_needs_a_decision(values, words):
    assert words in str(refusal(column_of(values)))
    assert "'c'" in str(refusal(column_of(values)))
    assert read(column_of(values), categorical="c").reading.categorical == {
        "c": sorted(set(values))
    }


@pytest.mark.parametrize(
    "values",
    [
        ["None", "low"],
        ["+", "-"],
        ["1st", "2nd"],
        ["18-25", "26-40"],
        ["T1", "T2"],
        ["May", "June"],
        ["1Story", "2Story"],
        ["1A", "2B"],
        ["(1)", "(a)"],
    ],
)
def test_ordinary_categories(values):
    dataset = read(column_of(values * 2), missing="drop").dataset
    assert (dataset.coding.categories, dataset.n_samples) == ({"c": sorted(values)}, 4)


def test_declared_categories_keep_their_spelling():
    values = ["01", "1", "1.10", "1.1", "NA"]
    dataset = read(column_of(values), categorical="c").dataset
    assert dataset.feature_names == [f"c={value}" for value in sorted(values)]
    assert dense(dataset.X) == [[float(a == b) for b in sorted(values)] for a in values]


def test_true_and_false_are_one_and_zero():
    dataset = read("flag,y\nTRUE,false\nFalse,true\n").dataset
    assert (dataset.feature_names, dense(dataset.X), dataset.y.tolist()) == (
        ["flag"],
        [[1], [0]],
        [0, 1],
    )


def test_a_long_column_of_identifiers():
    content = column_of([f"id {i}" for i in range(400)]).replace("\n", ",1\n")
    assert "400 different values" in str(refusal(content))
    assert read(content, drop="c").dataset.X.shape == (400, 1)


@pytest.mark.parametrize("seed", range(12))
def test_indicators_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(60, 7)), columns=rng.permutation(list("abcdefy")))
    for name in "abc"[: seed % 4]:
        frame[name] = [f"v{level}" for level in rng.integers(rng.choice([2, 3, 20]), size=60)]
    frame.loc[rng.integers(60, size=seed % 3), "d"] = np.nan
    dataset = read(frame.to_csv().replace("\n", "\n\n", seed), missing="drop", drop="e").dataset
    expected = pd.get_dummies(frame.dropna().drop(columns=["y", "e"]), prefix_sep="=", dtype=float)
    assert sorted(dataset.feature_names) == sorted(expected)
    assert dense(dataset.X) == expected[dataset.feature_names].to_numpy().tolist()
    assert dataset.y.tolist() == frame.dropna()["y"].tolist()


def test_many_indicators_are_stored_sparse():
    levels = np.arange(300) % 50
    X = read(column_of([f"s{level:02}" for level in levels])).dataset.X
    assert (X.format, X.indices.dtype, X.nnz) == ("csc", np.int32, 300)
    assert dense(X) == np.eye(50)[levels].tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("patient_id,a,y\n1,5,1\n2,5,2\n3,6,2\n", "looks like identifiers"),
        ("a,n,y\n" + "".join(f"0.5,{i},1\n" for i in range(7, 19)), "'n' looks like identifiers"),
        ("c,y\nNew York,1\nNew_York,2\nNew York,3\n", "'New York', 'New_York'"),
        ("a,y\n(2),1\n3,2\n", "read as negative in 'a'"),
        ("sex,y\nmale,1\nMale,2\nmale,3\n", "letter case"),
        (",a,y\nr1,1,2\nr2,3,4\nTotal,4,6\n", "labelled 'Total'"),
    ],
)
def test_likely_mistakes_get_a_warning(content, words):
    assert any(words in warning for warning in read(content).warnings)


def test_signs_and_decimal_points_are_no_mere_punctuation():
    assert read(column_of(["A+", "A-", "A", "v1.5", "v15"] * 2)).warnings == []


def test_accounting_negatives_with_either_mark():
    assert dense(read("a;y\n(1.234,5);0,5\n7,25-;1\n").dataset.X) == [[-1234.5], [-7.25]]
    assert refusal('a,y\n"(1,234)",1\n5,2\n').parameter == "decimal"


def test_a_wide_table():
    values = np.random.default_rng(0).integers(1000, size=(3, 20_000)) / 8
    names = [f"gene{j}" for j in range(values.shape[1])]
    rows = [[f"s{i}", *row, i] for i, row in enumerate(values.tolist())]
    dataset = read(as_csv([["", *names, "y"], *rows], "\t")).dataset
    assert (dataset.feature_names, dense(dataset.X)) == (names, values.tolist())
