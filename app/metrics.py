"""Prometheus metrics: the whole service's from the store, and this process's own requests."""

from collections.abc import Iterator, Mapping
from http import HTTPMethod
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client import Histogram as Timer
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from ssnfit.store.errors import StoreError
from ssnfit.store.metrics import Histogram
from ssnfit.store.service import Store

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class RequestMetrics:
    def __init__(self, store: Store) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_StoreCollector(store))
        ProcessCollector(registry=self._registry)
        self._seconds = Timer(
            "ssnfit_http_request_seconds",
            "Requests to this API process, waiting included.",
            ["method", "route", "status"],
            buckets=[0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300],
            registry=self._registry,
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        known = method if method in HTTPMethod.__members__ else "other"  # bounds the series
        self._seconds.labels(known, route, status).observe(seconds)

    def render(self) -> bytes:
        """Blocks, to read the store."""
        return generate_latest(self._registry)


class _StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            now = self._store.metrics()
        except StoreError:
            now = None
        yield GaugeMetricFamily("ssnfit_redis_up", "Whether Redis answered.", int(now is not None))
        if now is None:
            return
        for name, meaning, value in (
            ("queue_depth", "Jobs waiting for a worker.", now.queue_depth),
            ("workers", "Live workers.", now.workers),
            ("warm_cache_bytes", "Size of the warm-start cache.", now.warm_cache_bytes),
        ):
            yield GaugeMetricFamily(f"ssnfit_{name}", meaning, value)
        for name, meaning, value in (
            ("fits_submitted", "Fits accepted.", now.submitted),
            ("fits_fanned_out", "Fits shared among workers.", now.fanned_out),
            ("fits_misjudged", "Fits moved out of the queue for small ones.", now.misjudged),
            ("retries", "Jobs run again after a crash.", now.retries),
            ("warm_cache_hits", "Fits with a point that started from the cache.", now.cache_hits),
            ("warm_cache_misses", "Fits that looked in the cache in vain.", now.cache_misses),
        ):
            yield CounterMetricFamily(f"ssnfit_{name}", meaning, value)
        for name, meaning, figure in (
            ("queue_waiting", "Jobs waiting for a worker.", "waiting"),
            ("queue_parked", "Jobs waiting for their own key's running ones.", "parked"),
            ("queue_oldest_seconds", "The longest wait for a worker so far.", "oldest_seconds"),
            ("workers_busy", "Workers that are running a job of this queue.", "running"),
        ):
            by_queue = {queue: getattr(state, figure) for queue, state in now.queues.items()}
            yield _labelled(GaugeMetricFamily, name, meaning, "queue", by_queue)
        yield _labelled(GaugeMetricFamily, "fits", "Fits kept now.", "status", now.fits)
        for name, meaning, label, counts in (
            ("fits_finished", "Fits that ended.", "status", now.finished),
            ("fits_failed", "Fits that failed.", "code", now.failures),
            ("predictions_finished", "Predictions on workers.", "status", now.finished_predictions),
        ):
            yield _labelled(CounterMetricFamily, name, meaning, label, counts)
        yield _histogram("queue_wait_seconds", "From submission to start.", now.wait_seconds)
        yield _histogram("solve_seconds", "Time spent solving a fit.", now.solve_seconds)


def _labelled(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    label: str,
    figures: Mapping[Any, float],
) -> Metric:
    family = kind(f"ssnfit_{name}", meaning, labels=[label])
    for value, figure in figures.items():
        family.add_metric([value], figure)
    return family


def _histogram(name: str, meaning: str, histogram: Histogram) -> Metric:
    buckets = [(str(bound), count) for bound, count in histogram.buckets]
    return HistogramMetricFamily(
        f"ssnfit_{name}", meaning, [*buckets, ("+Inf", histogram.count)], histogram.sum
    )
