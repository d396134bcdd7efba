"""The order of the queues."""

import random
from collections import Counter

import numpy as np
import pytest

from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec
from ssnfit.store.dataset import Blur, Dataset
from ssnfit.store.queue import MAIN_QUEUE, SMALL_QUEUE
from ssnfit.store.sizing import estimate_seconds
from ssnfit.store.tasks import Attempt
from tests.store.samples import OWNER, claim_next, dequeue, make_dataset, queued_ids, submit


@pytest.fixture
def queue_for(store):
    stored, _ = store.datasets.put(OWNER, make_dataset())
    return lambda owner: store.fits.submit(owner, stored, FitSpec(l1=1.0), 1)[0]


def run_next(store):
    attempt, task, _ = claim_next(store)
    store.fits.delete(task.owner, attempt.task_id)
    return task


def test_a_thousand_fits_of_one_key_delay_anothers_by_one(store, queue_for):
    flood = [queue_for("ann").id for _ in range(1000)]
    for _ in range(3):
        fit = queue_for("bob")
        assert fit.ahead == 1
        assert [run_next(store).fit_id for _ in range(2)] == [flood.pop(0), fit.id]
    assert store.fits.summary("ann", flood[-1]).ahead == len(flood) - 1


def test_a_key_does_not_wait_for_one_that_has_just_had_its_turn(store, queue_for):
    for _ in range(3):
        queue_for("ann")
    run_next(store)
    assert queue_for("bob").ahead == 0
    assert run_next(store).owner == "bob"
    assert queue_for("bob").ahead == 1


def test_keys_that_always_come_back_cannot_starve_a_backlog(store, queue_for):
    for owner in ["ann"] * 20 + ["bob", "cy"]:
        queue_for(owner)
    served = Counter()
    for _ in range(30):
        served[owner := run_next(store).owner] += 1
        if owner != "ann":
            queue_for(owner)
    assert served == {"ann": 10, "bob": 10, "cy": 10}


@pytest.mark.parametrize("cancelled", [slice(0, 8), slice(2, 10)], ids=["first", "last"])
def test_cancelled_fits_cost_their_key_no_turns(store, queue_for, cancelled):
    for fit in [queue_for("ann") for _ in range(10)][cancelled]:
        store.fits.cancel("ann", fit.id)
    for owner in ["bob"] * 4 + ["ann"] * 2:
        queue_for(owner)
    for _ in range(4):
        assert {run_next(store).owner, run_next(store).owner} == {"ann", "bob"}


def test_each_key_keeps_its_own_order_and_ahead_is_the_true_place(store, queue_for):
    rng, waiting = random.Random(0), {owner: [] for owner in "abcd"}
    for _ in range(300):
        owner, action = rng.choice("aaabbcd"), rng.random()
        if action < 0.6:
            fit = queue_for(owner)
            waiting[owner].append(fit.id)
            assert fit.ahead == queued_ids(store).index(fit.id) <= 4 * len(waiting[owner]) + 4
        elif action < 0.7 and waiting[owner]:
            store.fits.cancel(owner, waiting[owner].pop())
        elif queued_ids(store):
            task = run_next(store)
            assert task.fit_id == waiting[task.owner].pop(0)


def test_a_fit_that_was_wrongly_judged_small_waits_its_turn_among_the_long(store):
    long, small = submit(store, points=10**5), submit(store)
    assert [queued_ids(store, [name]) for name in (MAIN_QUEUE, SMALL_QUEUE)] == [[long], [small]]
    attempt, *_ = claim_next(store, [SMALL_QUEUE])
    for _ in range(2):  # as after a lost reply
        store.tasks.move_to_main_queue(attempt)
    fit = store.fits.summary(OWNER, small)
    assert (fit.status, fit.ahead, fit.retries, store.metrics().misjudged) == ("queued", 1, 0, 1)
    claim_next(store)
    store.tasks.crash(claim_next(store)[0], "bad luck")
    assert queued_ids(store, [MAIN_QUEUE]) == [small]


@pytest.mark.parametrize(
    ("rows", "columns", "entries", "changes", "points", "is_small"),
    [
        (442, 10, None, {}, 600, True),
        (71, 4088, None, {}, 600, True),
        (20_000, 50, None, {}, 600, True),
        (2000, 10_000, None, {}, 1, True),
        (1000, 4000, None, {}, 100, False),
        (500, 30, None, {"polynomial_degree": 5}, 1, False),
        (10, 40_000_000, 100, {}, 100, False),
        (100, 800, None, {"n_targets": 1300}, 1, False),
    ],
)
def test_what_is_judged_small(rows, columns, entries, changes, points, is_small):
    info = DatasetInfo.model_construct(
        n_samples=rows,
        n_features=columns,
        n_entries=entries or rows * columns,
        n_targets=changes.get("n_targets", 1),
    )
    spec = FitSpec(polynomial_degree=changes.get("polynomial_degree", 1))
    assert (estimate_seconds(info, spec, points) <= 0.25) == is_small


def test_any_kind_of_fit_is_small_on_small_data_only(store):
    specs = [{"loss": "logistic", "cv": {}}, {"max_nonzeros": 2}, {"select": {}}, {"stability": {}}]

    def submit_each(data, side):
        image = Dataset(Blur(np.ones((3, 3)), (side, side), "wrap"), np.ones(side**2))
        return [submit(store, data, points=100, **spec) for spec in specs] + [submit(store, image)]

    small, long = (
        submit_each(make_dataset(rows=100, columns=5), 32),
        submit_each(make_dataset(rows=600, columns=700), 512),
    )
    assert [queued_ids(store, [name]) for name in (SMALL_QUEUE, MAIN_QUEUE)] == [small, long]


def test_parts_take_turns_with_other_keys_and_pass_their_own_keys_later_fits(open_store):
    store = open_store(small_fit_seconds=0)
    split, *later = (submit(store, owner="ann") for _ in range(3))
    attempt, *_ = claim_next(store)
    bobs = [submit(store, owner="bob") for _ in range(2)]
    store.tasks.split(attempt, 3)
    cys = submit(store, owner="cy")
    parts = [f"{split}-{part}" for part in range(3)]
    order = [bobs[0], cys, parts[0], bobs[1], *parts[1:], *later]
    assert [claim_next(store)[0].task_id for _ in order] == order


def test_a_split_fits_time_runs_only_while_one_of_its_parts_does(store):
    def let_pass(seconds):
        for name in ("deadline", "paused_at"):
            if store.database.redis.hexists(record, name):
                store.database.redis.hincrbyfloat(record, name, -seconds)

    record = f"ssnfit:fit:{submit(store, timeout_seconds=1000)}"
    store.tasks.split(claim_next(store)[0], 3)
    let_pass(5000)
    first, second = claim_next(store)[0], claim_next(store)[0]
    for attempt in (first, second):
        let_pass(200)
        store.tasks.finish(attempt, b"scores", 1, 1, None)
    let_pass(5000)
    assert 500 < claim_next(store)[1].seconds_left <= 600


def take_all(store):
    """What idle workers would start."""
    attempts = (Attempt.at(task) for task in iter(lambda: dequeue(store), None))
    return {each.task_id: each for each in attempts if store.tasks.claim(each, "a-worker")}


def test_a_key_runs_no_more_than_its_cap_and_keeps_its_order(open_store):
    store = open_store(quota_running_jobs="9,ann:2")
    anns, bobs = ([submit(store, owner=owner) for _ in range(6)] for owner in ("ann", "bob"))
    running = take_all(store)
    assert set(running) == {*anns[:2], *bobs}
    assert (store.fits.summary("ann", anns[4]).ahead, store.tasks.reconcile()) == (2, [])
    queue, usage = store.metrics().queues[SMALL_QUEUE], store.quotas.usage("ann")
    assert (queue.waiting, queue.parked, queue.running) == (0, 4, 8)
    assert (usage.running_small_jobs.used, usage.queued_fits.used) == (2, 4)

    store.tasks.crash(running[anns[0]], "bad luck")
    assert list(take_all(store)) == [anns[0]]
    store.fits.delete("ann", anns[2])
    store.tasks.finish(running[anns[1]], b"result", 1, 1, None)
    assert queued_ids(store) == [anns[3]]
    store.fits.cancel("ann", anns[3])
    store.tasks.reconcile()
    assert list(take_all(store)) == [anns[4]]
    uncapped = open_store()
    uncapped.tasks.reconcile()
    assert list(take_all(uncapped)) == [anns[5]]
