"""The fits of the fault run, and a check of their answers that shares no code with the solver."""

import io
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, softmax

KKT_BOUND = 1e-9  # the default tolerance, with room for this check's own rounding
MEMORY_LIMIT = 384 * 2**20  # it leaves no room for a copy of the largest dataset
KINDS = (
    *("single", "path", "cv", "classifier", "stability", "path"),
    *("single", "targets", "cv classifier", "single", "path"),
    *("counts", "constrained", "streamed", "robust", "classes", "survival"),
)
_LINKS: dict[str, Callable[..., Any]] = {
    "logistic": expit,
    "poisson": np.exp,
    "cox": np.exp,
    "multinomial": partial(softmax, axis=-1),
}


@dataclass(frozen=True, eq=False)
class Data:
    name: str
    X: NDArray[Any]
    y: NDArray[np.float64]
    status: NDArray[np.float64] | None = None

    def as_npz(self) -> bytes:
        more: dict[str, Any] = {} if self.status is None else {"status": self.status}
        np.savez(file := io.BytesIO(), X=self.X, y=self.y, **more)
        return file.getvalue()


@dataclass(frozen=True)
class Job:
    number: int
    data: Data
    spec: dict[str, Any]


def make_datasets(seed: int) -> list[Data]:
    rng = np.random.default_rng(seed)

    def make(name: str, rows: int, columns: int, *targets: int) -> Data:
        X = rng.normal(size=(rows, columns)).round(3)
        signal = X[:, :10] @ rng.normal(size=(10, *targets))
        return Data(name, X, (signal + rng.normal(size=signal.shape) + 5).round(3))

    small, wide = make("small", 40, 60), make("wide", 250, 1200)
    classes = [
        Data(f"{data.name} classes", data.X, np.where(data.y > 5, 1.0, 0.0))
        for data in (small, wide)
    ]
    targets = make("targets", 100, 800, 1300)
    counts = Data("counts", wide.X, rng.poisson(np.exp(0.25 * wide.y - 1)).astype(float))
    calls = rng.integers(0, 3, (400, 43_000), np.int8)
    streamed = Data("streamed", calls, calls[:, :3] @ [2, -2, 1] + rng.normal(size=len(calls)))
    kinds = Data("kinds", wide.X, np.digitize(wide.y, [4, 6]).astype(float))
    times = rng.exponential(np.exp(-wide.y / 4))  # with no ties
    survival = Data("survival", wide.X, times, (rng.random(times.size) < 0.7).astype(float))
    return [small, wide, targets, *classes, counts, streamed, kinds, survival]


def make_job(number: int, datasets: Sequence[Data], rng: random.Random) -> Job:
    """Single fits, paths, cross-validations and many targets, of several losses and sizes."""
    small, wide, targets, small_classes, wide_classes, counts, streamed, *coupled = datasets
    spec: dict[str, Any] = {"nonnegative": rng.random() < 0.3}
    kind = KINDS[number % len(KINDS)]
    if kind == "single":
        return Job(number, small, spec | {"l1": rng.uniform(1, 20), "l2": rng.uniform(0, 2)})
    if kind == "classifier":
        spec |= {"loss": "logistic", "l1": rng.uniform(0.2, 2), "l2": rng.uniform(0, 2)}
        return Job(number, small_classes, spec)
    if kind == "robust":
        spec |= {"loss": "huber", "delta": 1.0, "l1": rng.uniform(1, 5), "l2": rng.uniform(0, 2)}
        return Job(number, small, spec)
    if kind == "constrained":
        spec["constraints"] = [{"matrix": [1.0] * small.X.shape[1], "upper": 0.5}]
        return Job(number, small, spec | {"l1": rng.uniform(1, 10), "l2": rng.uniform(0.1, 2)})
    if kind == "targets":
        return Job(number, targets, spec | {"l1": rng.uniform(60, 90), "l2": rng.uniform(0, 2)})
    spec["l1_ratio"] = rng.uniform(0.5, 1)
    if kind == "path":  # so long a path is slower than its shape suggests
        return Job(number, wide, spec | {"path": {"points": 60, "min_ratio": 1e-5}})
    if kind in ("counts", "streamed", "classes", "survival"):
        spec |= {"path": {"points": 10, "min_ratio": 0.2}, "cv": {"folds": 3, "seed": number}}
        if kind == "streamed":
            return Job(number, streamed, spec)
        data, loss = {
            "counts": (counts, "poisson"),
            "classes": (coupled[0], "multinomial"),
            "survival": (coupled[1], "cox"),
        }[kind]
        return Job(number, data, spec | {"loss": loss})
    spec |= {"path": {"points": 60, "min_ratio": 0.005}, "cv": {"folds": 5, "seed": number}}
    if kind == "cv classifier":
        return Job(number, wide_classes, spec | {"loss": "logistic"})
    if kind == "stability":  # a second round of parts
        spec["stability"] = {"samples": 20, "seed": number}
    return Job(number, wide, spec)


def counts_each_sample_once(job: Job, stability: Mapping[str, Any] | None) -> bool:
    """The signal is strong, so some feature is selected in every half-sample."""
    if stability is None:
        return "stability" not in job.spec
    samples = job.spec["stability"]["samples"]
    counts = samples * np.array(stability["frequency"])
    are_whole = np.allclose(counts, counts.round())
    return bool(stability["samples"] == samples and are_whole and counts.max() == samples)


def worst_violation(job: Job, rows: Sequence[Mapping[str, Any]], npz: bytes) -> float:
    """The largest distance of a gradient entry from its optimality interval, free of units.

    `rows` are the fit's points or targets. An answer to another question gives infinity.
    """
    X, Y = job.data.X, job.data.y.reshape(len(job.data.y), -1)
    coef = sparse.load_npz(io.BytesIO(npz)).toarray().T
    l1, l2 = (np.array([row[name] for row in rows]) for name in ("l1", "l2"))
    arrays = np.load(io.BytesIO(npz))
    intercept = np.ravel(arrays.get("intercepts", [row["intercept"] for row in rows]))
    if not _answers_the_request(job, l1, l2) or (job.spec["nonnegative"] and coef.min() < 0):
        return np.inf
    if (count := intercept.size // len(rows)) > 1:  # a column for each class of each point
        coef, l1, l2 = coef.T.reshape(-1, X.shape[1]).T, l1.repeat(count), l2.repeat(count)
        Y = np.tile(np.arange(count) == Y, len(rows)).astype(float)
    residual = _residual(job, Y, X @ coef + intercept, len(rows))
    pull = X.T @ residual - l2 * coef
    for limit in job.spec.get("constraints", ()):  # on the sum of one point's coefficients
        if (slack := limit["upper"] - coef.sum()) < -KKT_BOUND:
            return np.inf
        if slack < KKT_BOUND:  # it binds, so the nonzeros share its multiplier
            pull -= max(np.mean((pull - l1 * np.sign(coef))[coef != 0]), 0.0)
    at_zero = (pull if job.spec["nonnegative"] else np.abs(pull)) - l1
    distance = np.where(coef == 0, np.maximum(at_zero, 0), np.abs(pull - l1 * np.sign(coef)))
    target_norms = np.linalg.norm(Y, axis=0)
    of_slopes = distance / np.linalg.norm(X, axis=0)[:, None] / target_norms
    of_intercepts = np.abs(residual.sum(axis=0)) / np.sqrt(len(Y)) / target_norms
    return float(np.max([of_slopes.max(), of_intercepts.max()]))


def predicts_its_rows(job: Job, model: Mapping[str, Any], predictions: Sequence[float]) -> bool:
    coef, values = model["coef"], np.array(model["coef"]["values"])
    if intercepts := model.get("intercepts"):
        values = values[:, None] * (np.array(coef["classes"])[:, None] == range(len(intercepts)))
    eta = job.data.X[:, coef["indices"]] @ values + (intercepts or model["intercept"])
    expected = _mean(job, eta)
    return len(predictions) == len(expected) and np.allclose(predictions, expected, 0, 1e-9)


def _residual(
    job: Job, Y: NDArray[np.float64], eta: NDArray[np.float64], n_points: int
) -> NDArray[np.float64]:
    """Minus the loss's gradient in η."""
    if job.data.status is not None:
        is_at_risk, risk, status = Y <= Y.T, np.exp(eta), job.data.status[:, None]
        return np.asarray(status - risk * (is_at_risk.T @ (status / (is_at_risk @ risk))))
    mean = _mean(job, eta.reshape(len(eta), n_points, -1)).reshape(eta.shape)
    delta = job.spec.get("delta", np.inf)
    return (Y - mean).clip(-delta, delta)


def _mean(job: Job, eta: NDArray[np.float64]) -> NDArray[np.float64]:
    link = _LINKS.get(job.spec.get("loss", ""))
    return np.asarray(link(eta)) if link else eta


def _answers_the_request(job: Job, l1: NDArray[np.float64], l2: NDArray[np.float64]) -> bool:
    spec = job.spec
    if "path" in spec:
        return len(l1) == spec["path"]["points"] and np.allclose(l1 / (l1 + l2), spec["l1_ratio"])
    expected = np.ones(job.data.y.shape[1:] or 1)
    return np.array_equal([l1, l2], [spec["l1"] * expected, spec["l2"] * expected])
