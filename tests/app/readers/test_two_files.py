"""Targets in a second file, and samples in columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from tests.app.readers.samples import (
    HEADER,
    ROWS,
    as_npz,
    assert_is_sample,
    id_of,
    read,
    refusal,
    written,
)

FRAME = pd.DataFrame(ROWS, columns=HEADER, index=["s1", "s2", "s3", "s4"])
X, Y = FRAME.drop(columns="y"), FRAME[["y"]]
SHUFFLED = Y.iloc[[2, 0, 3, 1]]
CODES = dict(zip(FRAME.index, [17, 4, 30, 8], strict=True))


def plain(frame, label):
    return frame.rename_axis(label).to_csv()


def counted(frame, label):
    """As R writes it: a row counter, and then the names."""
    return frame.reset_index(names=label).set_axis([1, 2, 3, 4]).to_csv()


PAIRS = {
    "names last in y": (X.to_csv(), SHUFFLED.assign(code=SHUFFLED.index).to_csv(index=False)),
    "other names first in y": (
        X.to_csv(),
        plain(SHUFFLED.reset_index(names="accession").set_axis(list("pqrs")), "title"),
    ),
    "a counter in y": (X.to_csv(), counted(SHUFFLED.rename(columns={"y": "size"}), "sample")),
    "a counter in the features": (counted(X, "sample"), SHUFFLED.to_csv()),
    "counters in both": (counted(X, "sample"), counted(SHUFFLED, "patient")),
    "an index beside the key": (
        X.reset_index(names="key").set_axis([9, 2, 5, 4]).to_parquet(),
        plain(SHUFFLED, "key"),
    ),
    "row names": (X.to_csv(), SHUFFLED.to_csv()),
    "columns of two names": (plain(X, "sample"), plain(SHUFFLED, "patient")),
    "numeric ids": (plain(X.rename(CODES), "plot"), plain(SHUFFLED.rename(CODES), "plot")),
    "ids as floats": (
        X.rename(CODES).to_csv(),
        plain(SHUFFLED.rename(lambda s: 1.0 * CODES[s]), "p"),
    ),
    "ids last": (X.assign(key=X.index).to_csv(index=False), plain(SHUFFLED, "key")),
    "parquet": (X.to_parquet(), SHUFFLED.rename_axis("sample").to_parquet()),
    "more in y": (X.to_csv(), SHUFFLED.assign(site="a").to_csv() + "s9,1,b\n"),
    "y without a header": (X.to_csv(), SHUFFLED.to_csv(header=False)),
    "y in a row": (X.to_csv(), SHUFFLED.T.to_csv()),
    "names in one file": (plain(X, "sample"), "outcome\n2.5\n-1.5\n3\n4.75\n"),
    "r and pandas counting": (X.set_axis([1, 2, 3, 4]).to_csv(), Y.reset_index(drop=True).to_csv()),
    "a vector from r": (X.to_csv(index=False), '"","x"\n"1",2.5\n"2",-1.5\n"3",3\n"4",4.75\n'),
    "a series from pandas": (X.to_csv(index=False), pd.Series(list(Y["y"])).to_csv()),
    "a series with names": (X.to_csv(), SHUFFLED["y"].rename(None).to_csv()),
    "a series alone": (X.to_csv(index=False), Y["y"].rename(None).to_csv(index=False)),
    "npy": (X.to_csv(index=False), written(np.save, Y["y"].to_numpy())),
    "npz": (X.to_csv(), as_npz(y=Y["y"])),
    "mat": (X.to_csv(), written(savemat, {"y": Y["y"].to_numpy()})),
    "json": (X.to_csv(), '{"y": [2.5, -1.5, 3, 4.75]}'),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_files_give_the_dataset_of_one(name):
    features, targets = PAIRS[name]
    assert_is_sample(read(features, y=targets))


@pytest.mark.parametrize(
    ("content", "y"),
    [
        (FRAME.T.to_csv(), None),
        (plain(FRAME.T, "feature"), None),
        (FRAME.T.to_csv(header=False), None),
        (FRAME.reset_index(drop=True).T.to_csv(), None),
        (FRAME.T.to_csv()[1:], None),
        (FRAME.T.to_csv(sep=";").replace(".", ","), None),
        (written(FRAME.T.to_excel), None),
        (FRAME.T.astype(str).to_parquet(), None),
        (X.T.to_csv(), SHUFFLED.to_csv()),
        (X.rename(CODES).T.to_csv(), plain(SHUFFLED.rename(CODES), "plot")),
    ],
)
def test_a_transposed_table_gives_the_same_dataset(content, y):
    assert_is_sample(read(content, y=y, transpose=True))


def test_a_made_up_name_in_both_files_is_a_leak_only_with_the_same_values():
    features = "0,1\n1.5,4\n2.5,6\n0.5,5\n"
    dataset = read(features, y="0\n7\n8\n9\n", header=True).dataset
    assert (dataset.feature_names, dataset.y.tolist()) == (["0", "1"], [7, 8, 9])
    assert refusal(features, y="0\n1.5\n2.5\n0.5\n", header=True).parameter == "drop"


def test_a_first_target_of_zero_is_no_header():
    assert read("a\n5\n6\n7\n", y="0\n1\n0\n").dataset.y.tolist() == [0, 1, 0]


def test_a_target_that_names_a_row_points_to_transpose():
    assert "`transpose=true`" in str(refusal(FRAME.T.to_csv(), target="dose"))
    assert "transpose" not in str(refusal(FRAME.T.to_csv(), target="weight"))


def test_a_gene_table_with_annotations():
    content = "about,probe,s1,s2,s3\nkinase,p1,1,2,3\nkinase,p2,4,6,5\nother,p3,9,8,7\n"
    error = refusal(content, y="[1, 0, 1]", transpose=True, drop="p2")
    assert error.options["drop"] == ["p2", "about"]
    assert id_of(content, y="[1, 0, 1]", **error.options) == id_of("p1,p3,y\n1,9,1\n2,8,0\n3,7,1\n")


def test_a_row_of_totals_that_becomes_a_feature_gets_a_warning():
    content = "gene,s1,s2\ng1,1,2\ng2,5,3\nTotal,6,5\n"
    assert "labelled 'Total'" in read(content, y="[1, 2]", transpose=True).warnings[0]


def test_spectra_in_columns_beside_their_wavelengths():
    content = "nm,s1,s2\n900,0.3,0.1\n902,0.1,0.4\n904,0.2,0.2\n"
    dataset = read(content, y="[1, 2]", transpose=True).dataset
    assert (dataset.feature_names, dataset.n_samples) == (["900", "902", "904"], 2)


def test_transposed_arrays_with_several_targets():
    A, B = np.arange(12.0).reshape(4, 3) ** 2, np.arange(8.0).reshape(4, 2)
    expected, y = id_of(as_npz(X=A, y=B)), written(np.save, B.T)
    assert id_of(written(mmwrite, sparse.coo_array(A.T)), y=y, transpose=True) == expected
    assert id_of(as_npz(X=A.T, y=B.T), transpose=True) == expected
    assert refusal(written(np.save, A.T), y="[1, 2, 3, 4]").parameter == "transpose"


def test_target_and_weights_choose_among_the_second_files_columns():
    more = FRAME.assign(z=[5, 6, 7, 9], w=[1, 2, 1, 3])
    second = more[["y", "z", "w"]].iloc[::-1].to_csv()
    options = {"target": "z,y", "weights": "w"}
    assert id_of(X.to_csv(), y=second, **options) == id_of(more.to_csv(), **options)
    assert refusal(X.to_csv(), y=second.replace(",y,", ",v,")).columns[1:] == ["v", "z", "w"]


def test_a_row_that_y_lacks_has_no_target():
    second = SHUFFLED.drop("s2").to_csv()
    assert "`y` has no row named 's2'" in str(refusal(X.to_csv(), y=second))
    assert id_of(X.to_csv(), y=second, missing="drop") == id_of(FRAME.drop("s2").to_csv())


@pytest.mark.parametrize(
    ("features", "targets", "words"),
    [
        (X.to_csv(), "1\n2\n3\n", "4 rows but `y` has 3"),
        (X.to_csv(), Y.rename(str.upper).to_csv(), "no row name in common"),
        (X.to_csv(), plain(Y.rename({"s4": "s1"}), "sample"), "2 rows named 's1'"),
        (FRAME.to_csv(), Y.to_csv(), "Both files have a column 'y'"),
        (X.to_csv(), SHUFFLED.to_csv().replace("3.0", "n.d."), "'n.d.' in row 1 (line 2) of `y`"),
        (X.to_csv(), b"GIF89a", "In `y`: This file is an image"),
    ],
)
def test_files_that_do_not_belong_together(features, targets, words):
    assert words in str(refusal(features, y=targets))
