"""Problems that are one step from an easy one, and what a user adds beside what is built in."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

from benchmarks import data
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session
from benchmarks.speed.timing import in_turns

_Calls = tuple[Callable[[], Any], Callable[[], Any]]  # ours, and what it is held against
_LASSO: dict[str, Any] = {"l1_ratio": 1, "standardize": True, "threads": 1}


def _near_copies() -> _Calls:
    from ssnfit import solver

    A, b = data.gaussian(1000, 1000, 20, signal_to_noise=2.0)
    copied = A.copy(order="F")
    copied[:, 750:] = A[:, :250] + 1e-5 * A[:, 750:]
    fit = partial(solver.fit_path, b=b > np.median(b), loss="logistic", **_LASSO)
    return partial(fit, copied), partial(fit, A)


def _noiseless_decays() -> _Calls:
    from ssnfit import solver

    A = np.exp(-8.0 * np.arange(1, 49)[:, None] / np.geomspace(7, 2000, 60))
    random = np.random.default_rng(0)
    B = A @ (random.random((60, 20)) * (random.random((60, 20)) < 0.1))
    ours = partial(solver.fit_targets, A, B, l1=0, l2=0, nonnegative=True, fit_intercept=False)
    return ours, lambda: [nnls(A, b, maxiter=10_000) for b in B.T]


def _own_loss() -> _Calls:
    from ssnfit import solver
    from ssnfit.solver.model.losses.poisson import Poisson
    from ssnfit.solver.model.losses.registry import LOSSES

    class Counts(Poisson):
        name = "counts"

    def own() -> Any:
        with patch.dict(LOSSES, counts=Counts):
            return fit(loss="counts")

    A, eta = data.gaussian(2000, 500, 20, signal_to_noise=2.0)
    b = np.random.default_rng(0).poisson(np.exp(eta / eta.std()))
    fit: Callable[..., Any] = partial(solver.fit_path, A, b, **_LASSO)
    return own, partial(fit, loss="poisson")


def _own_matrix() -> _Calls:
    from ssnfit import solver
    from ssnfit.solver.model.matrices.scanned import Scanned

    A, b = data.genotypes(2000, 20_000, 50)
    calls = A.astype(np.int8)

    class Calls(Scanned):
        def read(self, rows: Any, columns: Any) -> Any:
            return calls[rows][:, columns]

    fit = partial(solver.fit_path, b=b, path={"min_ratio": 0.2}, **_LASSO)
    return partial(fit, Calls(calls.shape)), partial(fit, calls)


class _Case(NamedTuple):
    calls: Callable[[], _Calls]
    work: str
    against: str
    most: float  # times as long


_CASES = {
    "near-copies": _Case(
        _near_copies,
        "A logistic lasso path on 1,000 × 1,000, with 250 columns copied to within 1e-5",
        "independent columns",
        5,
    ),
    "noiseless-decays": _Case(
        _noiseless_decays, "NNLS of 20 noiseless signals on 48 × 60 decays", "SciPy's `nnls`", 10
    ),
    "own-loss": _Case(_own_loss, "A path under a loss of your own", "the same, built in", 2),
    "own-matrix": _Case(_own_matrix, "A path on a matrix of your own", "an int8 array", 2),
}


def _measure(session: Session) -> None:
    from ssnfit import solver

    solver.warm_up()
    for name in filter(session.chosen, _CASES):
        ours, other = _CASES[name].calls()
        converged = ours().converged
        seconds = in_turns({"seconds": (1, ours), "other": (1, other)})
        session.record("neighbours", name, seconds | {"converged": converged})


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [_CASES[name].work, _CASES[name].against, f"{row['seconds'] / row['other']:.1f}×"]
        for name, row in results.figures["neighbours"].items()
    ]
    return {"neighbours": report.table(["Work", "Against", "Time over that"], rows, text_columns=2)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["neighbours"].items():
        case, ratio = _CASES[name], row["seconds"] / row["other"]
        if not row["converged"]:
            yield Verdict(f"{name}: converges", "no", False, is_fault=True)
        target = f"{name}: at most {case.most:g}× {case.against}"
        yield Verdict(target, f"{ratio:.1f}×", ratio <= case.most)


PART = Part(list(_CASES), _measure, _blocks, _verdicts)
