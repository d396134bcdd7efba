"""The paper benchmark can fail, on a table whose answer is known by hand."""

import pytest

from benchmarks import paper

HEADER = (
    "table,problem,nonnegative,points,l2_first,l2_last,"
    "l1_fraction_first,l1_fraction_last,nnz_max,nnz_min"
)


@pytest.fixture(autouse=True)
def identity_problem(tmp_path, monkeypatch):
    # With A = I, the support is the entries of b above l1: one at 0.9 of the largest, all at 0.1.
    (tmp_path / "duke.svm").write_text("4 1:1\n2 2:1\n-1 3:1\n")
    # The time limit is checked between batches, so a row has more points than one batch.
    rows = ["1,duke,0,40,1,1,0.9,0.1,3,1", "3,duke,1,40,1,1,0.9,0.1,3,1"]
    (tmp_path / "paper_tables.csv").write_text("\n".join([HEADER, *rows]))
    monkeypatch.setenv("SSNFIT_DATA", str(tmp_path))


def test_a_right_row_matches_under_every_method(capsys):
    assert paper.main(["--rows", "1"]) == 0
    assert capsys.readouterr().out.count("1 of 1 rows match") == 3


def test_a_wrong_row_fails_the_run(capsys):
    assert paper.main(["--methods", "dssn"]) == 1
    assert "DSSN: 1 of 2 rows match, 1 MISMATCH" in capsys.readouterr().out


def test_the_pssn_time_limit_is_reported_and_does_not_fail_the_run(capsys):
    assert paper.main(["--tables", "1", "--pssn-limit", "0"]) == 0
    assert "PSSN: 0 of 1 rows match, 1 TIME LIMIT" in capsys.readouterr().out
