"""The service under load on loopback: many waiting clients, huge uploads, and a mix of keys."""

import argparse
import contextlib
import itertools
import json
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from pyarrow import Table, csv

from benchmarks.http_calls import SMALL_DATASET, WAIT, Connection, is_optimal, small_fit, verdict
from benchmarks.live_service import Service
from benchmarks.load_mixed import mixed_load

MB = 10**6
FLAT_GROWTH = 0.05  # of a role's memory, from a fifth of the way through to the end
RESPONSIVE_SECONDS = 0.25  # a quarter of Kubernetes' default probe timeout
UPLOAD_COLUMNS = 1000
ROLES = ("api", "worker", "compute", "small", "redis")


def resident_bytes(processes: list[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


@contextlib.contextmanager
def sampling(take: Callable[[], float], pause: float) -> Iterator[list[float]]:
    """Samples taken in the background while the block runs."""
    samples: list[float] = []
    stop = threading.Event()

    def repeat() -> None:
        samples.append(take())
        while not stop.wait(pause):
            samples.append(take())

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield samples
        finally:
            stop.set()
        running.result()


def time_health_check(connection: Connection) -> float:
    began = time.perf_counter()
    status, _ = connection.request("GET", "/healthz")
    return time.perf_counter() - began if status == 200 else np.inf


def many_clients(service: Service, clients: int, jobs: int) -> list[bool]:
    """Each client submits a fit, waits for it, checks it, and submits the next."""
    dataset = service.client.post("/v1/datasets", content=json.dumps(SMALL_DATASET)).json()["id"]
    processes = {role: service.descendants(role) for role in ROLES}
    numbers = itertools.count()
    answers: list[tuple[int, bool, float]] = []
    waiting: set[int] = set()
    early: dict[str, int] = {}

    def memory() -> dict[str, int]:
        return {role: resident_bytes(each) for role, each in processes.items()}

    def cpu_seconds() -> dict[str, float]:
        return {role: sum(sum(p.cpu_times()[:2]) for p in each) for role, each in processes.items()}

    def client(_: int) -> None:
        with contextlib.closing(Connection(service.url)) as connection:
            while (number := next(numbers)) < jobs:
                if number == jobs // 5:
                    early.update(memory())
                waiting.add(number)
                sent = time.perf_counter()
                status, fit = connection.request(
                    "POST", "/v1/fits", small_fit(dataset, number), WAIT
                )
                waiting.remove(number)
                answers.append((status, is_optimal(fit), time.perf_counter() - sent))

    cpu_before, began = cpu_seconds(), time.perf_counter()
    with sampling(lambda: len(waiting), 0.01) as at_once, ThreadPoolExecutor(clients) as pool:
        list(pool.map(client, range(clients)))
    seconds, late, cpu_after = time.perf_counter() - began, memory(), cpu_seconds()

    statuses, optimal, waits = zip(*answers, strict=True)
    median, slow = np.percentile(waits, [50, 99])
    print(f"{jobs:,} fits from {clients} clients in {seconds:.1f} s: {jobs / seconds:.0f} a second")
    print(f"statuses {dict(Counter(statuses))}; wait median {median:.2f} s, 99% {slow:.2f} s")
    print(f"{'role':<10}{'MB at 20%':>12}{'MB at end':>12}{'CPU ms a fit':>14}")
    for role in ROLES:
        cpu = 1000 * (cpu_after[role] - cpu_before[role]) / jobs
        print(f"{role:<10}{early[role] / MB:12.1f}{late[role] / MB:12.1f}{cpu:14.2f}")
    kept = (late["redis"] - early["redis"]) / (jobs - jobs // 5)
    print(f"Redis keeps each finished fit until it expires: {kept / 1000:.1f} kB a fit")
    growth = max(late[role] / early[role] - 1 for role in ROLES if role != "redis")
    return [
        verdict(f"{max(at_once):.0f} clients waiting at once", max(at_once) == clients),
        verdict("no 5xx", max(statuses) < 500),
        verdict(f"{sum(optimal):,} of {jobs:,} pass an independent KKT check", all(optimal)),
        verdict(f"API and workers flat in memory: {growth:+.1%} at most", growth <= FLAT_GROWTH),
    ]


def write_upload(path: Path, array_bytes: int) -> int:
    """Writes random data in the format of the path's suffix. Returns the size of its array."""
    rng = np.random.default_rng(0)
    rows = array_bytes // (8 * UPLOAD_COLUMNS)
    if path.suffix == ".npz":  # in C order, which the service has to transpose
        np.savez(path, X=rng.random((rows, UPLOAD_COLUMNS)), y=rng.random(rows))
    else:
        names = [*(f"x{j}" for j in range(UPLOAD_COLUMNS)), "y"]
        csv.write_csv(Table.from_arrays([rng.random(rows).round(5) for _ in names], names), path)
    return 8 * rows * UPLOAD_COLUMNS


def large_upload(service: Service, path: Path, array_bytes: int) -> list[bool]:
    array_bytes = write_upload(path, array_bytes)
    [api] = service.descendants("api")

    def memory() -> float:
        return resident_bytes([api, *api.children()])  # a child parses the body

    idle, began = memory(), time.perf_counter()
    with (
        contextlib.closing(Connection(service.url)) as probe,
        contextlib.closing(Connection(service.url)) as connection,
        sampling(lambda: time_health_check(probe), 0.02) as health,
        sampling(memory, 0.02) as resident,
        path.open("rb") as file,
    ):
        length = {"Content-Length": str(path.stat().st_size)}
        chunks = iter(lambda: file.read(2**20), b"")
        status, answer = connection.request("POST", "/v1/datasets", chunks, length)
    seconds, peak = time.perf_counter() - began, max(resident)

    print(f"\n{path.stat().st_size / MB:,.0f} MB {path.suffix[1:]} upload in {seconds:.1f} s")
    print(
        f"array {array_bytes / MB:,.0f} MB; API {idle / MB:,.0f} MB idle, {peak / MB:,.0f} at peak"
    )
    print(f"{len(health)} health checks: median {1000 * np.median(health):.1f} ms")
    path.unlink()
    return [
        verdict("stored", status == 201 and 8 * answer["n_entries"] == array_bytes),
        verdict(
            f"slowest health check {1000 * max(health):.0f} ms", max(health) <= RESPONSIVE_SECONDS
        ),
        verdict(f"peak {peak / array_bytes:.2f}× the array, idle included", peak < 2 * array_bytes),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=5000, help="0 skips them")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--upload-mb", type=int, default=1000, help="size of the array")
    parser.add_argument("--formats", nargs="*", choices=["npz", "csv"], default=["npz", "csv"])
    parser.add_argument("--mixed", action=argparse.BooleanOptionalAction, default=True)
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder), workers=args.workers, kernels="wait") as service,
    ):
        verdicts = many_clients(service, args.clients, args.jobs) if args.jobs else []
        for suffix in args.formats:
            verdicts += large_upload(service, Path(folder, f"upload.{suffix}"), args.upload_mb * MB)
    for loss in ("squared", "logistic") if args.mixed else ():
        with tempfile.TemporaryDirectory() as folder:
            verdicts += mixed_load(Path(folder), args.workers, loss)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
