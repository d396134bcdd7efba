"""The rules of the speed benchmark, and its processes on tiny problems. No time is asserted."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import data, ours, workloads
from benchmarks.speed import race, report
from benchmarks.speed.__main__ import PAGES, PARTS, blocks, main
from benchmarks.speed.parts import models
from benchmarks.speed.results import Entry, Race, Results
from benchmarks.speed.session import Session
from benchmarks.speed.standing import Speedup, speedup
from tests.solver.reference import require_glmnet

SMALL = workloads.one(*data.gaussian(9, 30, 2))


@pytest.mark.parametrize("digits_per_decade", [0.5, 1, 2])
@pytest.mark.parametrize("needed", [1, 5, 6, 13])
def test_search_finds_the_loosest_passing_tolerance(needed, digits_per_decade):
    def trial(decade):
        gap = 0.9e-6 * 10 ** (digits_per_decade * (needed - decade))
        return Entry("finished" if gap <= 1e-6 else "inaccurate", tolerance=decade, gap=gap)

    assert race.at_gap(trial, "glmnet", SMALL, trial(7)).tolerance == needed
    assert race.at_gap(trial, "celer", SMALL, trial(6)).tolerance == needed


@pytest.mark.parametrize("entry", [Entry("inaccurate", gap=math.inf), Entry("timeout", 15.0)])
def test_search_ends_when_no_tolerance_passes(entry):
    assert race.loosest_passing(lambda decade: entry, 5, 2.0, {}) == entry


@pytest.mark.parametrize(("gain", "status"), [(1.0, "inaccurate"), (2.0, "timeout")])
def test_a_peer_that_settles_elsewhere_is_not_counted_as_slow(gain, status):
    def trial(decade):
        return Entry("inaccurate", gap=0.1 / gain**decade) if decade < 14 else Entry("timeout")

    assert race.loosest_passing(trial, 3, 2.0, {}).status == status


def test_a_peer_out_of_time_is_tried_again_only_at_a_looser_tolerance(monkeypatch):
    asked = []
    session = Session(Results(), lambda: None, bool, lambda name: name != "ssnfit")

    def ask(name, folder, tolerance, limit, repeats):
        asked.append((name, tolerance))
        return {"timeout": True}

    monkeypatch.setattr(session, "ask", ask)
    race.run(session, workloads.Workload("slow", "other", lambda: SMALL, ("glmnet", "celer")))

    assert asked == [("glmnet", None), ("celer", None), ("celer", 1e-3)]
    assert session.results.races["slow"].at_gap["glmnet"].status == "timeout"


def test_speedup_is_against_the_best_peer_and_a_bound_if_none_finished():
    peers = {"celer": Entry("timeout", 15.0), "glmnet": Entry("inaccurate", 0.2)}
    peers["skglm"] = Entry("error")
    found = Race(Entry("finished", 2.0), peers, peers)
    assert [str(speedup(found, needs_gap)) for needs_gap in (False, True)] == ["0.10×", "> 7.5×"]
    assert speedup(replace(found, ours=Entry("inaccurate", 0.1)), True) is None
    assert str(Speedup(0.999)) == "0.99×"


def test_losses_and_wrong_answers_are_reported_as_such():
    def raced(ours, cv_error=None):
        usual = {"glmnet": Entry("inaccurate", 1.0, gap=3e-3, points=92)}
        return Race(ours, usual, {"adelie": Entry("finished", 8.0, cv_error=cv_error)})

    results = Results(
        {
            "duke-lasso": raced(Entry("finished", 2.0)),
            "noisy-lasso": raced(Entry("finished", 0.125)),
            "duke-half": raced(Entry("inaccurate", 0.1)),
            "duke-half-cv": raced(Entry("finished", 0.1, cv_error=[1.0]), cv_error=[1.1]),
        }
    )
    verdicts = list(PARTS["peers"].verdicts(results))
    assert [each.target.split(":")[0] for each in verdicts if each.met] == ["noisy-lasso"]
    assert [each.target.split(":")[0] for each in verdicts if each.is_fault] == [
        "duke-half",
        "duke-half-cv",
    ]
    texts = PARTS["peers"].blocks(results)
    row = "| duke-lasso | 2 | glmnet 1 | 3e-3 on 92 | **0.50× (slower)** | adelie 8 | 4.0× |"
    assert row in texts["glmnet-paths"]
    assert (
        "| 2.0× (0.50× to 8.0×; slower on 1 of 2) | 3e-3 | 16× (4.0× to 64×) |" in texts["summary"]
    )


def own_figures(excess):
    unstored = {"gap": 0, "stored": 3, "unstored": excess, "peak_bytes": 400e6 * excess}
    return {
        "criteria": {"gauss": {"off": 1, "on": 1.2 * excess}},
        "threads": {
            "square-half": {"one": 1.5, "two": excess},
            "gauss": {"one": 1, "two": 1.1 * excess},
        },
        "monomials": {"triazines4-path": unstored},
        "floors": {
            "tall": {"seconds": 1.4 * excess, "gram": 1},
            "pyrim5-path": {"seconds": 30 * excess, "product": 1, "all_columns": 150},
            "sparse": {"matrix_bytes": 100e6, "peak_bytes": 430e6 * excess},
        },
        "scaling": {
            "rows": {"time": 12 * excess, "memory": 1, "extra_nonzeros": 0},
            "columns": {"time": 1, "memory": 12 * excess, "extra_nonzeros": 0},
        },
    }


@pytest.mark.parametrize(("excess", "met"), [(0.99, True), (1.01, False)])
def test_each_of_our_own_targets_turns_at_its_threshold(excess, met):
    results = Results(figures=own_figures(excess))
    found = [each.met for name in results.figures for each in PARTS[name].verdicts(results)]
    assert found == [met] * 11


def test_every_table_has_a_block_and_only_the_blocks_are_rewritten():
    pages = [page.read_text(encoding="utf-8") for page in PAGES]
    results = Results(dict.fromkeys(workloads.WORKLOADS, Race()), own_figures(1.0))
    names = blocks(results, [PARTS[name] for name in ("peers", *results.figures)])
    first = report.rewrite_blocks(pages, dict.fromkeys(names, "FIRST"))
    second = report.rewrite_blocks(first, dict.fromkeys(names, "SECOND"))
    assert second == [page.replace("FIRST", "SECOND") for page in first]
    assert "".join(second).count("SECOND") == len(names)
    assert second[1].endswith(pages[1][pages[1].index("## Limits") :])
    with pytest.raises(ValueError, match="no block"):
        report.rewrite_blocks(["# Empty"], names)


@pytest.mark.parametrize("name", ["scikit-learn", "glmnet"])
def test_a_peer_solves_our_problem_and_survives_a_time_limit(name):
    if name == "glmnet":
        require_glmnet()
    A, b = data.gaussian(40, 15, 3)
    A, b = A * np.arange(1, 16) + 2, 10 * b + 3
    folds = workloads.with_folds(workloads.glmnet_path(A, b, 0.5))
    problems = [
        workloads.one(data.monomials(A[:, :3], 2), b),
        workloads.glmnet_path(A, b, 0.0),
        workloads.glmnet_path(*data.sparse_gaussian(20, 30, 0.5, 3), 1.0),
        folds,
    ]
    endless = workloads.path(*data.gaussian(200, 1000, 50, correlation=0.99), 1e-6, lasso=True)
    session = Session(Results(), lambda: None, bool, bool)
    try:
        with session.stage(endless) as stage:
            assert stage.trial(name, 1e-20, limit=0.05).status == "timeout"
        for problem in problems:
            with session.stage(problem) as stage:
                usual = stage.trial(name, None, 60)
                exact = stage.trial(name, 1e-20 if name == "glmnet" else 1e-10, 60)
            assert usual.answered and usual.gap < 0.5, usual
            assert exact.status == "finished" and exact.points is None
        with session.stage(SMALL) as stage:
            misjudged = replace(stage, problem=replace(SMALL, l1=np.array([5.0])))
            assert misjudged.trial(name, 1e-10, 60).status == "inaccurate"
    finally:
        session.close()

    assert_allclose(exact.cv_error, ours.solve(folds).cv.mean_error, rtol=0.01)


def test_a_filtered_run_merges_into_the_saved_results(monkeypatch, tmp_path, capsys):
    tiny = replace(workloads.WORKLOADS["gauss"], build=lambda: SMALL)
    monkeypatch.setitem(workloads.WORKLOADS, "gauss", tiny)
    file = tmp_path / "results.json"
    Results({"gauss": Race(at_gap={"celer": Entry("finished", 123.0)})}).save(file)

    assert (
        main(["--workloads", "gauss", "--peers", "--parts", "peers", "--results", str(file)]) == 0
    )

    assert Results.load(file).races["gauss"].ours.gap < 1e-10
    assert "| celer 123 |" in capsys.readouterr().out


def test_an_unknown_workload_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["--workloads", "guass"])
    assert "Nothing matches 'guass'" in capsys.readouterr().err


@pytest.mark.parametrize(("its_error", "seconds"), [(1.001, 2.0), (1.1, 6.0)])
def test_glmnet_runs_again_only_if_its_path_ends_short_of_the_least_error(
    monkeypatch, its_error, seconds
):
    def run(_session, name, problem, _limit):
        if name == "ssnfit":
            return {"seconds": 1.0, "error": 1.0, "chosen": 0.002}
        if problem.glmnet_grid is None:
            return {"seconds": 2.0, "error": its_error, "first": 5.0, "last": 0.01}
        assert problem.glmnet_grid[[0, -1]] == pytest.approx([5.0, 0.01])
        return {"seconds": 6.0, "error": 1.0}

    monkeypatch.setattr(models, "_run", run)
    monkeypatch.setitem(models._TABLES, ("noisy", "squared"), lambda: data.gaussian(20, 5, 2))
    session = Session(Results(), lambda: None, "model-noisy-squared-lasso".__eq__, lambda _: True)
    PARTS["models"].measure(session)
    texts = PARTS["models"].blocks(session.results)
    assert f"| Squared | {seconds:.1f}× |" in texts["headline"]
    report.rewrite_blocks([page.read_text(encoding="utf-8") for page in PAGES], texts)
