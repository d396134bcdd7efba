"""What the service's benchmarks share: a small and a long fit, a lean client and a verdict."""

import http.client
import io
import json
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from scipy.special import expit

from benchmarks.data import gaussian

WAIT = {"Prefer": "wait=120"}
X, Y = gaussian(50, 20, n_true=5)
SMALL_DATASET = {"X": X.tolist(), "y": Y.tolist()}
CLASSES = 1.0 * (np.median(Y) < Y)
SMALL_CLASSES = SMALL_DATASET | {"y": CLASSES.tolist()}
LONG_FIT: dict[str, Any] = {"path": {"points": 100}, "cv": {"folds": 100}}  # on the large dataset


def large_dataset(classes: bool = False) -> bytes:
    rng = np.random.default_rng(0)
    rows, target = rng.normal(size=(1000, 4000)), rng.normal(size=1000)
    np.savez(file := io.BytesIO(), X=rows, y=1.0 * (target > 0) if classes else target)
    return file.getvalue()


class Connection:
    """One kept-alive connection. On two cores, a heavier client would be what is measured."""

    def __init__(self, url: str) -> None:
        self._http = http.client.HTTPConnection(urlsplit(url).netloc, timeout=600)

    def request(
        self,
        method: str,
        path: str,
        body: bytes | Iterable[bytes] | None = None,
        headers: dict[str, str] | None = None,
    ) -> tuple[int, Any]:
        self._http.request(method, path, body, headers or {})
        response = self._http.getresponse()
        content = response.read()
        is_json = "json" in response.getheader("content-type", "")
        return response.status, json.loads(content) if is_json else content

    def close(self) -> None:
        self._http.close()


def small_fit(dataset: object, number: int, **options: object) -> bytes:
    """Strengths are spread over three decades and never repeat, so each fit has work to do."""
    l1 = 10 ** (3 * (number * 0.618033988749895 % 1) - 2)
    return json.dumps({"dataset": dataset, "l1": l1, "l2": 0.1, **options}).encode()


def is_optimal(fit: Any) -> bool:
    """Whether a fit of the small dataset succeeded and meets the KKT conditions, checked here."""
    if not isinstance(fit, dict) or fit.get("status") != "succeeded":
        return False
    model, l1, l2 = fit["result"]["model"], fit["spec"]["l1"], fit["spec"]["l2"]
    x = np.zeros(X.shape[1])
    x[model["coef"]["indices"]] = model["coef"]["values"]
    eta = X @ x + model["intercept"]
    residual = expit(eta) - CLASSES if fit["spec"].get("loss") == "logistic" else eta - Y
    step = x - l2 * x - X.T @ residual
    violation = x - (step - np.clip(step, -l1, l1))
    return bool(max(np.linalg.norm(violation), abs(residual.sum())) <= 1e-6)


def verdict(claim: str, holds: bool) -> bool:
    print(f"{'met   ' if holds else 'MISSED'}  {claim}", flush=True)
    return holds
