"""Kills every part of a busy service, fills its Redis and fails it over. No job may suffer.

    python -m benchmarks.chaos [--jobs 500] [--kills 56] [--seed 0]

The seed fixes the fits, the order of the faults and the pauses; the system decides the rest.
"""

import argparse
import contextlib
import itertools
import math
import random
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import redis

from benchmarks.chaos_deadlines import check_deadlines
from benchmarks.chaos_faults import ON_ONE_MACHINE, PATIENCE_SECONDS, WITH_A_REPLICA, inflict
from benchmarks.chaos_jobs import (
    KKT_BOUND,
    MEMORY_LIMIT,
    Data,
    Job,
    counts_each_sample_once,
    make_datasets,
    make_job,
    predicts_its_rows,
    worst_violation,
)
from benchmarks.live_service import Service, wait_for
from benchmarks.replicated_redis import ReplicatedRedis
from ssnfit.store.queue import QUEUES

FAN_OUT_WORK = 10**8  # low enough that the larger fits here are split
SMALL_FIT_SECONDS = 0.08  # so that the paths here are only just judged small
OUTAGES = (httpx.codes.SERVICE_UNAVAILABLE, httpx.codes.INSUFFICIENT_STORAGE)


@dataclass
class Report:
    jobs: int
    faults: Counter[str] = field(default_factory=Counter)
    faults_with_work_pending: int = 0
    starts: Counter[str] = field(default_factory=Counter)  # of jobs, by queue
    second_rounds: int = 0
    counters: dict[str, float] = field(default_factory=dict)
    models_checked: int = 0
    predictions_checked: int = 0
    worst_violation: float = 0.0
    failures: list[str] = field(default_factory=list)


class Client:
    """Retries as a careful user would, and notes any answer that an outage does not excuse."""

    def __init__(self, http: httpx.Client, failures: list[str]) -> None:
        self._http = http
        self._failures = failures
        self._done: dict[str, int] = {}

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        def attempt() -> httpx.Response | None:
            with contextlib.suppress(httpx.TransportError):
                response = self._http.request(method, path, **options)
                if response.status_code not in OUTAGES:
                    return response
            time.sleep(0.1)
            return None

        response = wait_for(attempt, PATIENCE_SECONDS)
        if response.is_error:
            self._failures.append(f"{method} {path} gave {response.status_code}: {response.text}")
        return response

    def get(self, path: str, **query: str | int) -> Any:
        return self.ask("GET", path, params=query).json()

    def submit(self, job: Job, dataset_id: str) -> str:
        body, headers = job.spec | {"dataset": dataset_id}, {"Idempotency-Key": str(job.number)}
        response = self.ask("POST", "/v1/fits", json=body, headers=headers)
        return str(response.raise_for_status().json()["id"])

    def upload(self, data: Data) -> str:
        roles = {} if data.status is None else {"status": "status"}
        response = self.ask("POST", "/v1/datasets", content=data.as_npz(), params=roles)
        return str(response.raise_for_status().json()["id"])

    def start_prediction(self, fit: dict[str, Any]) -> str:
        """Of the fitted rows. Gives the place of the result."""
        body, headers = {"dataset": fit["dataset"]}, {"Prefer": "respond-async"}
        response = self.ask("POST", f"/v1/fits/{fit['id']}/predict", json=body, headers=headers)
        return response.raise_for_status().headers["Location"]

    def count(self, *statuses: str) -> int:
        return sum(self.get("/v1/fits", status=status, limit=1)["total"] for status in statuses)

    def watch_progress(self) -> None:
        for fit in self.get("/v1/fits")["items"]:
            before, progress = self._done.get(fit["id"], 0), fit["progress"]
            if not before <= progress["done"] <= progress["total"]:
                self._failures.append(f"progress went from {before} to {progress}")
            self._done[fit["id"]] = progress["done"]


def run(folder: Path, jobs: int, faults: Sequence[str], seed: int, **settings: Any) -> Report:
    rng, report = random.Random(seed), Report(jobs)
    datasets = make_datasets(seed)
    plan = [make_job(number, datasets, rng) for number in range(jobs)]
    # Every fit must succeed, even one that is unlucky enough to be running at every fault.
    own: dict[str, Any] = {"workers": 2, "threads": 1, "max_attempts": 2 * len(faults) + 3}
    own |= {"kernels": "wait", "max_job_memory_bytes": MEMORY_LIMIT}
    own |= {"fan_out_work": FAN_OUT_WORK, "small_fit_seconds": SMALL_FIT_SECONDS}
    with contextlib.ExitStack() as stack:
        replicated = None
        if "failover" in faults:
            sockets = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a short path
            replicated = stack.enter_context(ReplicatedRedis(sockets))
            own["redis_url"] = f"unix://{replicated.address}"
        service = stack.enter_context(Service(folder, **(own | settings)))
        http = stack.enter_context(httpx.Client(base_url=service.url, timeout=30, trust_env=False))
        submitters = stack.enter_context(ThreadPoolExecutor(4))
        client = Client(http, report.failures)
        ids = {data.name: client.upload(data) for data in datasets}
        accepted: list[Future[str]] = []
        first_seen: dict[str, Any] = {}
        predictions: dict[str, str] = {}  # the place of each, by its fit
        for number, fault in enumerate(rng.sample(faults, len(faults))):
            batch = plan[len(accepted) : jobs * (number + 1) // len(faults)]
            accepted += [submitters.submit(client.submit, j, ids[j.data.name]) for j in batch]
            pause, luck = rng.uniform(0, 0.1), rng.random()
            _await_work(client, accepted)
            time.sleep(pause)
            report.faults_with_work_pending += client.count("queued", "running") > 0
            client.watch_progress()
            _predict_from_new_fits(client, first_seen, predictions)
            inflict(fault, service, replicated, luck)
            client.watch_progress()
            report.faults[fault] += 1
            for fit in client.get("/v1/fits", status="succeeded", limit=20)["items"]:
                first_seen.setdefault(fit["id"], client.get(f"/v1/fits/{fit['id']}"))
        fit_ids = [future.result() for future in accepted]
        with contextlib.suppress(TimeoutError):  # the audit names those that are stuck
            wait_for(lambda: _is_drained(client), PATIENCE_SECONDS)
        _audit(client, plan, fit_ids, first_seen, report)
        first_seen[fit_ids[0]] = client.get(f"/v1/fits/{fit_ids[0]}")  # so that one predicts
        _predict_from_new_fits(client, first_seen, predictions)
        _audit_predictions(client, dict(zip(fit_ids, plan, strict=True)), predictions, report)
        _audit_queues(service, report)
    return report


def _predict_from_new_fits(client: Client, fits: dict[str, Any], places: dict[str, str]) -> None:
    for fit_id, fit in fits.items():
        if fit_id not in places and fit["result"] and fit["result"]["model"]:
            places[fit_id] = client.start_prediction(fit)


def _audit_predictions(
    client: Client, jobs: dict[str, Job], places: dict[str, str], report: Report
) -> None:
    patience = {"Prefer": "wait=25"}
    for fit_id, place in places.items():
        answer, job = client.ask("GET", place, headers=patience).json(), jobs[fit_id]
        model = client.get(f"/v1/fits/{fit_id}")["result"]["model"]
        if not predicts_its_rows(job, model, answer.get("predictions", [])):
            report.failures.append(f"the prediction of fit {job.number} is {str(answer)[:200]}")
        report.predictions_checked += 1
    for twin in client.get("/v1/predictions", limit=1000)["items"]:  # a retry may have made one
        client.ask("GET", f"/v1/predictions/{twin['id']}", headers=patience)


def _is_drained(client: Client) -> bool:
    time.sleep(0.2)
    total: int = client.get("/v1/fits", limit=1)["total"]
    return client.count("succeeded", "failed", "cancelled") == total


def _await_work(client: Client, accepted: Sequence[Future[str]]) -> None:
    """Wait until a worker starts something, so that the fault finds the service at work."""

    def started() -> float:
        return _counters(client).get("ssnfit_queue_wait_seconds_count", 0)

    before = started()
    wait_for(
        lambda: started() > before or (accepted[-1].done() and not client.count("queued")),
        PATIENCE_SECONDS,
    )


def _audit(
    client: Client,
    plan: Sequence[Job],
    fit_ids: Sequence[str],
    first_seen: dict[str, Any],
    report: Report,
) -> None:
    for job, fit_id in zip(plan, fit_ids, strict=True):
        fit = client.get(f"/v1/fits/{fit_id}")
        if fit["status"] != "succeeded":
            report.failures.append(f"fit {job.number} is {fit['status']}: {fit.get('error')}")
            continue
        if first_seen.get(fit_id, fit) != fit:
            report.failures.append(f"fit {job.number} changed after it had ended")
        if not counts_each_sample_once(job, fit["result"]["stability"]):
            report.failures.append(f"fit {job.number} lost or doubled a half-sample")
        download = client.ask("GET", f"/v1/fits/{fit_id}/coefficients", params={"format": "npz"})
        rows = fit["result"]["points"] or _all_targets(client, fit_id)
        violation = worst_violation(job, rows, download.content)
        report.models_checked += len(rows)
        report.worst_violation = max(report.worst_violation, violation)
        if not violation <= KKT_BOUND:
            report.failures.append(f"fit {job.number} violates optimality by {violation:.1e}")
    report.counters = _counters(client)
    for what, count in (
        ("distinct ids were returned", len(set(fit_ids))),
        ("fits are stored", client.get("/v1/fits")["total"]),
        (
            "results were recorded",
            report.counters['ssnfit_fits_finished_total{status="succeeded"}'],
        ),
    ):
        if count != len(plan):
            report.failures.append(f"{count:.0f} {what} for {len(plan)} requests")


def _audit_queues(service: Service, report: Report) -> None:
    """Every queue has been used, and nothing of any job is left."""
    log = service.log_file.read_text()
    report.starts = Counter(re.findall(r'"task started".*"queue": "([\w-]+)"', log))
    report.failures += [f"no job ran from {name}" for name in QUEUES if not report.starts[name]]
    splits = Counter(re.findall(r'"task split".*"fit_id": "(\w+)"', log))
    report.second_rounds = sum(count > 1 for count in splits.values())
    traces = ["rq:queue:*", "rq:wip:*", "rq:job:*"]
    traces += ["ssnfit:task:*", "ssnfit:rounds:*", "ssnfit:outputs:*", "ssnfit:parked:*"]
    with redis.Redis.from_url(service.redis_url) as admin:
        left = [key for pattern in traces for key in admin.scan_iter(pattern, 10_000)]
    if left:
        report.failures.append(f"left in Redis: {left}")


def _all_targets(client: Client, fit_id: str) -> list[dict[str, Any]]:
    page = client.get(f"/v1/fits/{fit_id}/targets")
    targets: list[dict[str, Any]] = page["items"]
    while page["next_cursor"]:
        page = client.get(f"/v1/fits/{fit_id}/targets", cursor=page["next_cursor"])
        targets += page["items"]
    return targets


def _counters(client: Client) -> dict[str, float]:
    lines = client.ask("GET", "/metrics").text.splitlines()
    samples = (line.rpartition(" ") for line in lines if line.startswith("ssnfit_"))
    return {name: float(value) for name, _, value in samples}


def _print(report: Report) -> None:
    def listed(counts: Counter[str]) -> str:
        return ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))

    print(f"\n{report.jobs} fits under faults: {listed(report.faults)}")
    print(f"faults with fits unfinished: {report.faults_with_work_pending}")
    print(f"jobs started: {listed(report.starts)}")
    for meaning, counter in (
        ("jobs run again", "retries"),
        ("fits fanned out", "fits_fanned_out"),
        ("fits wrongly judged small", "fits_misjudged"),
    ):
        print(f"{meaning}: {report.counters[f'ssnfit_{counter}_total']:.0f}")
    print(f"fits with a second round of parts: {report.second_rounds}")
    print(f"models checked: {report.models_checked}; predictions: {report.predictions_checked}")
    print(f"worst KKT violation: {report.worst_violation:.1e} (bound {KKT_BOUND:.0e})", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--kills", type=int, default=56, help="faults with the embedded Redis")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not 1 <= args.kills <= args.jobs:
        parser.error("--kills must be between 1 and --jobs")
    started, failures = time.monotonic(), []
    with tempfile.TemporaryDirectory() as folder:
        # The second run also caps the running jobs, so that faults find some of them parked.
        for kinds, share, cap in ((ON_ONE_MACHINE, 1, ""), (WITH_A_REPLICA, 0.35, "1")):
            jobs, count = (math.ceil(share * number) for number in (args.jobs, args.kills))
            faults = list(itertools.islice(itertools.cycle(kinds), count))
            report = run(Path(folder, kinds[0]), jobs, faults, args.seed, quota_running_jobs=cap)
            _print(report)
            failures += report.failures
    print(f"\nseed {args.seed}, {time.monotonic() - started:.0f} s")
    if not check_deadlines():
        failures.append("a time limit was missed")
    print(*failures, sep="\n", end="\n" if failures else "")
    print("FAIL" if failures else "PASS: none lost, stuck, doubled, changed, wrong or late")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
