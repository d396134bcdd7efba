"""A microscope's volume against ADMM by FFT, and what voxels pay for smoothing or own matrices."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from benchmarks import data
from benchmarks.speed import report
from benchmarks.speed.part import Part, Verdict
from benchmarks.speed.results import Results
from benchmarks.speed.session import Session
from benchmarks.speed.timing import in_turns

Calls = tuple[Callable[[], Any], Callable[[], Any]]  # ours, and what it is measured against
_L2, _SAME_OBJECTIVE = 1e-3, 1e-9
_SHIFTS, _RELAXATION, _MOST_STEPS = (0.005, 0.01, 0.02), 1.6, 120
_DIRECTIONS = 50
_PLAIN: dict[str, Any] = {"nonnegative": True, "fit_intercept": False, "threads": 1}


def _bead() -> Calls:
    """ADMM is given the best of three shifts, and the number of steps that reach our objective."""
    import tifffile

    from ssnfit import solver

    seen, kernel = (
        tifffile.imread(data.data_file(name)).astype(float) for name in ("bead.tif", "bead-psf.tif")
    )
    seen, kernel = seen - seen.min(), kernel / kernel.sum()
    gains = fft.rfftn(fft.ifftshift(kernel))

    def ours() -> Any:
        return solver.fit(solver.Convolution(kernel, seen.shape, "wrap"), seen, l2=_L2, **_PLAIN)

    def admm(shift: float, steps: int, is_done: Callable[[Any], bool] = lambda _: False) -> int:
        pull, curvature = gains.conj() * fft.rfftn(seen), np.abs(gains) ** 2 + _L2 + shift
        x = multiplier = np.zeros(seen.shape)
        for step in range(1, steps + 1):
            free = fft.irfftn((pull + shift * fft.rfftn(x - multiplier)) / curvature, seen.shape)
            whole = _RELAXATION * free + (1 - _RELAXATION) * x + multiplier
            x = np.maximum(whole, 0)
            multiplier = whole - x
            if is_done(x):
                return step
        return steps

    def is_done(x: Any) -> bool:
        misfit = fft.irfftn(gains * fft.rfftn(x), seen.shape) - seen
        return bool(np.sum(misfit**2) + _L2 * np.sum(x**2) <= 2 * goal)

    goal = (1 + _SAME_OBJECTIVE) * ours().objective
    steps, shift = min((admm(shift, _MOST_STEPS, is_done), shift) for shift in _SHIFTS)
    return ours, partial(admm, shift, steps)


def _smoothed() -> Calls:
    from ssnfit import solver

    plain = partial(solver.fit_targets, *data.brain_decays(), l2=0.01, **_PLAIN)
    return partial(plain, tikhonov="difference2"), plain


def _by_direction() -> Calls:
    from ssnfit import solver

    (A, B), random = data.brain_decays(), np.random.default_rng(0)
    stack = A * random.uniform(0.99, 1.01, (_DIRECTIONS, len(A), 1))
    index = random.integers(_DIRECTIONS, size=B.shape[1])
    fit = partial(solver.fit_targets, l2=0.01, **_PLAIN)
    return partial(fit, stack, B, dictionary_index=index), partial(fit, A, B)


# How each is built, what it is measured against, and how many times as long it may take.
_WORKLOADS = {
    "bead": (_bead, "ADMM by FFT", 3),
    "voxels-smoothed": (_smoothed, "no Tikhonov matrix", 5),
    "voxels-by-direction": (_by_direction, "one shared dictionary", 2),
}


def _measure(session: Session) -> None:
    for name in filter(session.chosen, _WORKLOADS):
        ours, other = _WORKLOADS[name][0]()
        converged = ours().converged
        seconds = in_turns({"ours": (1, ours), "other": (1, other)})
        session.record("volumes", name, {**seconds, "converged": converged})


def _blocks(results: Results) -> dict[str, str]:
    rows = [
        [name, f"{row['ours']:.2f}", _WORKLOADS[name][1], f"{row['ours'] / row['other']:.1f}×"]
        for name, row in results.figures["volumes"].items()
    ]
    return {"volumes": report.table(["Workload", "Seconds", "Against", "Time over that"], rows)}


def _verdicts(results: Results) -> Iterator[Verdict]:
    for name, row in results.figures["volumes"].items():
        (_, against, most), ratio = _WORKLOADS[name], row["ours"] / row["other"]
        if not row["converged"]:
            yield Verdict(f"{name}: converges", "no", False, is_fault=True)
        yield Verdict(f"{name}: within {most}× of {against}", f"{ratio:.1f}×", ratio <= most)


PART = Part(list(_WORKLOADS), _measure, _blocks, _verdicts)
