from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from ssnfit.schema.catalog import FitFilter
from ssnfit.schema.spec import FitSpec
from ssnfit.store.errors import (
    IdempotencyConflict,
    NotFound,
    QueueFull,
    StorageFull,
    Unreadable,
    WrongState,
)
from ssnfit.store.idempotency import Idempotency
from ssnfit.store.queue import SMALL_QUEUE, open_queue
from tests.store.samples import (
    OWNER,
    blob_files,
    claim_next,
    make_dataset,
    queued_ids,
    status_of,
    submit,
)


def test_an_accepted_fit_is_an_rq_job_that_survives_a_killed_redis(store, redis_server):
    fit_id = submit(store, l1=[2.0, 1.0], points=2)
    redis_server.kill()
    redis_server.start()
    fit = store.fits.get(OWNER, fit_id)
    assert (fit.status, fit.spec, fit.progress.total) == ("queued", FitSpec(l1=[2.0, 1.0]), 2)
    (job,) = open_queue(SMALL_QUEUE, store.database.redis).jobs
    assert (job.id, job.get_status(), job.func_name) == (fit_id, "queued", "store.queue.run_task")


def test_a_submission_is_one_round_trip(store):
    stored, _ = store.datasets.put(OWNER, make_dataset())

    def reads():
        return store.database.redis.info("stats")["total_reads_processed"]

    before = reads()
    store.fits.submit(OWNER, stored, FitSpec(l1=1.0), 1)
    assert reads() - before == 2  # the other is INFO's own


def test_concurrent_retries_make_one_fit(store):
    key = Idempotency("retry-me", "body")
    with ThreadPoolExecutor(12) as pool:
        ids = set(pool.map(lambda _: submit(store, idempotency=key), range(24)))
    assert list(ids) == queued_ids(store)
    assert store.fits.replay(OWNER, key).id in ids


def test_a_key_belongs_to_one_owner_and_one_request_until_its_fit_is_deleted(store):
    fit_id = submit(store, idempotency=Idempotency("key", "body"))
    other = Idempotency("key", "another body")
    with pytest.raises(IdempotencyConflict):
        submit(store, idempotency=other)
    with pytest.raises(IdempotencyConflict):
        store.fits.replay(OWNER, other)
    assert submit(store, owner="bob", idempotency=other) != fit_id
    store.fits.delete(OWNER, fit_id)
    assert store.fits.replay(OWNER, other) is None


def test_a_full_queue_refuses_new_fits_but_answers_retries(open_store):
    store, key = open_store(max_queue_depth=2), Idempotency("key", "body")
    first, _ = submit(store, idempotency=key), submit(store)
    with pytest.raises(QueueFull):
        submit(store)
    assert submit(store, idempotency=key) == first
    claim_next(store)
    assert status_of(store, submit(store)) == "queued"


def test_a_nearly_full_disk_refuses_new_fits_before_it_stops_redis(store, open_store):
    fit_id = submit(store)
    with pytest.raises(StorageFull, match="disk is full"):
        submit(open_store(min_free_bytes=2**62))
    assert queued_ids(store) == [fit_id]


def test_a_full_redis_refuses_whole_and_still_deletes(store):
    fit_id = submit(store)
    stored, _ = store.datasets.put(OWNER, make_dataset())
    store.database.redis.config_set("maxmemory", 1)
    with pytest.raises(StorageFull, match="memory"):
        store.fits.submit(OWNER, stored, FitSpec(l1=1.0), 1)
    assert [fit.id for fit in store.fits.page(OWNER).items] == queued_ids(store) == [fit_id]
    store.fits.delete(OWNER, fit_id)
    assert queued_ids(store) == []


@pytest.mark.parametrize("action", ["get", "summary", "result", "cancel", "delete"])
def test_another_owner_finds_nothing(store, action):
    fit_id = submit(store)
    with pytest.raises(NotFound):
        getattr(store.fits, action)("bob", fit_id)
    assert (store.fits.page("bob").items, status_of(store, fit_id)) == ([], "queued")


def test_lists_by_status(store):
    ids = [submit(store) for _ in range(5)]
    claim_next(store)
    store.fits.cancel(OWNER, ids[2])

    def listed(status=None, **query):
        wanted = FitFilter(status=[status] if status else [])
        return [fit.id for fit in store.fits.page(OWNER, wanted=wanted, **query).items]

    assert listed() == ids[::-1]
    assert (listed(status="running"), listed(status="cancelled")) == ([ids[0]], [ids[2]])
    first = store.fits.page(OWNER, limit=2, wanted=FitFilter(status=["queued"]))
    assert (
        first.total,
        listed("queued", cursor=int(first.next_cursor)),
    ) == (3, [ids[1]])
    assert +Counter(store.metrics().fits) == {"queued": 3, "running": 1, "cancelled": 1}


def test_cancelling_is_final_and_repeatable(store):
    fit_id = submit(store)
    cancelled = store.fits.cancel(OWNER, fit_id)
    assert (cancelled.status, queued_ids(store)) == ("cancelled", [])
    assert store.fits.cancel(OWNER, fit_id) == cancelled
    with pytest.raises(WrongState, match="cancelled"):
        store.fits.result(OWNER, fit_id)


def test_a_large_spec_is_kept_as_a_blob(store):
    factors = [1 + number / 7 for number in range(20_000)]
    fit_id = submit(store, l1=1.0, penalty_factors=factors)
    assert store.fits.get(OWNER, fit_id).spec.penalty_factors == factors
    assert len(blob_files(store)) == 3


def test_a_record_of_a_later_format_asks_for_an_upgrade(store):
    fit_id = submit(store)
    store.database.redis.hset(f"ssnfit:fit:{fit_id}", "format", 99)
    with pytest.raises(Unreadable, match="Upgrade"):
        store.fits.get(OWNER, fit_id)
