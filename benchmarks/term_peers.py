"""Other solvers on constraints, ‖Dx‖₁ and total variation. Each call returns the coefficients."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from benchmarks.data import Array


class Quadratic(NamedTuple):
    """½xᵀPx + qᵀx + l1‖D(x − prior)‖₁, with lower ≤ Cx ≤ upper."""

    P: Any
    q: Array
    l1: float
    D: Any
    prior: Array
    C: Any
    lower: Array
    upper: Array

    def lifted(self) -> tuple[Any, Array, Any, Array, Any, Array]:
        """With a bound t on each absolute value: P, q, the equalities and the upper limits."""
        count, is_equal = self.D.shape[0], self.lower == self.upper
        one, knots = sparse.eye_array(count), self.D @ self.prior
        rows = sparse.hstack([self.C, sparse.csr_array((self.C.shape[0], count))], format="csr")
        absolute = sparse.block_array([[self.D, -one], [-self.D, -one]])
        return (
            sparse.block_diag([sparse.triu(self.P), sparse.csr_array((count, count))], "csc"),
            np.append(self.q, np.full(count, self.l1)),
            rows[is_equal].tocsc(),
            self.upper[is_equal],
            sparse.vstack([absolute, rows[~is_equal], -rows[~is_equal]], format="csc"),
            np.concatenate([knots, -knots, self.upper[~is_equal], -self.lower[~is_equal]]),
        )


def by_clarabel(problem: Quadratic) -> Callable[[], Array]:
    import clarabel

    P, q, equal, values, below, limits = problem.lifted()
    rows, settings = sparse.vstack([equal, below], format="csc"), clarabel.DefaultSettings()
    cones = [clarabel.ZeroConeT(values.size), clarabel.NonnegativeConeT(limits.size)]
    settings.verbose, settings.max_threads, sides = False, 1, np.append(values, limits)

    def call() -> Array:
        found = clarabel.DefaultSolver(P, q, rows, sides, cones, settings).solve()
        return np.array(found.x[: problem.q.size])

    return call


def by_piqp(problem: Quadratic) -> Callable[[], Array]:
    import piqp

    P, q, equal, values, below, limits = problem.lifted()
    P, equal, below = map(sparse.csc_matrix, (P, equal, below))

    def call() -> Array:
        peer = piqp.SparseSolver()
        peer.setup(P, q, equal, values, below, None, limits)
        peer.solve()
        return np.array(peer.result.x[: problem.q.size])

    return call


def differences(x: Array) -> Array:
    y = np.zeros((2, *x.shape))
    np.subtract(x[1:], x[:-1], out=y[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=y[1, :, :-1])
    return y


def gathered(y: Array) -> Array:
    x = -y[0] - y[1]
    x[1:] += y[0, :-1]
    x[:, 1:] += y[1, :, :-1]
    return np.asarray(x)


class Variation:
    """½‖Ax − b‖² + l1·TV(x), for an A that multiplies each cosine by its gain."""

    def __init__(self, seen: Array, gains: Array | None, l1: float) -> None:
        self.seen, self.gains, self.l1 = seen, gains, l1
        self._waves = fft.dctn(seen, norm="ortho")
        first, second = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in seen.shape)
        self._laplacian = first[:, None] + second

    def objective(self, x: Array) -> float:
        gains = 1.0 if self.gains is None else self.gains
        misfit = np.sum((gains * fft.dctn(x, norm="ortho") - self._waves) ** 2) / 2
        return float(misfit + self.l1 * np.abs(differences(x)).sum())

    def lower_bound(self, x: Array, y: Array) -> float:
        """The dual value, once the residual and y are made feasible."""
        if self.gains is None:
            pull = gathered(y)
            return float(np.vdot(pull, self.seen - pull / 2))
        gains, pull = self.gains, fft.dctn(gathered(y), norm="ortho")
        residual = gains * fft.dctn(x, norm="ortho") - self._waves
        step = (gains * residual + pull) / (gains**2 + 0.01 * self.l1 * self._laplacian)
        residual -= gains * step
        y = y - 0.01 * self.l1 * differences(fft.idctn(step, norm="ortho"))
        residual *= min(self.l1 / np.abs(y).max(), 1.0)
        return float(-np.vdot(residual, self._waves + residual / 2))

    def primal_dual(self, step: float, gap: float, limit: float) -> tuple[float, float]:
        """Chambolle and Pock's method: its CPU seconds until the gap is proved, and its bound.

        The data's term has its exact proximal step. Denoising is accelerated, and deblurring is
        over-relaxed. The proofs are off the clock.
        """
        x, y, tau, spent = self.seen.copy(), differences(0 * self.seen), step, 0.0
        ahead, bound = x, -np.inf
        if self.gains is not None:
            damping = 1 / (1 + tau * self.gains**2)
            pulled = tau * self.gains * self._waves
        while spent < limit:
            began = time.process_time()
            for _ in range(10):
                if self.gains is None:
                    y = np.clip(y + differences(ahead / (8 * tau)), -self.l1, self.l1, out=y)
                    new = (x + tau * (self.seen - gathered(y))) / (1 + tau)
                    theta = (1 + tau) ** -0.5
                    x, ahead, tau = new, new + theta * (new - x), tau * theta
                    pulls = y
                else:
                    waves = fft.dctn(x - tau * gathered(y), norm="ortho")
                    new = fft.idctn((waves + pulled) * damping, norm="ortho")
                    pulls = np.clip(y + differences((2 * new - x) / (8 * tau)), -self.l1, self.l1)
                    x, y = x + 1.8 * (new - x), y + 1.8 * (pulls - y)
            spent += time.process_time() - began
            bound = max(bound, self.lower_bound(new, pulls))
            if bound >= (1 - gap) * self.objective(new):
                return spent, bound
        return np.inf, bound
