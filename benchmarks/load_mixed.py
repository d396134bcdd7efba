"""Three keys at once: one runs long fits, one has a backlog of small ones, and one is timed."""

import contextlib
import itertools
import json
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from redis import Redis
from rq.suspension import resume, suspend

from benchmarks.http_calls import (
    LONG_FIT,
    SMALL_CLASSES,
    SMALL_DATASET,
    WAIT,
    Connection,
    is_optimal,
    large_dataset,
    small_fit,
    verdict,
)
from benchmarks.live_service import SSNFIT, Service, wait_for

LONG_FITS, BACKLOG, TIMED_FITS = 6, 1000, 150
PAUSE_SECONDS = 0.005  # lets one fit's bookkeeping end outside the next one's time
TARGET_RATIO, TARGET_SECONDS = 5, 1
_numbers = itertools.count()


class Key:
    def __init__(self, service: Service, secret: str, data: bytes, loss: str) -> None:
        self.loss = loss
        self._connection = Connection(service.url)
        self._authorization = {"Authorization": f"Bearer {secret}"}
        self.dataset = self.ask("POST", "/v1/datasets", data)["id"]

    def ask(self, method: str, path: str, body: bytes | None = None, **headers: str) -> Any:
        status, answer = self._connection.request(method, path, body, self._authorization | headers)
        if status >= 400:
            raise RuntimeError(f"{method} {path} gave {answer}")
        return answer

    def count(self, status: str) -> int:
        return int(self.ask("GET", f"/v1/fits?status={status}&limit=1")["total"])

    def progress(self) -> int:
        return sum(fit["progress"]["done"] for fit in self.ask("GET", "/v1/fits")["items"])

    def time_small_fits(self) -> list[float]:
        seconds = []
        for number in itertools.islice(_numbers, TIMED_FITS):
            began = time.perf_counter()
            fit = self.ask(
                "POST", "/v1/fits", small_fit(self.dataset, number, loss=self.loss), **WAIT
            )
            seconds.append(time.perf_counter() - began if is_optimal(fit) else np.inf)
            time.sleep(PAUSE_SECONDS)
        return seconds

    def close(self) -> None:
        self._connection.close()


def mixed_load(folder: Path, workers: int, loss: str) -> list[bool]:
    classifies = loss == "logistic"
    small = json.dumps(SMALL_CLASSES if classifies else SMALL_DATASET).encode()
    data = {"long-fits": large_dataset(classifies), "a-backlog": small, "timed-fits": small}
    with contextlib.ExitStack() as stack:
        settings = {"api_keys": ",".join(data), "shutdown_seconds": 0, "kernels": "wait"}
        service = stack.enter_context(Service(folder, SSNFIT, workers=workers, **settings))
        long, backlog, timed = (
            stack.enter_context(contextlib.closing(Key(service, *pair, loss)))
            for pair in data.items()
        )
        timed.time_small_fits()  # to warm up
        seconds = {"idle": timed.time_small_fits()}

        long_fit = json.dumps(LONG_FIT | {"dataset": long.dataset, "loss": loss}).encode()
        for _ in range(LONG_FITS):
            long.ask("POST", "/v1/fits", long_fit)
        wait_for(long.progress)
        seconds[f"{LONG_FITS} long fits"] = timed.time_small_fits()

        # Workers would otherwise finish small fits as fast as one client can submit them.
        with Redis.from_url(service.redis_url) as redis:
            suspend(redis)
            time.sleep(2.5)
            for number in itertools.islice(_numbers, BACKLOG):
                backlog.ask("POST", "/v1/fits", small_fit(backlog.dataset, number, loss=loss))
            resume(redis)
        wait_for(lambda: backlog.count("queued") < BACKLOG)
        progress = long.progress()
        seconds[f"and {BACKLOG:,} queued"] = timed.time_small_fits()
        left, long_left = backlog.count("queued"), long.count("queued")
        progress = wait_for(lambda: long.progress() - progress)

    print(f"\n{f'a {loss} fit, in ms':<22}{'median':>8}{'99%':>8}{'slowest':>9}{'ratio':>8}")
    ratios = {name: median(each) / median(seconds["idle"]) for name, each in seconds.items()}
    for name, each in seconds.items():
        usual, slow, slowest = 1000 * np.percentile(each, [50, 99, 100])
        print(f"{name:<22}{usual:8.1f}{slow:8.1f}{slowest:9.1f}{ratios[name]:8.2f}")
    return [
        verdict(
            f"the load lasted: {long_left} long and {left} small left", min(long_left, left) > 0
        ),
        verdict(f"long fits went on, by {progress:,} points", progress > 0),
        verdict(f"within {TARGET_RATIO}× at the median", max(ratios.values()) <= TARGET_RATIO),
        verdict("each optimal, within a second", max(map(max, seconds.values())) <= TARGET_SECONDS),
    ]
