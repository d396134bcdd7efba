"""The rules of the speed benchmark, and its processes on tiny problems. No time is asserted."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import data, ours, workloads
from benchmarks.speed import race, report
from benchmarks.speed.__main__ import main
from benchmarks.speed.contestants import ROOT, US, Runner
from benchmarks.speed.results import Entry, Results
from benchmarks.speed.verdicts import speedup, verdicts
from tests.solver.reference import require_glmnet


@pytest.mark.parametrize("digits_per_decade", [0.5, 1, 2])
@pytest.mark.parametrize("needed", [1, 5, 6, 13])
def test_search_finds_the_loosest_passing_tolerance(needed, digits_per_decade):
    def trial(decade):
        gap = 0.9e-6 * 10 ** (digits_per_decade * (needed - decade))
        return Entry("finished" if gap <= 1e-6 else "inaccurate", tolerance=decade, gap=gap)

    assert race.loosest_passing(trial, first=5).tolerance == needed


@pytest.mark.parametrize("entry", [Entry("inaccurate", gap=math.inf), Entry("timeout", 15.0)])
def test_search_ends_when_no_tolerance_passes(entry):
    assert race.loosest_passing(lambda decade: entry, first=5) == entry


@pytest.mark.parametrize(("gain", "status"), [(1.0, "inaccurate"), (2.0, "timeout")])
def test_a_peer_that_settles_elsewhere_is_not_counted_as_slow(gain, status):
    def trial(decade):
        return Entry("inaccurate", gap=0.1 / gain**decade) if decade < 14 else Entry("timeout")

    assert race.loosest_passing(trial, first=3).status == status


def test_speedup_is_against_the_best_peer_and_a_bound_if_none_finished():
    entries = {US: Entry("finished", 2.0), "celer": Entry("timeout", 15.0)}
    entries |= {"glmnet": Entry("inaccurate", 0.1), "skglm": Entry("error")}
    assert str(speedup(entries)) == "> 7.50×"
    assert str(speedup(entries | {"adelie": Entry("finished", 1.0)})) == "0.50×"
    assert speedup(entries | {US: Entry("inaccurate", 0.1)}) is None


def test_losses_and_wrong_answers_are_reported_as_such():
    results = Results(
        {
            "gauss": {US: Entry("finished", 2.0), "adelie": Entry("finished", 1.0)},
            "sparse": {US: Entry("inaccurate", 0.1), "adelie": Entry("finished", 1.0)},
            "basehock": {US: Entry("finished", 0.1), "adelie": Entry("finished", 1.0)},
            "cv-duke": {
                US: Entry("finished", 0.1, cv_error=[1.0]),
                "glmnet": Entry("finished", 9.0, cv_error=[1.1]),
            },
        }
    )
    assert [each.target.split(":")[0] for each in verdicts(results) if each.met] == ["basehock"]
    blocks = report.blocks(results)
    assert "| gauss | 2 | **1** |  | **0.50× (slower)** |" in blocks["times"]
    assert blocks["targets"].count("MISSED") == 3


@pytest.mark.parametrize(("excess", "met"), [(0.99, True), (1.01, False)])
def test_each_of_our_own_targets_turns_at_its_threshold(excess, met):
    small = {"one_thread": 1, "nnz": 10, "idle_bytes": 5, "peak_bytes": 6}
    figures = {
        "tall": {"one_thread": 1.4 * excess, "two_threads": excess**2, "gram": 1},
        "gauss": {"one_thread": 1, "two_threads": 1.1 * excess},
        "pyrim5-path": {"one_thread": 30 * excess, "product": 1, "all_columns": 150},
        "sparse": {"one_thread": 1, "matrix_bytes": 100e6, "peak_bytes": 430e6 * excess},
        "rows-small": small,
        "rows-large": small | {"one_thread": 12 * excess},
        "columns-small": small,
        "columns-large": small | {"peak_bytes": 5 + 12 * excess},
    }
    assert [verdict.met for verdict in verdicts(Results(figures=figures))] == [met] * 8


def test_only_the_marked_blocks_of_the_page_are_rewritten():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    names = report.blocks(Results())
    first = report.rewrite_blocks(page, dict.fromkeys(names, "FIRST"))
    second = report.rewrite_blocks(first, dict.fromkeys(names, "SECOND"))
    assert second == first.replace("FIRST", "SECOND")
    assert second.count("SECOND") == 3
    assert second.endswith(page[page.index("### Workloads") :])
    with pytest.raises(ValueError, match="no block"):
        report.rewrite_blocks("# Empty", names)


@pytest.mark.parametrize("name", ["scikit-learn", "glmnet"])
def test_a_peer_solves_our_problem_and_survives_a_time_limit(name, tmp_path, monkeypatch):
    if name == "glmnet":
        require_glmnet()
    A, b = data.gaussian(40, 15, 3)
    folds = workloads.cross_validation(A, b + 3, 0.05)
    constant_column = workloads.one(data.monomials(A[:, :3], 2), b + 3)
    endless = workloads.path(*data.gaussian(200, 1000, 50, correlation=0.99), 1e-6, lasso=True)
    for folder, problem in {
        "folds": folds,
        "constant": constant_column,
        "endless": endless,
    }.items():
        problem.save(tmp_path / folder)

    runner = Runner(name)
    try:
        reply = runner.run(tmp_path / "endless", tmp_path / "answer", 1e-20, limit=0.05, runs=1)
        validated = race.race(runner, folds, tmp_path / "folds", 60, math.inf)
        single = race.race(runner, constant_column, tmp_path / "constant", 60, math.inf)
        other = replace(constant_column, l1=np.array([5.0]))
        monkeypatch.setattr(race, "LAST_DECADE", 10)  # past rounding, a peer runs to its limit
        misjudged = race.race(runner, other, tmp_path / "constant", 60, math.inf)
    finally:
        runner.close()

    assert reply == {"timeout": True}
    assert (validated.status, single.status) == ("finished", "finished")
    assert misjudged.status == "inaccurate"
    assert_allclose(validated.cv_error, ours.solve(folds).cv.mean_error, rtol=0.01)


def test_a_filtered_run_merges_into_the_saved_results(monkeypatch, tmp_path, capsys):
    tiny = replace(
        workloads.WORKLOADS["gauss"], build=lambda: workloads.one(*data.gaussian(9, 30, 2))
    )
    monkeypatch.setitem(workloads.WORKLOADS, "gauss", tiny)
    file = tmp_path / "results.json"
    Results({"gauss": {"celer": Entry("finished", 123.0)}}).save(file)

    assert main(["--workloads", "gauss", "--peers", "--parts", "race", "--results", str(file)]) == 0

    assert Results.load(file).entries["gauss"][US].gap < 1e-10
    assert "| 123 |" in capsys.readouterr().out


def test_an_unknown_workload_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["--workloads", "guass"])
    assert "Nothing matches 'guass'" in capsys.readouterr().err
