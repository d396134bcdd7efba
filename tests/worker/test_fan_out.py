from dataclasses import replace

import numpy as np
import pytest

from ssnfit.schema.spec import FitSpec
from ssnfit.worker.execution import execute
from ssnfit.worker.fitting import run_fit
from tests.store.samples import OWNER, claim_next, make_dataset
from tests.worker.in_process import drain, submit_checked, without_times

PATH = {"path": {"points": 8}}


@pytest.fixture
def cluster(open_store):
    def with_workers(count, **settings):
        store = open_store(lease_seconds=600, **settings)
        for number in range(count):
            store.tasks.worker_alive(f"worker {number}")
        return store

    return with_workers


@pytest.mark.parametrize(
    ("cv", "folds"),
    [
        ({"folds": 4, "seed": 3, "rule": "1se"}, 4),
        ({"folds": 3, "scheme": "time"}, 3),
        ({"fold_ids": [7, 2, 2] * 10}, 2),
    ],
)
def test_a_split_cross_validation_equals_a_whole_one(cluster, cv, folds):
    store, spec = cluster(2, fan_out_work=1), PATH | {"cv": cv, "standardize": True}
    data = make_dataset(weights=np.linspace(0.5, 2, 30))
    fit_id = submit_checked(store, data, **spec)
    assert drain(store) == 1 + folds + 1
    fit = store.fits.get(OWNER, fit_id)
    assert without_times(fit.result) == without_times(run_fit(data, FitSpec(**spec)).summary())
    assert fit.progress.done == fit.progress.total == 8 * (folds + 1)


@pytest.mark.parametrize("loss", ["multinomial", "cox", "huber"])
def test_other_losses_split_alike(cluster, loss):
    store, spec = cluster(2, fan_out_work=1), PATH | {"cv": {"folds": 3}, "loss": loss}
    data = replace(make_dataset(), y=np.arange(30.0) % 3)
    if loss == "cox":
        data = replace(data, row_labels={"status": np.arange(30.0) % 2})
        spec["cv"] |= {"measure": "concordance"}
    fit_id = submit_checked(store, data, **spec)
    assert drain(store) == 1 + 3 + 1
    whole = run_fit(data, FitSpec(**spec)).summary()
    assert without_times(store.fits.get(OWNER, fit_id).result) == without_times(whole)


def test_parts_take_several_folds_when_there_are_very_many(cluster, monkeypatch):
    monkeypatch.setattr("ssnfit.worker.fan_out._MOST_PARTS", 3)
    store, data, spec = cluster(2, fan_out_work=1), make_dataset(), PATH | {"cv": {"folds": 10}}
    fit_id = submit_checked(store, data, **spec)
    assert drain(store) == 5
    assert store.fits.get(OWNER, fit_id).result.cv == run_fit(data, FitSpec(**spec)).summary().cv


@pytest.mark.parametrize(("targets", "parts"), [(3, 3), (21, 8)])
@pytest.mark.parametrize("max_iterations", [200, 1])
def test_split_targets_equal_whole_ones(cluster, targets, parts, max_iterations):
    store, data = cluster(2, fan_out_work=1, inline_bytes=0), make_dataset(targets=targets)
    spec = {"l1_fraction": 0.05, "l2": 0.5, "max_iterations": max_iterations}
    fit_id = submit_checked(store, data, **spec)
    assert drain(store) == 1 + parts + 1
    split, whole = store.fits.result(OWNER, fit_id), run_fit(data, FitSpec(**spec))
    assert split.summary().warnings == whole.summary().warnings
    assert split.summary().converged == whole.summary().converged
    for found, expected in zip(split.targets(0, 99), whole.targets(0, 99), strict=True):
        assert (found.index, found.coef.indices) == (expected.index, expected.coef.indices)
        assert found.coef.values == pytest.approx(expected.coef.values, abs=1e-12)
        assert found.objective == pytest.approx(expected.objective, rel=1e-12)


@pytest.mark.parametrize(
    ("workers", "settings", "spec"),
    [
        (2, {}, PATH | {"cv": {}}),
        (1, {"fan_out_work": 1}, PATH | {"cv": {}}),
        (2, {"fan_out_work": 1}, PATH),
    ],
    ids=["small", "one worker", "no folds"],
)
def test_other_fits_stay_one_job(cluster, workers, settings, spec):
    store = cluster(workers, **settings)
    fit_id = submit_checked(store, make_dataset(), **spec)
    assert drain(store) == 1 and store.fits.get(OWNER, fit_id).result.converged


@pytest.mark.parametrize(
    ("loss", "last", "tasks"), [("logistic", 1, 5), ("logistic", 0, 1), ("poisson", 0, 1)]
)
def test_targets_are_not_split_where_a_part_alone_would_be_refused(cluster, loss, last, tasks):
    store, data = cluster(2, fan_out_work=1), make_dataset(targets=3)
    data = replace(data, y=np.asfortranarray((data.y > 2) * [1.0, 1.0, last]))
    fit_id = submit_checked(store, data, loss=loss, l1=1.0)
    assert drain(store) == tasks
    result = store.fits.get(OWNER, fit_id).result
    assert result.targets.n_converged >= 2
    assert result.classes == ([0, 1] if loss == "logistic" else None)


def test_a_fold_reports_progress_before_it_ends(cluster):
    store, reported = cluster(2, fan_out_work=1), []
    submit_checked(store, make_dataset(), **PATH, l1_ratio=[0.5, 1], cv={"folds": 2})
    store.tasks.split(claim_next(store)[0], 2)
    outcome, _ = execute(store, *claim_next(store)[1:], reported.append)
    assert reported == sorted(reported) and 8 in reported and reported[-1] == outcome.done == 16
