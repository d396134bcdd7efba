"""One error tells everything, and its advice is safe to follow."""

from urllib.parse import parse_qs

import pytest

from tests.app.readers.samples import as_csv, as_xlsx, id_of, read, refusal

MESSY = {
    "name": ["Ann", "Bob", "Cy", "Di", "Ed", "Flo", "Gus", "Hal"],
    "sold, on": ["2024-01-05", "2024-01-06"] * 4,
    "fee & tax": ["$5", "€7", "$1", "$2", "$3", "$4", "$6", "$8"],
    "rooms": ["1", "2", "3+", "", "1", "2", "3+", "1"],
    "area": [1.5, 2.5, "1O", 4, 5, 6.5, 7, 8],
    "blank": [""] * 8,
    "age": [30, "NA", 50, 40, 20, 60, 10, 30],
    "note": list("ab") * 4,
    "price": [3, 1, 4, 1, 5, 9, 2, 6],
}
CONTENT = as_xlsx(data=[list(MESSY), *zip(*MESSY.values(), strict=True)])


def pasted(error):
    query = parse_qs(str(error).rsplit("`", 2)[1])
    return {
        k: v if k in ("target", "drop", "categorical", "na_values") else v[0]
        for k, v in query.items()
    }


def test_every_column_is_named_and_the_options_settle_them_all():
    error = refusal(CONTENT, target="price", drop="note")
    doubtful = list(MESSY)[:7]
    assert all(repr(name) in str(error) for name in doubtful)
    assert {name for decision in error.decisions for name in decision.columns} == set(doubtful)
    dataset = read(CONTENT, **error.options).dataset
    assert dataset.feature_names == [
        "rooms=(missing)",
        "rooms=1",
        "rooms=2",
        "rooms=3+",
        "area",
        "age",
    ]
    assert id_of(CONTENT, **pasted(error)) == dataset.content_id()


def test_the_question_for_the_target_tells_the_rest_too():
    error = refusal(CONTENT)
    assert (error.parameter, error.columns) == ("target", list(MESSY))
    assert read(CONTENT, target="price", **pasted(error)).dataset.n_samples == 8


def test_hundreds_of_columns():
    names = [f"day {j}" for j in range(300)]
    content = as_csv([[*names, "x", "y"], *[["2024-01-05"] * 300 + [i / 2, i] for i in range(3)]])
    error = refusal(content)
    assert [decision.columns for decision in error.decisions] == [[name] for name in names]
    assert read(content, **pasted(error)).dataset.feature_names == ["x"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x;y\n1.234;1\n2.500;2\n", "point or comma"),
        ("a,b,y\nkg,cm,s\n1,2,3\n4,5,6\n", "a header or units"),
        ("a,b,y\n1,2,3\n4,5,6\nSource: made up,,\n", "`n_rows=2`"),
        ("a,b,y\n1,2,3\n4,5,6\nTotal,7,9\n", "`n_rows=2`"),
        ("a,b,y\n1,2,3\nbroken\n4,5,6\n", "Complete or remove it"),
        ("price,y\n$5,1\n€7,2\n", "name it in `categorical`"),
        ("a,y\n1,low\n2,high\n3,mid\n", "numbers, or classes"),
    ],
)
def test_nothing_is_suggested_where_a_guess_could_misread(content, words):
    error = refusal(content)
    assert (words in str(error), error.options) == (True, None)


def test_an_open_question_is_not_claimed_to_be_settled():
    error = refusal("x;day;y\n1.234;2024-01-05;1\n2.500;2024-01-05;2\n")
    assert (error.parameter, error.options) == ("decimal", {"drop": ["day"]})
    assert "settle the rest" in str(error)
