"""Data that is larger than a job's memory: genotypes, a long table in Parquet, and a Dask array.

    python -m benchmarks.large_data --scale 0.01

At scale 1 the genotypes are 20,000 × 200,000, and the table has ten million rows of 50 columns.
Entries are in proportion to the scale. Times are CPU seconds. Memory is the most that one process
held beside its mapped files, which is what a job's limit counts.
"""

import argparse
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import ssnfit
from benchmarks.live_service import SSNFIT, Service
from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.worker.memory_use import private_bytes

LASSO: dict[str, Any] = {"l1_ratio": 1, "standardize": True, "cv": {"folds": 5}}
GB = 10**9
_CODES = np.array([3, 2, 0], np.uint8)  # PLINK's, for each count of the first allele
_GLMNET = """
suppressMessages(library(glmnet))
y <- scan("y.txt", quiet = TRUE); folds <- scan("folds.txt", quiet = TRUE)
X <- matrix(readBin("X.bin", "double", file.size("X.bin") / 8), length(y))
took <- system.time(fit <- cv.glmnet(X, y, foldid = folds))
cat(took[[1]] + took[[2]], min(fit$cvm))
"""


def write_genotypes(folder: Path, rows: int, columns: int) -> Floats:
    """As cohort.bed, with the target in its .fam file. Half of the target's variance is noise."""
    random, y = np.random.default_rng(0), np.zeros(rows)
    true = set(random.choice(columns, max(rows // 100, 1), replace=False).tolist())
    with (folder / "cohort.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for column in range(columns):
            alleles = random.integers(0, 256, (2, rows), np.uint8) < random.integers(13, 129)
            calls = alleles.sum(axis=0, dtype=np.uint8)
            words = _CODES.take(calls).view("<u4")
            bed.write((words | words >> 6 | words >> 12 | words >> 18).astype(np.uint8).data)
            if column in true:
                y += random.standard_normal() * calls
    y += y.std() * random.standard_normal(rows)
    samples = (f"family s{at} 0 0 1 {value!r}\n" for at, value in enumerate(y.tolist()))
    (folder / "cohort.fam").write_text("".join(samples))
    (folder / "cohort.bim").write_text("".join(f"1 v{at} 0 {at} G A\n" for at in range(columns)))
    return y


def write_table(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    folder.mkdir()
    for top in range(0, rows, 100_000):
        X = random.standard_normal((50, min(100_000, rows - top)), np.float32)
        y = np.linspace(-0.4, 0.4, 50) @ X + random.logistic(size=X.shape[1]) > 0
        table = pa.table({f"x{at}": column for at, column in enumerate(X)} | {"y": 1.0 * y})
        pq.write_table(table, folder / f"{top:09}.parquet", use_dictionary=False)


@contextmanager
def measured(service: Service, name: str) -> Iterator[None]:
    def seconds() -> float:
        return sum(sum(each.cpu_times()[:4]) for each in service.descendants())

    def watch() -> None:
        while not is_over.wait(0.1):
            with suppress(psutil.Error):
                peaks.extend(private_bytes(each.pid) for each in service.descendants())

    is_over, peaks, began, wall = threading.Event(), [0], seconds(), time.perf_counter()
    threading.Thread(target=watch, daemon=True).start()
    yield
    is_over.set()
    took = f"{seconds() - began:.1f} s ({time.perf_counter() - wall:.0f} s by the clock)"
    print(f"  {name}: {took}, {max(peaks) / 1e6:,.0f} MB", flush=True)


def through_service(folder: Path, source: str, limit: int, fits: dict[str, Any]) -> None:
    settings = {"sources": folder, "max_job_memory_bytes": limit, "threads": 1, "kernels": "wait"}
    with (
        tempfile.TemporaryDirectory(dir=folder) as home,
        Service(Path(home), SSNFIT, **settings) as service,
    ):
        client = service.client
        # So that the worker's start is not timed.
        small = {"dataset": {"X": [[1], [2], [4]], "y": [1, 2, 3]}, "l1": 1}
        client.post("/v1/fits", json=small, headers={"Prefer": "wait=100"})
        with measured(service, f"reading {source}"):
            reply = client.post("/v1/datasets", params={"source": source}, timeout=None)
        dataset = reply.raise_for_status().json()
        print(f"    stored as {dataset['size_bytes'] / 1e6:,.0f} MB")
        for name, options in fits.items():
            spec = {"dataset": dataset["id"], "timeout_seconds": 36_000} | options
            with measured(service, f"{name} under {limit / GB:g} GB"):
                fit = client.post("/v1/fits", json=spec).raise_for_status().json()
                while fit["status"] in ("queued", "running"):
                    fit = client.get(f"/v1/fits/{fit['id']}", headers={"Prefer": "wait=60"}).json()
            model = {} if fit["error"] else fit["result"]["model"]
            shown = {key: model.get(key) for key in ("converged", "route", "nnz", "l1")}
            print(f"    {fit['error'] or shown}", flush=True)


class _Counted(Genotypes):
    entries = passes = 0

    def read(self, rows: slice, columns: Any) -> Floats:
        self.entries += (tile := super().read(rows, columns)).size
        return tile

    def _scan_for_all(self, requests: Any) -> list[None]:
        self.passes += 1
        return super()._scan_for_all(requests)


def _packed(folder: Path, rows: int) -> np.ndarray:
    return np.memmap(folder / "cohort.bed", np.uint8, "r", 3).reshape(-1, rows // 4)


def from_bed(folder: Path, y: Floats) -> ssnfit.Solution:
    A, began = _Counted(_packed(folder, y.size), y.size), time.process_time()
    model = ssnfit.fit(A, y, threads=1, route="pooled", **LASSO)
    seconds, reads = time.process_time() - began, A.entries / A.size
    print(f"  from the file: {seconds:.1f} s, {A.passes} passes, {reads:.1f} reads of an entry")
    print(f"    {model.nnz} nonzeros at l1 = {model.l1}, converged: {model.converged}", flush=True)
    return model


def in_memory(folder: Path, y: Floats, wanted: ssnfit.Solution) -> None:
    """Beside cv.glmnet, which has its default path and as many folds."""
    X = Genotypes(_packed(folder, y.size), y.size).rows(slice(None))
    began = time.process_time()
    path = ssnfit.fit_path(X, y, threads=1, **LASSO)
    seconds, difference = time.process_time() - began, np.abs(path.model.coef - wanted.coef).max()
    assert path.cv is not None
    print(f"  in memory: {seconds:.1f} s, least error {min(path.cv.mean_error):.4g}")
    print(f"    coefficients differ by {difference:.1e}", flush=True)
    X.T.tofile(folder / "X.bin")
    np.savetxt(folder / "y.txt", y)
    np.savetxt(folder / "folds.txt", 1 + np.arange(y.size) % 5)
    del X
    output = subprocess.check_output(["Rscript", "-e", _GLMNET], cwd=folder)
    theirs, error = map(float, output.split())
    print(f"  cv.glmnet: {theirs:.1f} s or {theirs / seconds:.1f}×, least error {error:.4g}")


def on_cluster(folder: Path, y: Floats, wanted: ssnfit.Solution) -> None:
    import dask.array as da
    from dask import delayed
    from distributed import Client, LocalCluster

    def load(first: int, stop: int) -> Any:
        part = Genotypes(_packed(folder, y.size)[first:stop], y.size)
        return part.rows(slice(None)).astype(np.int8)

    edges = np.linspace(
        0, wanted.n_features, 2 + max(7, y.size * wanted.n_features // 2**24)
    ).astype(int)
    chunks = [
        da.from_delayed(delayed(load)(first, stop), (y.size, stop - first), np.int8)
        for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
    ]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        doomed, began = list(client.run(os.getpid).values())[:1], time.perf_counter()

        def kill_one(done: int, total: int) -> None:
            while doomed and 3 * done > total:
                os.kill(doomed.pop(), signal.SIGKILL)

        model = ssnfit.fit(
            da.hstack(chunks).persist(), y, route="pooled", progress=kill_one, **LASSO
        )
    difference = np.abs(model.coef - wanted.coef).max()
    seconds = time.perf_counter() - began
    print(f"  {seconds:.1f} s by the clock; coefficients differ by {difference:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.01)
    parser.add_argument("--only", choices=["service", "passes", "slice", "cluster", "table"])
    args = parser.parse_args()
    ssnfit.warm_up()
    with tempfile.TemporaryDirectory() as name:
        folder, side = Path(name), args.scale**0.5
        if args.only != "table":
            rows, columns = 4 * round(5000 * side), round(200_000 * side)
            print(f"Genotypes, {rows:,} × {columns:,}", flush=True)
            y = write_genotypes(folder, rows, columns)
            if args.only in (None, "service"):
                through_service(folder, "cohort.bed", 2 * GB, {"lasso": LASSO})
            if args.only != "service":
                model = from_bed(folder, y)
            if args.only == "slice" or (args.only is None and 8 * rows * columns <= 2 * GB):
                in_memory(folder, y, model)
            if args.only in (None, "cluster"):
                print("The same on two Dask workers, one of which is killed")
                on_cluster(folder, y, model)
        if args.only in (None, "table"):
            print("A table of 50 columns in Parquet")
            for rows in round(1e6 * args.scale), round(1e7 * args.scale):
                write_table(folder / f"{rows}-rows", rows)
                fits = {loss: {"loss": loss, "l2": 1} for loss in ("squared", "logistic")}
                through_service(folder, f"{rows}-rows", GB, fits)


if __name__ == "__main__":
    main()
