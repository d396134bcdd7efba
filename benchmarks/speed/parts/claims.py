"""Gamma and Tweedie models of 100,000 policies, against glum. Both are given the same frame."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import Array
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import TARGET_GAP, Session
from benchmarks.speed.timing import least_cpu_seconds

_POLICIES, _LEVELS, _NUMBERS = 100_000, (2, 6, 11, 12, 22, 50, 200), 5
_POWERS, _L1_RATIO = {"gamma": 2.0, "tweedie": 1.5}, 0.5
# In glum's units, for a target whose mean is 1. The path begins where nearly nothing has entered.
_ALPHAS = {"one": np.array([3e-4]), "path": np.geomspace(0.3, 3e-4, 100)}
_WORKLOADS = {f"claims-{loss}-{kind}": (loss, kind) for loss, kind in product(_POWERS, _ALPHAS)}


def _policies(loss: str) -> tuple[Any, Array, Array]:
    """The frame, the target and its weights: the size of a claim, or the cost for each year."""
    import pandas as pd

    rng, table, eta = np.random.default_rng(0), dict[str, Any](), np.zeros(_POLICIES)
    for at in range(_NUMBERS):
        table[f"number{at}"] = rng.standard_normal(_POLICIES)
        eta += rng.normal(0, 0.15) * table[f"number{at}"]
    for count in _LEVELS:
        shares = 1 / (np.arange(count) + 3)
        codes = rng.choice(count, _POLICIES, p=shares / shares.sum())
        table[f"of{count}"] = pd.Categorical.from_codes(codes, [f"l{k:03}" for k in range(count)])
        eta += (rng.normal(0, 0.25, count) * (rng.random(count) < 0.5))[codes]
    if loss == "gamma":
        weights = 1.0 + rng.poisson(0.1, _POLICIES)
        b = rng.gamma(1.5 * weights, np.exp(eta)) / weights
    else:
        weights = rng.uniform(0.1, 1, _POLICIES)
        b = rng.gamma(rng.poisson(0.2 * weights * np.exp(eta / 2)), np.exp(eta / 2)) / weights
    return pd.DataFrame(table), b / np.average(b, weights=weights), np.asarray(weights, float)


def _objective(
    loss: str, b: Array, weights: Array, alpha: float, mean: Array, coef: Array
) -> float:
    from sklearn.metrics import mean_tweedie_deviance

    deviance = mean_tweedie_deviance(b, mean, sample_weight=weights, power=_POWERS[loss])
    penalty = _L1_RATIO * np.abs(coef).sum() + (1 - _L1_RATIO) / 2 * coef @ coef
    return float(deviance / 2 + alpha * penalty)


def _race(loss: str, alphas: Array) -> dict[str, Any]:
    """The excess is at the last strength."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    from ssnfit import solver

    solver.warm_up()
    (frame, b, weights), is_path = _policies(loss), alphas.size > 1
    shared = {"alpha": alphas.tolist() if is_path else alphas[0], "l1_ratio": _L1_RATIO}
    family = "gamma" if loss == "gamma" else TweedieDistribution(_POWERS[loss])
    peer = GeneralizedLinearRegressor(family=family, link="log", alpha_search=is_path, **shared)
    call: Callable[..., Any] = solver.fit_path if is_path else solver.fit
    options = {"loss": loss, "weights": weights, "threads": 1, **shared}
    seconds, found = least_cpu_seconds(partial(call, frame, b, **options))
    peer_seconds, _ = least_cpu_seconds(partial(peer.fit, frame, b, sample_weight=weights))
    last, cost = found[-1] if is_path else found, partial(_objective, loss, b, weights, alphas[-1])
    excess = cost(peer.predict(frame), peer.coef_) / cost(last.predict(frame), last.coef) - 1
    row = {"seconds": seconds, "peer_seconds": peer_seconds, "excess": excess, "nonzeros": last.nnz}
    return row | {"is_right": bool(found.converged and excess > -TARGET_GAP)}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _WORKLOADS):
        loss, kind = _WORKLOADS[name]
        session.results.versions["glum"] = version("glum")
        import glum  # noqa: F401 (its threads can be limited only once they are loaded)

        with threadpool_limits(1):
            session.record("claims", name, _race(loss, _ALPHAS[kind]))


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [
            name,
            f"{row['nonzeros']:,}",
            f"{row['seconds']:.3g}",
            f"{row['peer_seconds']:.3g}",
            f"{row['peer_seconds'] / row['seconds']:.1f}×",
            f"{row['excess']:.0e}",
        ]
        for name, row in results.figures["claims"].items()
    ]
    headings = ["Workload", "Nonzeros", "ssnfit", "glum", "Speed-up", "glum's excess"]
    return {"claims": report.table(headings, rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["claims"].items():
        if not row["is_right"]:
            yield Verdict(f"{name}: reaches the minimum", "no", False, is_fault=True)
        gain = row["peer_seconds"] / row["seconds"]
        yield Verdict(f"{name}: at least 1× glum", f"{gain:.1f}×", gain >= 1)


PART = Part(list(_WORKLOADS), _measure, _blocks, _verdicts)
