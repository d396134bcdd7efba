import numpy as np
import pytest

from ssnfit.schema.spec import FitSpec
from ssnfit.worker.fitting import run_fit
from ssnfit.worker.warm_cache import WarmCache, problem_key
from tests.store.samples import make_dataset
from tests.worker.in_process import fit

COLUMNS = 200
DATA = make_dataset(rows=40, columns=COLUMNS)
BASE = {"l1": 0.3, "l2": 0.1}
IDENTITY = {
    "shape": [COLUMNS, COLUMNS],
    "indptr": list(range(COLUMNS + 1)),
    "indices": list(range(COLUMNS)),
}
OTHER_PROBLEMS = [
    {"nonnegative": True},
    {"fit_intercept": False},
    {"standardize": True},
    {"polynomial_degree": 2},
    {"penalty_factors": 2.0},
    {"penalty_factors": [0.0] + [1.0] * (COLUMNS - 1)},
    {"lower": -0.1},
    {"upper": 0.1},
    {"lower": -0.2},
    {"tikhonov": "difference1"},
    {"tikhonov": "difference2"},
    {"tikhonov": IDENTITY | {"data": [2.0] * COLUMNS}},
    {"tikhonov": IDENTITY | {"data": [3.0] * COLUMNS}},
    {"method": "ssnal"},
    {"relax": True},
]
# These need other data, or are slower.
OTHER_MODELS = [
    {"loss": "poisson"},
    {"loss": "tweedie", "power": 1.2},
    {"loss": "tweedie", "power": 1.8},
    {"delta": 1.0},
    {"quantile": 0.9},
    {"ties": "breslow"},
    {"event": "yes"},
    {"class_weight": "balanced"},
    {"shared_support": True},
    {"constraints": [{"matrix": [1.0] * COLUMNS, "upper": 1.0}]},
    {"l1_matrix": "difference1"},
    {"prior": 1.0},
    {"max_gap": 0.01},
    {"sum_to": 1.0},
    {"max_nonzeros": 3},
    {"groups": [0, 1] * (COLUMNS // 2)},
    {"tikhonov": "gradient", "image_shape": [10, 20]},
    {"tikhonov": "gradient", "image_shape": [20, 10]},
]
SAME_PROBLEM = [
    {"l1": 0.4, "l2": 0.2},
    {"l1": None, "l1_fraction": 0.01},
    {"l1": None, "l2": None, "alpha": 0.01, "l1_ratio": 0.7},
    {"l1": None, "l2": None, "path": {"points": 20}, "cv": {"folds": 2}},
    {"tol": 1e-8, "max_iterations": 100, "timeout_seconds": 100},
    {"criteria": False, "leave_one_out": True, "warm_start": True},
    {"stability": {"samples": 2}},
]


def model(store, data=DATA, **spec):
    return fit(store, data, **(BASE | spec)).summary().model


def assert_same_answer(found, expected):
    assert found.converged and found.coef.indices == expected.coef.indices
    np.testing.assert_allclose(found.coef.values, expected.coef.values, atol=1e-8)


def test_a_repeat_and_a_neighbour_start_from_the_cache_on_any_worker(store, open_store):
    first, repeat = model(store), model(open_store())
    assert (first.warm_start, repeat.warm_start) == ("none", "cache")
    assert repeat.iterations <= 1 < first.iterations
    model(store, l1=20.0)
    cold, near = model(store, l1=0.32, warm_start=False), model(open_store(), l1=0.32)
    assert (cold.warm_start, near.warm_start) == ("none", "cache")
    assert near.iterations < cold.iterations
    assert_same_answer(near, cold)
    assert (store.metrics().cache_hits, store.metrics().cache_misses) == (3, 1)


def test_each_point_of_a_path_starts_from_what_is_nearest(store):
    fit(store, DATA, l1=[8.0, 0.5], l2=0.1)
    points = fit(store, DATA, l1=[8.0, 4.0, 3.0, 0.5], l2=0.1).summary().points
    assert [point.warm_start for point in points] == ["cache", "path", "path", "cache"]


def test_every_option_is_known_to_keep_or_to_change_the_problem():
    def key(change):
        return problem_key("owner", "data", FitSpec(**change))

    same, other = [*SAME_PROBLEM, {"select": {}}], [*OTHER_PROBLEMS, *OTHER_MODELS]
    assert set().union(*same, *other) == set(FitSpec.model_fields)
    assert set(map(key, same)) == {key({})}
    assert len(set(map(key, [{}, *other]))) == 1 + len(other)


def test_problems_that_differ_in_anything_share_no_entry(store):
    starts = [model(store, **change).warm_start for change in [{}, *OTHER_PROBLEMS]]
    starts += [
        model(store, owner="bob").warm_start,
        model(store, make_dataset(1, 40, COLUMNS)).warm_start,
        model(store, make_dataset(0, 40, COLUMNS, weights=np.linspace(1, 2, 40))).warm_start,
    ]
    assert set(starts) == {"none"}
    assert {model(store, **change).warm_start for change in OTHER_PROBLEMS} == {"cache"}


@pytest.mark.parametrize("change", SAME_PROBLEM)
def test_other_strengths_and_tolerances_share_entries(store, change):
    model(store)
    points = fit(store, DATA, **(BASE | change)).summary().points
    assert "cache" in [point.warm_start for point in points]


def test_nothing_is_written_without_warm_start_or_convergence(store):
    model(store, warm_start=False)
    assert not model(store, max_iterations=1, method="dssn").converged
    assert store.database.redis.keys("ssnfit:warm*") == []


def entry(index, value):
    return np.array([(index, value)], [("index", "<i8"), ("value", "<f8")]).tobytes()


@pytest.mark.parametrize(
    "damage",
    [
        b"short",
        np.random.default_rng(0).bytes(160),
        entry(-1, 1.0),
        entry(COLUMNS, 1.0),
        entry(3, np.nan),
        entry(3, 1e300),
        entry(3, -40.0) * 2,
    ],
    ids=["short", "noise", "negative", "beyond", "nan", "huge", "repeated"],
)
def test_a_corrupt_entry_costs_only_time_and_is_replaced(store, damage):
    expected = model(store)
    redis = store.database.redis
    (key,) = redis.keys("ssnfit:warm:*")
    redis.hset(key, mapping={redis.hkeys(key)[0]: damage, b"\xff junk": b"", "f" * 32: b""})
    assert_same_answer(model(store), expected)
    assert model(store).iterations <= 1


def test_a_key_of_the_wrong_type_costs_only_time(store):
    expected = model(store)
    store.database.redis.set(store.database.redis.keys("ssnfit:warm:*")[0], "not a hash")
    assert_same_answer(model(store), expected)


def test_the_cache_shrugs_at_an_outage(store, redis_server):
    result = run_fit(DATA, FitSpec(**BASE))
    coef = result.coef(0)
    store.warm_starts.add("problem", {(0.3, 0.1): (np.array(coef.indices), np.array(coef.values))})
    cache = WarmCache(store.warm_starts, "problem")
    redis_server.kill()
    assert cache.nearest(0.3, 0.1) is None
    assert WarmCache(store.warm_starts, "problem").nearest(0.3, 0.1) is None


def test_a_new_option_changes_the_key_only_when_it_is_used():
    class Later(FitSpec):
        budget: float = 1.0

    before = problem_key("owner", "data", FitSpec(nonnegative=True))
    assert problem_key("owner", "data", Later(nonnegative=True)) == before
    assert problem_key("owner", "data", Later(nonnegative=True, budget=2)) != before
