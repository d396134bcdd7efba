"""Figures for the whole service. Redis counts them in the transactions that they describe."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Self, get_args

from ssnfit.schema.records import FINAL_STATUSES, ErrorCode, Status
from ssnfit.store.database import Database, as_fields
from ssnfit.store.queue import QUEUES

_EXPONENTS = range(-10, 14)  # as in store/lua/common.lua; the last bucket has no bound


@dataclass(frozen=True)
class Histogram:
    buckets: list[tuple[float, int]]  # (upper bound in seconds, observations up to it); no +Inf
    count: int
    sum: float

    @classmethod
    def read(cls, name: str, counters: dict[str, float]) -> Self:
        found = {e: counters.get(f"{name}:{e}", 0) for e in _EXPONENTS}
        found[0] += counters.get(f"{name}:-0", 0)  # as release 1.0 wrote it
        counts = list(accumulate(map(int, found.values())))
        buckets = [(2.0**e, count) for e, count in zip(_EXPONENTS, counts, strict=True)]
        return cls(buckets[:-1], counts[-1], counters.get(f"{name}:sum", 0.0))


@dataclass(frozen=True)
class QueueState:
    waiting: int
    parked: int  # by their key's cap, so that more workers would not help them
    running: int
    oldest_seconds: float  # of those waiting


@dataclass(frozen=True)
class Metrics:
    workers: int
    queue_depth: int  # RQ jobs in both queues, the parts of fanned-out fits included
    queues: dict[str, QueueState]
    fits: dict[Status, int]  # kept now, by status
    warm_cache_bytes: int
    # The rest only grow.
    submitted: int
    finished: dict[Status, int]
    failures: dict[ErrorCode, int]
    finished_predictions: dict[Status, int]
    retries: int
    fanned_out: int
    misjudged: int  # fits that were judged small and were not
    cache_hits: int  # fits in which a point started from the cache
    cache_misses: int  # fits that looked in the cache in vain
    wait_seconds: Histogram  # from submission to the first start
    solve_seconds: Histogram

    @classmethod
    def read(cls, database: Database) -> Self:
        flat, workers, states = database.call("read_metrics")
        queues = {
            name: QueueState(waiting, parked, running, float(oldest))
            for name, (waiting, parked, running, oldest) in zip(QUEUES, states, strict=True)
        }
        counters = {name: float(value) for name, value in as_fields(flat).items()}

        def count(name: str) -> int:
            return int(counters.get(name, 0))

        return cls(
            workers=workers,
            queue_depth=sum(queue.waiting for queue in queues.values()),
            queues=queues,
            fits={status: count(f"status:{status}") for status in get_args(Status)},
            warm_cache_bytes=count("warm_cache_bytes"),
            submitted=count("submitted"),
            finished={status: count(f"finished:{status}") for status in sorted(FINAL_STATUSES)},
            failures={code: count(f"failed:{code}") for code in get_args(ErrorCode)},
            finished_predictions={
                status: count(f"prediction:finished:{status}") for status in sorted(FINAL_STATUSES)
            },
            retries=count("retries"),
            fanned_out=count("fanned_out"),
            misjudged=count("misjudged"),
            cache_hits=count("cache:hit"),
            cache_misses=count("cache:miss"),
            wait_seconds=Histogram.read("wait_seconds", counters),
            solve_seconds=Histogram.read("solve_seconds", counters),
        )
