"""Kills every part of a busy service at random, and checks that no accepted fit suffers.

    python -m benchmarks.chaos [--jobs 500] [--kills 50] [--seed 0]

The seed fixes the fits, the order of the victims and the pauses; the system decides the rest.
"""

import argparse
import contextlib
import random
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
import psutil

from benchmarks.chaos_deadlines import measure_deadlines
from benchmarks.chaos_jobs import KKT_BOUND, Job, make_datasets, make_job, worst_violation
from benchmarks.live_service import Service, is_running, wait_for

ROLES = ("worker", "compute", "api", "redis", "everything")
PATIENCE_SECONDS = 180  # for any one request, and for the queue to drain at the end
FAN_OUT_WORK = 10**8  # low enough that the larger fits here are split


@dataclass
class Report:
    jobs: int
    kills: Counter[str] = field(default_factory=Counter)
    kills_with_work_pending: int = 0
    counters: dict[str, float] = field(default_factory=dict)
    models_checked: int = 0
    worst_violation: float = 0.0
    faults: list[str] = field(default_factory=list)


class Client:
    """Retries as a careful user would, and notes any answer that an outage does not excuse."""

    def __init__(self, http: httpx.Client, faults: list[str]) -> None:
        self._http = http
        self._faults = faults

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        def attempt() -> httpx.Response | None:
            with contextlib.suppress(httpx.TransportError):
                response = self._http.request(method, path, **options)
                if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                    return response
            time.sleep(0.1)
            return None

        response = wait_for(attempt, PATIENCE_SECONDS)
        if response.is_error:
            self._faults.append(f"{method} {path} gave {response.status_code}: {response.text}")
        return response

    def get(self, path: str, **query: str | int) -> Any:
        return self.ask("GET", path, params=query).json()

    def submit(self, job: Job, dataset_id: str) -> str:
        body, headers = job.spec | {"dataset": dataset_id}, {"Idempotency-Key": str(job.number)}
        response = self.ask("POST", "/v1/fits", json=body, headers=headers)
        return str(response.raise_for_status().json()["id"])

    def count(self, *statuses: str) -> int:
        return sum(self.get("/v1/fits", status=status, limit=1)["total"] for status in statuses)


def run(folder: Path, jobs: int, kills: int, seed: int, **settings: object) -> Report:
    rng, report = random.Random(seed), Report(jobs)
    datasets = make_datasets(seed)
    plan = [make_job(number, datasets, rng) for number in range(jobs)]
    victims = [ROLES[number % len(ROLES)] for number in range(kills)]
    rng.shuffle(victims)
    # Every fit must succeed, even one that is unlucky enough to be running at every kill.
    own = {"workers": 2, "threads": 1, "max_attempts": 2 * kills + 3, "fan_out_work": FAN_OUT_WORK}
    with (
        Service(folder, **(own | settings)) as service,  # type: ignore[arg-type]
        httpx.Client(base_url=service.url, timeout=30, trust_env=False) as http,
        ThreadPoolExecutor(4) as submitters,
    ):
        client = Client(http, report.faults)
        ids = {
            data.name: client.ask("POST", "/v1/datasets", json=data.as_json()).json()["id"]
            for data in datasets
        }
        accepted: list[Future[str]] = []
        first_seen: dict[str, Any] = {}
        for number, victim in enumerate(victims):
            batch = plan[len(accepted) : jobs * (number + 1) // kills]
            accepted += [submitters.submit(client.submit, j, ids[j.data.name]) for j in batch]
            pause, choice = rng.uniform(0, 0.1), rng.random()
            _await_work(client, accepted)
            time.sleep(pause)
            report.kills_with_work_pending += client.count("queued", "running") > 0
            _kill(service, victim, choice)
            report.kills[victim] += 1
            for fit in client.get("/v1/fits", status="succeeded", limit=20)["items"]:
                first_seen.setdefault(fit["id"], client.get(f"/v1/fits/{fit['id']}"))
        fit_ids = [future.result() for future in accepted]
        with contextlib.suppress(TimeoutError):  # the audit names those that are stuck
            wait_for(lambda: _is_drained(client), PATIENCE_SECONDS)
        _audit(client, plan, fit_ids, first_seen, report)
    return report


def _is_drained(client: Client) -> bool:
    time.sleep(0.2)
    total: int = client.get("/v1/fits", limit=1)["total"]
    return client.count("succeeded", "failed", "cancelled") == total


def _await_work(client: Client, accepted: Sequence[Future[str]]) -> None:
    """Wait until a worker starts something, so that the kill finds the service at work."""

    def started() -> float:
        return _counters(client).get("ssnfit_queue_wait_seconds_count", 0)

    before = started()
    wait_for(
        lambda: started() > before or (accepted[-1].done() and not client.count("queued")),
        PATIENCE_SECONDS,
    )


def _kill(service: Service, role: str, choice: float) -> None:
    if role == "everything":
        doomed = [psutil.Process(service.process.pid), *service.descendants()]
    else:
        candidates = wait_for(lambda: service.descendants(role), PATIENCE_SECONDS)
        doomed = [candidates[int(choice * len(candidates))]]
    for process in doomed:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not any(map(is_running, doomed)))
    if role == "everything":
        service.stop()
        service.start()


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
            report.faults.append(f"fit {job.number} is {fit['status']}: {fit.get('error')}")
            continue
        if first_seen.get(fit_id, fit) != fit:
            report.faults.append(f"fit {job.number} changed after it had ended")
        download = client.ask("GET", f"/v1/fits/{fit_id}/coefficients", params={"format": "npz"})
        rows = fit["result"]["points"] or _all_targets(client, fit_id)
        violation = worst_violation(job, rows, download.content)
        report.models_checked += len(rows)
        report.worst_violation = max(report.worst_violation, violation)
        if not violation <= KKT_BOUND:
            report.faults.append(f"fit {job.number} violates optimality by {violation:.1e}")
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
            report.faults.append(f"{count:.0f} {what} for {len(plan)} requests")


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not 1 <= args.kills <= args.jobs:
        parser.error("--kills must be between 1 and --jobs")
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        report = run(Path(folder) / "kills", args.jobs, args.kills, args.seed)
        deadlines = measure_deadlines(Path(folder) / "deadlines")
    victims = ", ".join(f"{role} {report.kills[role]}" for role in ROLES)
    print(f"{report.jobs} fits, seed {args.seed}, {time.monotonic() - started:.0f} s")
    print(f"kills: {victims}; {report.kills_with_work_pending} with fits unfinished")
    print(f"jobs run again: {report.counters['ssnfit_retries_total']:.0f}")
    print(f"fits fanned out: {report.counters['ssnfit_fits_fanned_out_total']:.0f}")
    print(f"models checked: {report.models_checked}")
    print(f"worst KKT violation: {report.worst_violation:.1e} (bound {KKT_BOUND:.0e})")
    for name, (seconds, limit) in deadlines.items():
        print(f"{name}: {seconds:.2f} s at worst (limit {limit:.0f} s)")
        if seconds > limit:
            report.faults.append(f"too slow: {name}")
    print(*report.faults, sep="\n", end="\n" if report.faults else "")
    print("FAIL" if report.faults else "PASS: none lost, stuck, doubled, changed, wrong or late")
    return 1 if report.faults else 0


if __name__ == "__main__":
    sys.exit(main())
