"""Constraints, long signals, total variation and quantiles, each against what its users run."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

from benchmarks.data import Array, data_file
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session
from benchmarks.speed.timing import least_cpu_seconds
from benchmarks.term_peers import Quadratic, Variation, by_clarabel, by_piqp

_POINTS, _MAX_GAP, _LEAST_DECIBELS = 100_000, 1e-4, 2.0
_SIGNAL: dict[str, Any] = {"fit_intercept": False, "threads": 1}
Row = dict[str, Any]


def _fit(A: Any, b: Array, **options: Any) -> Callable[[], Any]:
    from ssnfit import solver

    return partial(solver.fit, A, b, **options)


def _race(
    ours: Callable[[], Any], peers: dict[str, Callable[[], Array]], cost: Callable[[Array], float]
) -> Row:
    """A peer may break a constraint within its tolerance, and so end a little below us."""
    seconds, model = least_cpu_seconds(ours)
    runs = {name: least_cpu_seconds(call) for name, call in peers.items()}
    peer = min(runs, key=lambda name: runs[name][0])
    excess = cost(runs[peer][1]) / cost(model.coef) - 1
    row = {"seconds": seconds, "peer": peer, "peer_seconds": runs[peer][0], "peer_excess": excess}
    return row | {"is_right": bool(model.converged and excess > -1e-6)}


def _rebalance() -> Row:
    table = np.genfromtxt(data_file("sp500-2010.csv"), delimiter=",", skip_header=1)
    A, b, l1 = 100 * table[:, 2:], 100 * table[:, 1], 1.0  # in percent, for the peers' tolerances
    n = A.shape[1]
    sectors, held = 1.0 * (np.arange(n) % 10 == np.arange(10)[:, None]), np.full(n, 1 / n)
    ranges = [{"matrix": sectors, "lower": 0.095, "upper": 0.105}]
    limits = {"sum_to": 1, "lower": 0, "upper": 0.02, "constraints": ranges}
    rows = sparse.csr_array(np.vstack([np.ones(n), sectors, np.eye(n)]))
    lower, upper = (np.repeat(each, [1, 10, n]) for each in ([1, 0.095, 0], [1, 0.105, 0.02]))
    problem = Quadratic(A.T @ A, -b @ A, l1, sparse.eye_array(n), held, rows, lower, upper)
    return _race(
        _fit(A, b, l1=l1, prior=held, **limits, **_SIGNAL),
        {"Clarabel": by_clarabel(problem), "PIQP": by_piqp(problem)},
        lambda x: np.sum((A @ x - b) ** 2) / 2 + l1 * np.abs(x - held).sum(),
    )


def _series(order: int) -> tuple[Any, Array, Any]:
    """The identity, a noisy signal of 50 flat or straight pieces, and its differences' matrix."""
    rng, places = np.random.default_rng(0), np.linspace(0, 1, _POINTS)
    knots, levels = np.sort(rng.random(49)), rng.standard_normal(50)
    pieces = levels[np.searchsorted(knots, places)], np.interp(places, knots, levels[1:])
    D = identity = sparse.eye_array(_POINTS, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return identity, pieces[order - 1] + 0.3 * rng.standard_normal(_POINTS), D


def _filter(order: int, l1: float) -> Row:
    A, b, D = _series(order)
    return _race(
        _fit(A, b, l1=l1, l1_matrix=f"difference{order}", **_SIGNAL),
        {"Clarabel": by_clarabel(Quadratic(A, -b, l1, D, 0 * b, A[:0], b[:0], b[:0]))},
        lambda x: np.sum((x - b) ** 2) / 2 + l1 * np.abs(D @ x).sum(),
    )


def _smooth(l2: float = 1e8) -> Row:
    A, b, D = _series(2)
    return _race(
        _fit(A, b, l2=l2, tikhonov="difference2", **_SIGNAL),
        {"spsolve": lambda: spsolve(A + l2 * (D.T @ D), b)},
        lambda x: np.sum((x - b) ** 2) + l2 * np.sum((D @ x) ** 2),
    )


def _quantile(rows: int, columns: int, alpha: float) -> Row:
    from sklearn.linear_model import QuantileRegressor

    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    b, peer = A[:, :5].sum(axis=1) + rng.standard_t(3, rows), QuantileRegressor(alpha=alpha)
    return _race(
        _fit(A, b, loss="quantile", l1=alpha * rows, threads=1),
        {"scikit-learn": lambda: peer.fit(A, b).coef_},
        lambda x: np.abs(b - A @ x - np.median(b - A @ x)).mean() / 2 + alpha * np.abs(x).sum(),
    )


def _restore(blur: float, noise: float, l1: float, steps: tuple[float, ...]) -> Row:
    """The peer counts with the best of its steps."""
    from PIL import Image

    from ssnfit import solver

    truth = np.asarray(Image.open(data_file("camera.png")), float) / 255
    A, gains = sparse.eye_array(truth.size), None
    if blur:
        bell = np.exp(-0.5 * (np.arange(-3 * blur, 3 * blur + 1) / blur) ** 2)
        A = solver.Convolution(np.outer(bell, bell) / bell.sum() ** 2, truth.shape)
        corner = 1.0 * (np.arange(truth.size) == 0).reshape(truth.shape)
        gains = fft.dctn((A @ corner.ravel()).reshape(truth.shape)) / fft.dctn(corner)
    b = A @ truth.ravel() + noise * np.random.default_rng(0).standard_normal(truth.size)
    options = {"image_shape": truth.shape, **_SIGNAL}
    seconds, model = least_cpu_seconds(
        _fit(A, b, l1=l1, l1_matrix="gradient", max_gap=_MAX_GAP, **options)
    )
    problem, best, bound = Variation(b.reshape(truth.shape), gains, l1), 10 * seconds, -np.inf
    for step in steps:
        spent, reached = problem.primal_dual(step, _MAX_GAP, best)
        best, bound = min(best, spent), max(bound, reached)

    def decibels(x: Array) -> float:
        return float(-10 * np.log10(np.mean((x - truth.ravel()) ** 2)))

    blurring = A if blur else solver.Convolution([[1.0]], truth.shape)
    l2 = noise**2 * np.geomspace(10, 1000, 13)
    smooth = solver.fit_path(blurring, b, l2=l2, tikhonov="gradient", **options)
    excess = 1 - bound / problem.objective(model.coef.reshape(truth.shape))
    return {
        "seconds": seconds,
        "peer": "Chambolle–Pock",
        "peer_seconds": best,
        "is_right": bool(model.converged and excess <= 2 * _MAX_GAP),
        "decibels": decibels(model.coef),
        "quadratic_decibels": max(decibels(each.coef) for each in smooth),
    }


# Each workload, and the speed-up that is its target.
_WORKLOADS: dict[str, tuple[Callable[[], Row], float]] = {
    "sp500-sectors": (_rebalance, 5),
    "fused-lasso": (partial(_filter, 1, 10.0), 5),
    "trend-filter": (partial(_filter, 2, 1e3), 5),
    "difference2": (_smooth, 0.2),
    "variation-denoise": (partial(_restore, 0, 0.1, 0.07, (1.0, 0.3, 10.0)), 1),
    "variation-deblur": (partial(_restore, 2, 0.01, 5e-4, (100.0, 30.0, 300.0)), 1),
    "quantile-tall": (partial(_quantile, 20_000, 20, 0.005), 20),
    "quantile-wide": (partial(_quantile, 300, 600, 0.05), 1),
}


def _measure(session: Session) -> None:
    session.results.versions |= {name: version(name) for name in ("clarabel", "piqp")}
    with threadpool_limits(1):
        for name in filter(session.chosen, _WORKLOADS):
            session.record("terms", name, _WORKLOADS[name][0]())


def _blocks(results: Results) -> dict[str, str]:
    figures = results.figures["terms"]
    rows = [
        [
            name,
            row["peer"],
            f"{row['seconds']:.2g}",
            f"{row['peer_seconds']:.2g}",
            f"{row['peer_seconds'] / row['seconds']:.1f}×",
            f"{row['peer_excess']:.0e}" if "peer_excess" in row else "–",
        ]
        for name, row in figures.items()
    ]
    heads = ["Workload", "Peer", "ssnfit", "The peer", "Speed-up", "The peer's excess"]
    pictures = [
        f"{name} reaches {row['decibels']:.1f} dB, and the best quadratic penalty "
        f"{row['quadratic_decibels']:.1f}."
        for name, row in figures.items()
        if "decibels" in row
    ]
    return {"terms": "\n\n".join([report.table(heads, rows), " ".join(pictures)]).strip()}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["terms"].items():
        if not row["is_right"]:
            yield Verdict(f"{name}: reaches the minimum", "no", False, is_fault=True)
        gain, target = row["peer_seconds"] / row["seconds"], _WORKLOADS[name][1]
        yield Verdict(f"{name}: {target}× {row['peer']}", f"{gain:.1f}×", gain >= target)
        if name == "variation-denoise":
            lead = row["decibels"] - row["quadratic_decibels"]
            claim = f"{name}: {_LEAST_DECIBELS:g} dB above the best quadratic penalty"
            yield Verdict(claim, f"{lead:.1f} dB", lead >= _LEAST_DECIBELS)


PART = Part(list(_WORKLOADS), _measure, _blocks, _verdicts)
