"""Nonnegative deblurring under the gradient penalty: its problems, two peers and a checker."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage, optimize

from benchmarks.data import data_file

Array = NDArray[np.float64]

_BELL = np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2)
LINE = _BELL / _BELL.sum()  # the blur along each axis, with a standard deviation of 2 pixels
_NOISE = 0.01
_CHECKS_APART = 10  # iterations


@dataclass(frozen=True)
class Deblurring:
    file: str
    black: float  # what is darker becomes 0
    l2: float
    tiles: int = 1  # along each axis

    @cached_property
    def seen(self) -> Array:
        with Image.open(data_file(self.file)) as picture:
            truth = np.maximum(np.asarray(picture, float) / 255 - self.black, 0.0)
        truth = np.tile(truth, (self.tiles, self.tiles))
        return _blur(truth) + _NOISE * np.random.default_rng(0).standard_normal(truth.shape)

    def fit(self) -> Any:
        """As the service would, with `criteria`."""
        from ssnfit import solver

        return solver.fit(
            solver.Convolution(np.outer(LINE, LINE), self.seen.shape),
            self.seen,
            l2=self.l2,
            tikhonov="gradient",
            nonnegative=True,
            fit_intercept=False,
            criteria=True,
            threads=1,
        )

    def kkt_relative(self, x: Array) -> float:
        """By scipy.ndimage alone. This blur is its own adjoint."""
        image = x.reshape(self.seen.shape)
        slope = _blur(self.seen - _blur(image)) + self.l2 * ndimage.laplace(image)
        violation = np.where(image > 0, np.abs(slope), np.maximum(slope, 0.0))
        return float(np.max(violation / self._units)) if image.min() >= 0 else np.inf

    @cached_property
    def _units(self) -> Array:
        units = np.eye(len(self.seen))
        blurred = np.sum(ndimage.convolve1d(units, LINE, 0) ** 2, axis=0)
        rough = np.sum(np.diff(units, axis=0) ** 2, axis=0)
        squares = np.outer(blurred, blurred) + self.l2 * np.add.outer(rough, rough)
        return np.asarray(np.sqrt(squares) * np.linalg.norm(self.seen))


def _blur(image: Array) -> Array:
    return np.asarray(ndimage.convolve1d(ndimage.convolve1d(image, LINE, 0), LINE, 1))


class Stopwatch:
    """Notes when a peer first reaches each residual. The checks are off its clock."""

    def __init__(self, problem: Deblurring, levels: Sequence[float], limit: float) -> None:
        self._problem, self._levels, self._limit = problem, levels, limit
        self.seconds: list[float | None] = [None] * len(levels)
        self._count, self._next, self._began = 0, _CHECKS_APART, time.process_time()

    def is_done(self, x: Array) -> bool:
        self._count += 1
        if self._count < self._next:
            return False
        self._next += max(_CHECKS_APART, self._count // 50)
        now = time.process_time()
        residual, spent = self._problem.kkt_relative(x), now - self._began
        for at, level in enumerate(self._levels):
            if self.seconds[at] is None and residual <= level:
                self.seconds[at] = spent
        self._began += time.process_time() - now
        return None not in self.seconds or spent > self._limit


def _products(problem: Deblurring) -> tuple[Any, Any]:
    """The peers multiply with ssnfit's own code, which is several times faster than an FFT."""
    from ssnfit import solver
    from ssnfit.solver.model.matrices.gradient import Gradient

    shape = problem.seen.shape
    return solver.Convolution(np.outer(LINE, LINE), shape).filter, Gradient(shape)


def fista(problem: Deblurring, watch: Stopwatch) -> None:
    """With a restart whenever the momentum points uphill, or has had its best span.

    The Hessian's eigenvalues run from about 2·l2 to 1, and the span is 2e times their ratio's root.
    """
    (blur, gradient), shape = _products(problem), problem.seen.shape
    pull, x = blur.apply_adjoint(problem.seen).ravel(), np.maximum(problem.seen, 0.0).ravel()
    ahead, momentum = x.copy(), 1.0
    most = np.e / (2 * problem.l2) ** 0.5  # the momentum grows by a half in each iteration
    while not watch.is_done(x):
        moved = blur.apply_normal(ahead.reshape(shape)).ravel()
        gradient.add_normal(ahead, problem.l2, moved)
        np.subtract(pull, moved, out=moved)
        moved += ahead
        np.maximum(moved, 0.0, out=moved)
        ahead -= moved
        np.subtract(moved, x, out=x)
        before = 1.0 if ahead @ x > 0 or momentum > most else momentum
        momentum = 0.5 + (0.25 + before**2) ** 0.5
        np.multiply(x, (before - 1) / momentum, out=ahead)
        ahead += moved
        x = moved


def l_bfgs_b(problem: Deblurring, watch: Stopwatch) -> None:
    (blur, gradient), shape = _products(problem), problem.seen.shape

    def objective(x: Array) -> tuple[float, Array]:
        misses = blur.apply(x.reshape(shape)) - problem.seen
        derivative = blur.apply_adjoint(misses).ravel()
        gradient.add_normal(x, problem.l2, derivative)
        return 0.5 * (np.vdot(misses, misses) + problem.l2 * gradient.squared_length(x)), derivative

    def look(x: Array) -> None:
        if watch.is_done(x):
            raise StopIteration

    optimize.minimize(
        objective,
        np.maximum(problem.seen, 0.0).ravel(),
        method="L-BFGS-B",
        jac=True,
        bounds=optimize.Bounds(0.0, np.inf),
        callback=look,
        options={"ftol": 0.0, "gtol": 0.0},
    )


PEERS: dict[str, Callable[[Deblurring, Stopwatch], None]] = {"FISTA": fista, "L-BFGS-B": l_bfgs_b}
SETTINGS = {
    "camera": Deblurring("camera.png", 0.0, 3e-3),
    "hubble": Deblurring("hubble.png", 0.08, 1e-3),
    "hubble-weak": Deblurring("hubble.png", 0.08, 1e-5),
}
LARGE = Deblurring("hubble.png", 0.08, 1e-3, tiles=2)
