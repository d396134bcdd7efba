"""Data that is larger than a job's memory: genotypes, a long table in Parquet, and a Dask array.

    python -m benchmarks.large_data --scale 0.01

At scale 1 the genotypes are 20,000 × 200,000, and the table has ten million rows of 50 columns.
Entries are in proportion to the scale.
"""

import argparse
import os
import signal
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import ssnfit
from benchmarks.live_service import Service, wait_for
from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.matrices.genotypes import Genotypes

LASSO: dict[str, Any] = {"l1_ratio": 1, "standardize": True, "cv": {"folds": 5}}
GIB = 2**30
_CODES = np.array([3, 2, 0], np.uint8)  # PLINK's, for each count of the first allele


def write_genotypes(folder: Path, rows: int, columns: int) -> Floats:
    """As cohort.bed, and with the target as cohort.npz, which the service reads."""
    random, y = np.random.default_rng(0), np.zeros(rows)
    calls = np.lib.format.open_memmap(folder / "calls.npy", "w+", np.int8, (rows, columns), True)
    with (folder / "cohort.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for column in range(columns):
            calls[:, column] = (random.random((2, rows)) < random.uniform(0.05, 0.5)).sum(axis=0)
            bed.write((_CODES[calls[:, column]].reshape(-1, 4) @ np.uint8([1, 4, 16, 64])).data)
    for column in random.choice(columns, max(rows // 100, 1), replace=False):
        y += random.standard_normal() * calls[:, column]
    y += y.std() * random.standard_normal(rows)
    (folder / "cohort.fam").write_text("family sample 0 0 1 -9\n" * rows)
    (folder / "cohort.bim").write_text("1 variant 0 1 G A\n" * columns)
    np.savez(folder / "cohort.npz", X=calls, y=y)
    return y


def write_table(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    folder.mkdir()
    for top in range(0, rows, 100_000):
        X = random.standard_normal((50, min(100_000, rows - top)), np.float32)
        y = np.linspace(-0.4, 0.4, 50) @ X + random.logistic(size=X.shape[1]) > 0
        table = pa.table({f"x{at}": column for at, column in enumerate(X)} | {"y": 1.0 * y})
        pq.write_table(table, folder / f"{top:09}.parquet")


def through_service(folder: Path, source: str, limit: int, fits: dict[str, Any]) -> None:
    home = Path(tempfile.mkdtemp(dir=folder))
    with Service(home, sources=folder, max_job_memory_bytes=limit, threads=1) as service:
        client, began = service.client, time.perf_counter()
        reply = client.post("/v1/datasets", params={"source": source}, timeout=None)
        dataset = reply.raise_for_status().json()
        seconds, size = time.perf_counter() - began, dataset["size_bytes"]
        print(f"  {source}: stored as {size / 1e6:,.0f} MB in {seconds:.1f} s")
        for name, options in fits.items():
            began, spec = time.perf_counter(), {"dataset": dataset["id"], "timeout_seconds": 36_000}
            place = client.post("/v1/fits", json=spec | options).raise_for_status().json()["id"]

            def ended(place: str = place) -> Any:
                fit = client.get(f"/v1/fits/{place}", headers={"Prefer": "wait=100"}).json()
                return None if fit["status"] in ("queued", "running") else fit

            fit = wait_for(ended, 36_000)
            outcome = fit["error"] or f"converged: {fit['result']['model']['converged']}"
            seconds = time.perf_counter() - began
            print(f"    {name} under {limit / GIB:g} GiB: {seconds:.1f} s, {outcome}")


class _Counted(Genotypes):
    entries = 0

    def read(self, rows: slice, columns: Any) -> Floats:
        self.entries += (tile := super().read(rows, columns)).size
        return tile


def from_bed(folder: Path, y: Floats) -> ssnfit.Solution:
    packed = np.memmap(folder / "cohort.bed", np.uint8, "r", 3).reshape(-1, y.size // 4)
    A, began = _Counted(packed, y.size), time.process_time()
    tracemalloc.start()
    model = ssnfit.fit(A, y, threads=1, route="pooled", **LASSO)
    peak, seconds = tracemalloc.get_traced_memory()[1], time.process_time() - began
    tracemalloc.stop()
    print(f"  cohort.bed: {seconds:.1f} s, {A.entries / A.size:.0f} passes, {peak / 1e6:,.0f} MB")
    print(f"    {model.nnz} nonzeros, converged: {model.converged}")
    return model


def on_cluster(folder: Path, y: Floats, wanted: ssnfit.Solution) -> None:
    import dask.array as da
    from dask import delayed
    from distributed import Client, LocalCluster

    def load(first: int, stop: int) -> Any:
        return np.array(np.load(folder / "calls.npy", mmap_mode="r")[:, first:stop])

    edges = np.linspace(0, wanted.n_features, 9).astype(int)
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

        model = ssnfit.fit(da.hstack(chunks), y, route="pooled", progress=kill_one, **LASSO)
    difference = np.abs(model.coef - wanted.coef).max()
    print(f"  {time.perf_counter() - began:.1f} s; coefficients differ by {difference:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.01)
    parser.add_argument("--only", choices=["genotypes", "table", "cluster"])
    args = parser.parse_args()
    ssnfit.warm_up()
    with tempfile.TemporaryDirectory() as name:
        folder, side = Path(name), args.scale**0.5
        if args.only != "table":
            rows, columns = 4 * round(5000 * side), round(200_000 * side)
            print(f"Genotypes, {rows:,} × {columns:,}")
            model = from_bed(folder, y := write_genotypes(folder, rows, columns))
            if args.only != "cluster":
                through_service(folder, "cohort.npz", 2 * GIB, {"lasso": LASSO})
            if args.only != "genotypes":
                print("The same on two Dask workers, one of which is killed")
                on_cluster(folder, y, model)
        if args.only in (None, "table"):
            print("A table of 50 columns in Parquet")
            for rows in round(1e6 * args.scale), round(1e7 * args.scale):
                write_table(folder / f"{rows}-rows", rows)
                fits = {loss: {"loss": loss, "l2": 1} for loss in ("squared", "logistic")}
                through_service(folder, f"{rows}-rows", GIB, fits)


if __name__ == "__main__":
    main()
