"""Tables that were once misread, or whose errors advised throwing data away."""

import datetime
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlwt

from tests.app.readers.samples import (
    as_arrow,
    as_csv,
    as_npz,
    as_parquet,
    as_xlsx,
    dense,
    id_of,
    new_rows,
    read,
    refusal,
    written,
)


def case(name):
    return (Path(__file__).parents[2] / "misleading" / name).read_bytes()


def column(values):
    return as_csv([["c", "y"], *([f'"{value}"', row % 3] for row, value in enumerate(values))])


def settled(content, **options):
    """The reading that one error's options lead to."""
    return read(content, y=options.get("y"), **refusal(content, **options).options)


@pytest.mark.parametrize(
    ("content", "target", "rows"),
    [
        (case("text-no-header.csv"), "last", 8),
        (case("votes-no-header.csv"), "1", 10),
        ("ann,red,no\nbob,red,yes\ncy,blue,no\ndi,blue,yes\n", "last", 4),
        ("$5,no\n$7,yes\n$9,no\n$4,yes\n", "last", 4),
    ],
)
def test_names_that_recur_as_values_are_data(content, target, rows):
    drop = ["1"] * (content[:3] == "ann")
    result = read(content, target=target, drop=drop)
    assert (result.dataset.n_samples, result.reading.header) == (rows, False)
    assert "read as data" in result.warnings[0]


def test_a_header_over_text_alone_is_still_a_header():
    assert read("colour,y\nred,y\nblue,n\nred,n\nred,y\n").dataset.n_samples == 4


def test_single_quotes_are_taken_off_only_where_they_enclose_fields():
    quoted = case("single-quotes.csv")
    assert id_of(quoted) == id_of(quoted.replace(b"'", b""))
    assert read("'c','y'\n'a, b',1\n'it''s',2\n'a, b',4\n").reading.categorical == {
        "c": ["a, b", "it's"]
    }
    towns = "c,y\n's-Hertogenbosch,1\nL'Aquila,2\n's-Hertogenbosch,3\n"
    assert read(towns).reading.categorical == {"c": ["'s-Hertogenbosch", "L'Aquila"]}


@pytest.mark.parametrize("name", ["currency.csv", "currency-target.csv"])
def test_currency_files(name):
    result = read(case(name), target="spend")
    assert dense(result.dataset.X)[0] == [62, 48000, 40]
    assert result.dataset.y[[0, 5]].tolist() == [943, 1310]
    assert "'income' ($), 'share' (%)" in result.warnings[0]


@pytest.mark.parametrize(
    ("values", "numbers"),
    [
        (["$1,200.50", "-$3", "($4)", "$-5", "0"], [1200.5, -3, -4, -5, 0]),
        (["5%", "7.5 %", "-1%"], [5, 7.5, -1]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["USD 5", "USD 7.25"], [5, 7.25]),
        (["1 year", "2 years", "NA", "6 years"], [1, 2, 2, 6]),
    ],
)
def test_one_unit_throughout_is_a_number(values, numbers):
    assert read(column(values), missing="fill").dataset.X[:, 0].tolist() == numbers


@pytest.mark.parametrize(
    "values", [["$5", "€7"], ["5 kg", "7 lb"], ["7%", "0.07"], ["$5K", "$7M"], ["1,200 kg", "3 kg"]]
)
def test_units_that_could_be_misread_are_asked_about(values):
    assert "'c'" in str(refusal(column(values * 2)))


def test_new_rows_need_the_fitted_unit_or_none():
    fitted = column(["5 kg", "7.5 kg", "9 kg"])
    assert dense(new_rows(fitted, "c\n6 kg\n8\n").X) == [[6], [8]]
    with pytest.raises(ValueError, match="numbers in kg"):
        new_rows(fitted, "c\n6 lb\n")


@pytest.mark.parametrize("values", [["<=2cm", ">2cm"], ["< 1 year", "2 years", "10+ years"]])
def test_ranges_are_categories(values):
    assert read(column(values * 3)).reading.categorical == {"c": sorted(values)}


def test_a_word_among_numbers_costs_its_cells_and_not_the_column():
    result = settled(column([1.5, "unknown", 2.5, 3.5, "unknown", 9]))
    assert result.dataset.X[:, 0].tolist() == [1.5, 3, 2.5, 3.5, 3, 9]
    # A median would falsify a value that is known to be small.
    assert refusal(column([1.5, "<0.1", 2.5, 3.5])).options is None


def test_one_number_among_titles_leaves_them_text():
    error = refusal(case("titles.csv"))
    assert "identifiers" in str(error)
    assert "Other cells" not in str(error)


def test_a_counter_is_dropped_along_with_the_rest():
    assert settled(case("sorted-id.csv")).dataset.feature_names == ["x"]


def test_an_error_says_that_words_will_need_a_loss():
    assert "`loss=logistic`" in str(refusal("x,y\n1,good\n,bad\n3,bad\n"))


def frame_as(kind, frame):
    return written(getattr(frame, f"to_{kind}"))


@pytest.mark.parametrize("shuffled", ["X", "y"])
def test_a_default_index_is_joined_to_a_sorted_one_by_label(shuffled):
    x = np.random.default_rng(0).permutation(20) / 2
    frames = {"X": pd.DataFrame({"x": x}), "y": pd.DataFrame({"y": 3 * x})}
    frames[shuffled] = frames[shuffled].iloc[np.argsort(x)]
    result = read(frame_as("parquet", frames["X"]), y=frame_as("parquet", frames["y"]))
    assert result.reading.joined_by == "name"
    assert result.dataset.y.tolist() == (3 * result.dataset.X[:, 0]).tolist()


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_typed_categories_and_codes_are_categories(kind):
    frame = pd.DataFrame(
        {
            "dose": pd.Categorical([10, 20, 30, 10]),
            "zip": ["01234", "90210", "01234", "90210"],
            "text": ["1.5", "0.5", "10", "0"],
            "y": pd.Categorical([0, 1, 1, 0]),
        }
    )
    result = read(frame_as(kind, frame))
    assert result.reading.categorical == {"dose": ["10", "20", "30"], "zip": ["01234", "90210"]}
    assert result.dataset.y.tolist() == [0, 1, 1, 0]
    assert "categorical=zip" in read(frame.to_csv(index=False)).warnings[0]


def test_the_ranges_that_pandas_cuts_are_categories():
    """As intervals they are stored as pairs, and as text they look like amounts."""
    pairs = pa.array([{"left": 0, "right": 20}, {"left": 20, "right": 40}])
    for ranges in (pairs, pa.array(["(0, 20]", "(20, 40]"])):
        ages = pa.DictionaryArray.from_arrays(pa.array([0, 1, 1, None]), ranges)
        levels = read(
            as_arrow({"age": ages, "y": [1, 2, 3, 4]}), missing="fill"
        ).reading.categorical
        assert levels == {"age": ["(0, 20]", "(20, 40]", "(missing)"]}


ZONES = "zone,sex,age,y\n1,male,30,1\n2,female,,2\n1,female,50,4\n2,male,44,3\n"
FILLED = {"categorical": "zone", "missing": "fill"}


def test_new_rows_may_spell_a_code_as_a_float_and_are_filled_as_the_fit_was():
    rows = new_rows(ZONES, "zone,sex,age\n1.0,male,\n02,female,7\n", fitted_with=FILLED)
    assert dense(rows.X) == [[1, 0, 0, 1, 44], [0, 1, 1, 0, 7]]
    assert "Filled 1 missing value" in rows.warnings[0]
    with pytest.raises(ValueError, match="missing"):
        new_rows(ZONES, "zone,sex,age\n1,male,\n", fitted_with=FILLED, missing="refuse")
    with pytest.raises(ValueError, match="not fitted with '3'"):
        new_rows(ZONES, "zone,sex,age\n3,male,5\n", fitted_with=FILLED)


def test_a_near_match_is_offered():
    content = "zone,sex,age\n1,Male,5\n"
    with pytest.raises(ValueError, match=r"'Male' \('male'\)") as caught:
        new_rows(ZONES, content, fitted_with=FILLED)
    rows = new_rows(ZONES, content, fitted_with=FILLED, **caught.value.options)
    assert dense(rows.X) == [[1, 0, 0, 1, 5]]


def test_rows_with_no_header_may_be_laid_out_as_the_fitted_file():
    rows = new_rows(case("bare-train.csv"), case("bare-test.csv"), fitted_with={"target": "last"})
    assert dense(rows.X)[0] == [0.64, 2.05, -0.2]
    fitted, roles = (
        "1,7,2.5,4\n0,8,3.5,2\n3,9,1.5,1\n",
        {"target": "1", "drop": "2", "exposure": "4"},
    )
    for content in ["5,6,0.5,3\n", "6,0.5,3\n"]:
        rows = new_rows(fitted, content, fitted_with=roles)
        assert (dense(rows.X), rows.offset.tolist()) == ([[0.5]], [np.log(3)])
    rows = new_rows(case("text-no-header.csv"), "red,small\n", fitted_with={"target": "last"})
    assert dense(rows.X) == [[0, 1, 0, 1]]


@pytest.mark.parametrize("name", ["codebook-first.xlsx", "numbered-row.xlsx"])
def test_the_table_is_found_in_a_workbook(name):
    dataset = read(case(name), target="score").dataset
    assert (dataset.feature_names, dataset.n_samples) == (["a", "b"], 10)


def test_genes_with_a_call_beside_each_sample():
    result = settled(case("genes.csv"), y=case("genes-y.csv"), transpose=True)
    assert (result.reading.joined_by, result.dataset.X.shape) == ("name", (23, 3))
    assert result.dataset.y[-3:].tolist() == pytest.approx([27.5, 23.1, 24.2])


def test_a_repeated_header_is_skipped():
    result = read(case("two-blocks.csv"))
    assert result.dataset.X[:, 0].tolist() == list(range(1, 9))
    assert "repeated in line 8" in result.warnings[0]
    block = [["c", "y"], *[["a", "no"], ["b", "yes"]] * 150]
    for content in [as_csv(block * 2), as_xlsx(data=block * 2)]:
        assert read(content).dataset.X.sum(axis=0).tolist() == [300, 300]


def test_matrix_market_with_plus_signs():
    content = "%%MatrixMarket matrix array real general\n2 2\n+1.5\n-2\n+1e+1\n4\n"
    dataset = read(content, target="last").dataset
    assert (dense(dataset.X), dataset.y.tolist()) == ([[1.5], [-2]], [10, 4])


def test_an_impossible_date_in_a_dropped_column():
    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("data")
    for i, row in enumerate([["day", "x", "y"], [5e9, 1, 2], [datetime.date(2024, 1, 5), 3, 5]]):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[dates] * (j == 0))
    assert read(written(book.save), drop="day").dataset.y.tolist() == [2, 5]


def test_arff_rows_with_weights_tabs_and_comments():
    head = "@relation r\n@attribute c {'a %b',d}\n@attribute x real\n@attribute y real\n@data\n"
    rows = "'a %b'\t1\t2 % first\nd,3,4,{0.5}\n{0 d, 1 5, 2 6}, {2} % last\nd 7 8\n"
    dataset = read(head + rows, target="last").dataset
    assert dense(dataset.X) == [[1, 0, 1], [0, 1, 3], [0, 1, 5], [0, 1, 7]]
    assert (dataset.y.tolist(), dataset.weights.tolist()) == ([2, 4, 6, 8], [1, 0.5, 2, 1])


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF", "BMP"])
def test_an_image_is_named_as_one(kind):
    file = io.BytesIO()
    pytest.importorskip("PIL.Image").new("L", (40, 40)).save(file, kind)
    assert "an image, not a table" in str(refusal(file.getvalue()))


CITIES = "city,size,y\nOslo,<=2,1\nRome,>2,2\nRome,>2,4\n,<=2,3\n"


@pytest.mark.parametrize(
    ("baseline", "names"),
    [
        (["first"], ["city=(missing)", "city=Rome", "size=>2"]),
        (["most_frequent,size=>2"], ["city=(missing)", "city=Oslo", "size=<=2"]),
        (["size=<=2"], ["city=(missing)", "city=Oslo", "city=Rome", "size=>2"]),
    ],
)
def test_a_baseline_gets_no_indicator_and_is_known_at_predict(baseline, names):
    options = {"baseline": baseline, "missing": "fill"}
    dataset, whole = read(CITIES, **options).dataset, read(CITIES, missing="fill").dataset
    assert dataset.feature_names == names
    assert dense(dataset.X) == dense(whole.X[:, list(map(whole.feature_names.index, names))])
    assert dense(new_rows(CITIES, CITIES, fitted_with=options).X) == dense(dataset.X)


@pytest.mark.parametrize(
    ("baseline", "words"),
    [("city=Bern", "has '(missing)', 'Oslo'"), ("y=1", "`categorical`"), ("last", "must be first")],
)
def test_a_wrong_baseline(baseline, words):
    assert words in str(refusal(CITIES, baseline=[baseline], missing="fill"))


def test_na_values_in_text_numbers_and_new_rows():
    content = "a,b,c,y\n-999.0,1,u,1\n2,none,?,2\n4,3,v,-999\n6,5,u,4\n"
    options = {"na_values": ["-999,none", "?"], "missing": "fill"}
    assert id_of(content, **options) == id_of(
        "a,b,c,y\n,1,u,1\n2,,,2\n4,3,v,\n6,5,u,4\n", missing="fill"
    )
    assert dense(new_rows(content, "a,b,c\n-999,none,?\n", fitted_with=options).X) == [[4, 3, 1, 0]]


def test_na_values_in_arrays_and_single_precision():
    X, options = (
        np.array([[1], [-99.9], [3]], np.float32),
        {"na_values": ["-99.9"], "missing": "drop"},
    )
    for content in [as_npz(X=X, y=[1, 2, 3]), as_parquet({"x": X[:, 0], "y": [1, 2, 3]})]:
        assert read(content, **options).dataset.y.tolist() == [1, 3]


POLICIES = "x,years,base,who,y\n1,2,0.5,ann,1\n2,4,0,bob,0\n4,1,1,ann,3\n"


def test_the_exposure_joins_the_offset_at_the_fit_and_at_predict():
    roles = {"exposure": "years", "offset": "base", "drop": "who"}
    expected = (np.log([2, 4, 1]) + np.array([0.5, 0, 1])).tolist()
    assert read(POLICIES, **roles).dataset.offset.tolist() == expected
    assert new_rows(POLICIES, POLICIES, fitted_with=roles).offset.tolist() == expected
    arrays = {"X": [[1]], "offset": [1], "exposure": [1]}
    assert new_rows(POLICIES, arrays, fitted_with=roles).offset.tolist() == [1]
    with pytest.raises(ValueError, match="exposure 'years', which the new rows lack"):
        new_rows(POLICIES, "x,base\n1,0\n", fitted_with=roles)
    assert "`exposure` has 0 in row 2" in str(refusal(POLICIES, exposure="base", drop="who"))


def test_a_fold_column_may_hold_anything_in_either_file():
    dataset = read(POLICIES, fold_column="who").dataset
    assert (dataset.fold_groups.tolist(), dataset.n_features) == ([0, 1, 0], 3)
    assert dataset.content_id() != id_of(POLICIES, drop="who")
    features = "x,who\n1,ann\n2,bob\n4,ann\n"
    for X, y in [(features, "y\n1\n0\n3\n"), ("x\n1\n2\n4\n", "who,y\nann,1\nbob,0\nann,3\n")]:
        assert read(X, y=y, fold_column="who").dataset.fold_groups.tolist() == [0, 1, 0]
