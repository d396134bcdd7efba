"""The documented problem in 300-digit arithmetic, as a judge of what `converged` promises."""

import gmpy2
import numpy as np
from scipy import linalg

from tests.solver.reference import Statement
from tests.solver.stated_losses import LOSSES

gmpy2.get_context().precision = 1000
EPS = np.finfo(float).eps
precise, sqrt = np.frompyfunc(gmpy2.mpfr, 1, 1), np.frompyfunc(gmpy2.sqrt, 1, 1)


class Undecided(AssertionError):
    """The reference found no minimum to compare with."""


class ExactProblem:
    """loss(Mz + offset) + ½‖Γz‖² + Σ t|z| + Σ ‖weight ∘ z[members]‖ within bounds, with any sum.

    z holds the coefficients and then the intercept, for each of the loss's outputs in turn.
    """

    def __init__(self, A, b, options):
        stated, self.loss = Statement(A, b, **options), LOSSES[options.get("loss", "squared")]
        (m, n), outputs, self.options = stated.A.shape, self.loss.outputs(b), options
        self.extra, self.b, self.weights = stated.fit_intercept, precise(b), precise(stated.weights)
        data, weights, scale = precise(stated.A), self.weights, precise(np.ones(n))
        if options.get("standardize"):
            centred = data - int(self.extra) * (weights @ data) / weights.sum()
            scale = np.array([each or 1 for each in sqrt(weights @ centred**2 / weights.sum())])

        def blocks(matrix, intercept):
            column = np.full((len(matrix), int(self.extra)), intercept)
            return np.kron(np.eye(outputs, dtype=int), precise(np.hstack([matrix, column])))

        def tiled(values, intercept):
            return np.tile(np.append(values, [intercept] * self.extra), outputs)

        self.M = blocks(data, 1)
        means = self.extra * np.average(stated.A, 0, stated.weights)
        self.lengths = np.sqrt(tiled(stated.weights @ (stated.A - means) ** 2, sum(stated.weights)))
        self.offset = np.ravel(options.get("offset", np.zeros(m * outputs)), "F")
        self.gamma = blocks(precise(stated.gamma.toarray()) * scale * gmpy2.sqrt(options["l2"]), 0)
        self.ridge = self.gamma.T @ self.gamma
        self.lower, self.upper = tiled(stated.lower, -np.inf), tiled(stated.upper, np.inf)
        self.t, self.groups = tiled(options["l1"] * precise(stated.factors) * scale, 0), []
        labels = tiled(options.get("groups", np.arange(n)), -1)
        labels += (n + 1) * np.repeat(np.arange(outputs), n + self.extra)
        for label in np.unique(labels):
            members, size = np.flatnonzero((labels == label) & (self.t > 0)), sum(labels == label)
            if size > 1 and members.size:
                self.groups.append((members, self.t[members] * gmpy2.sqrt(int(size))))
                self.t[members] = 0
        self.in_sum = tiled(np.full(n, int("sum_to" in options)), 0).astype(object)
        # Bounds may reach the sum only to rounding.
        ends = (precise(bound[self.in_sum > 0]).sum() for bound in (self.lower, self.upper))
        self.total = sorted([options.get("sum_to", 0), *ends])[1]

    def judge(self, model):
        """The model's excess objective and coefficient error, each over what is allowed."""
        intercepts = np.reshape(model.intercept, (-1, 1))[:, : int(self.extra)]
        ours = precise(np.hstack([np.atleast_2d(model.coef), intercepts]).ravel())
        rounded = ours.astype(float)
        is_within = np.all((self.lower <= rounded) & (rounded <= self.upper))
        if not is_within or abs(self._miss(ours)) > 8 * EPS * (self.in_sum @ abs(ours)):
            return np.inf, np.inf
        best, free, multiplier = self._minimise(ours)
        least = self._objective(best)
        gap = float(self._objective(ours) + multiplier * self._miss(ours) - least)

        # At the minimum any loss is a weighted least squares, with this matrix and residual.
        _, slope, curvature = self._loss_at(best)
        hessian, roughness = self._hessian(curvature), self.gamma @ best
        diagonal = curvature if curvature.ndim == 1 else curvature.diagonal()
        root = sqrt(diagonal).astype(float)
        residual = np.append(slope.astype(float) / np.where(root, root, np.inf), roughness)
        M = np.vstack([self.M.astype(float) * root[:, None], self.gamma.astype(float)])
        residual, z, norms = residual.astype(float), best.astype(float), np.linalg.norm(M, axis=0)
        misfit, target = np.linalg.norm(residual), M @ z - residual
        rounding = 16 * EPS * np.linalg.norm(abs(M) @ abs(z) + abs(target))
        objective = float(least) - self.loss.least(
            self.b.astype(float), self.weights.astype(float), self.options
        )
        allowed = 1e-6 * objective + rounding * (rounding + misfit)
        excess = gap / allowed if allowed else 0.0

        length = np.linalg.norm(norms * z) + np.linalg.norm(target)
        error = np.linalg.norm(norms * (ours - best).astype(float))
        if error <= 1e-9 * length or self._is_excused(ours, best):
            return excess, 0.0
        # Between near twins QR may leave any error, but not the choice of the worse one.
        hessian += self._group_terms(best)[1]
        is_ours = self._is_free(ours)
        is_same_face = not (ours != best)[~(free & is_ours)].any()
        if is_same_face and self._is_exact_nearby(hessian @ (best - ours) * free, slope):
            return excess, 0.0
        backward = 64 * EPS * misfit * error + rounding**2 + (1e-9 * length) ** 2
        wrong_face = gap / backward if self._weakest(hessian, norms, is_ours) > 1e-12 else 0.0
        weakest = self._weakest(hessian, norms, free | (ours != best))
        by_qr = EPS * (length / weakest + misfit / weakest**2) if weakest > 1e-14 else np.inf
        return excess, max(wrong_face, error / (1e-9 * length + 30 * by_qr))

    def _is_exact_nearby(self, violation, slope):
        """For columns that differ by method.md's 24ε, which has no curvature in its lengths."""
        weights = np.resize(self.weights.astype(float), slope.size)
        pull = np.linalg.norm(slope.astype(float) / np.sqrt(np.where(weights, weights, np.inf)))
        is_likelihood = self.options.get("loss", "squared") != "squared"
        return is_likelihood and (abs(violation) <= 24 * EPS * self.lengths * pull).all()

    def _is_excused(self, ours, best):
        """By method.md's norm under a likelihood, or by a lasso's columns that are dependent."""
        M, weights = self.M.astype(float), self.weights.astype(float)
        weights, off = np.resize(weights, len(M)), (ours - best).astype(float)
        spreads = np.sqrt(weights @ M**2)
        if not self.ridge.any() and self.t.any():
            moved = np.sqrt(weights @ (self.M @ (ours - best)).astype(float) ** 2)
            if moved <= 1e-12 * np.linalg.norm(spreads * off):
                return True
        if (
            self.options.get("loss", "squared") == "squared"
            or not self.extra
            or len(M) > len(self.b)
        ):
            return False
        spreads = np.sqrt(weights @ (M - weights @ M / weights.sum()) ** 2)
        return np.linalg.norm(spreads * off) <= 1e-9 * np.linalg.norm(spreads * best.astype(float))

    def _minimise(self, z):
        """By Newton's method on faces, until z is optimal to 55 digits. A sum is a heavy row."""
        value, slope, curvature = self._loss_at(z)
        diagonal = self._hessian(curvature).diagonal()
        diagonal = diagonal + 1e-60 * (diagonal.max() or 1)
        size = gmpy2.sqrt(diagonal @ z**2 + abs(value) + self.weights @ self.b**2)
        firmest = max([self.t.max(), *(weight.max() for _, weight in self.groups)])
        # Huber's loss may have no curvature here, and the sum must still outweigh it.
        top = diagonal.max() if curvature.any() else max(diagonal.max(), (self.M**2).max())
        self.heavy = 1e30 * (top + firmest * sqrt(top) / size)
        noise, free, sign = 1e-55 * sqrt(diagonal) * size, self._is_free(z), _signs(z)
        for _ in range(1000):
            _, slope, curvature = self._loss_at(z)
            (pull, bend), multiplier = self._group_terms(z), self.heavy * self._miss(z)
            slope = -(self.M.T @ slope + self.ridge @ z + pull + multiplier * self.in_sum)
            hessian = self._hessian(curvature) + bend + np.diag(1e-80 * diagonal)
            hessian += self.heavy * np.outer(self.in_sum, self.in_sum)
            left, step = (slope - self.t * sign) * free, precise(np.zeros(z.size))
            if (abs(left) <= noise).all():
                entering, way, rate = self._steepest_edge(z, slope, free, noise)
                if not rate:
                    return z, free, multiplier
                step[entering] = way * rate / (way @ hessian[np.ix_(entering, entering)] @ way)
                sign[entering] = _signs(np.where(z[entering] != 0, z[entering], way))
                left[entering] = (slope - self.t * sign)[entering]
                gain = rate * max(abs(step)) / max(abs(way))
            else:
                step[free] = _solve(hessian[np.ix_(free, free)], left[free])
                gain = left @ step
            z = self._advance(z, step, gain, sign)
            free = self._is_free(z)
        raise Undecided("the reference did not finish")

    def _steepest_edge(self, z, slope, free, noise):
        """The coefficients that should enter, their direction, and its rate of gain or 0."""
        rises = np.where(z < self.upper, slope - np.where(z < 0, -self.t, self.t), 0)
        falls = np.where(z > self.lower, np.where(z > 0, self.t, -self.t) - slope, 0)
        violation = (np.maximum(rises, 0) - np.maximum(falls, 0)) * ~free
        edges = []
        for members, weight in self.groups:
            if not z[members].any():
                pulls, violation[members] = violation[members] / weight, 0
                if (pull := _norm(pulls)) > 1:
                    edges.append((members, pulls / pull / weight, pull - 1))
        edges += [
            ([j], precise(_signs(violation[[j]])), abs(violation[j]))
            for j in np.flatnonzero(violation)
        ]
        strengths = [rate / (noise[members] @ abs(way)) for members, way, rate in edges]
        return edges[np.argmax(strengths)] if max(strengths, default=0) > 1 else (None, None, 0)

    def _advance(self, z, step, gain, sign):
        """As far as bounds, kinks and Armijo's rule allow. A group that turns over may leave."""
        low = np.where((self.t > 0) & (sign > 0), np.maximum(self.lower, 0), self.lower)
        high = np.where((self.t > 0) & (sign < 0), np.minimum(self.upper, 0), self.upper)
        ends = precise(np.where(step > 0, high, low))
        reach = np.array(
            [(end - at) / d if d else np.inf for end, at, d in zip(ends, z, step, strict=True)]
        )
        length, leaving, before = min(precise(1), *reach), None, self._merit(z)
        for members, weight in self.groups:
            y, move = weight * z[members], weight * step[members]
            if y @ y + length * (y @ move) < 0:
                length, leaving = -(y @ y) / (y @ move), members
        if leaving is not None:
            trial = z + length * step
            trial[leaving] = precise(0)
            if self._merit(trial) < before:
                return trial
        for _ in range(1000):
            trial = np.where(reach <= length, ends, z + length * step)
            if self._merit(trial) <= before - 1e-4 * length * gain:
                return trial
            length /= 2
        raise Undecided("the reference found no descent")

    def _loss_at(self, z):
        return self.loss.exactly(self.M @ z + self.offset, self.b, self.weights, self.options)

    def _hessian(self, curvature):
        weighted = self.M.T * curvature if curvature.ndim == 1 else self.M.T @ curvature
        return weighted @ self.M + self.ridge

    def _group_terms(self, z):
        """The gradient and the Hessian of the groups that are not at zero."""
        gradient, hessian = precise(np.zeros(z.size)), precise(np.zeros((z.size, z.size)))
        for members, weight in self.groups:
            if length := _norm(weight * z[members]):
                slope = gradient[members] = weight**2 * z[members] / length
                bend = np.diag(weight**2) - np.outer(slope, slope)
                hessian[np.ix_(members, members)] = bend / length
        return gradient, hessian

    def _objective(self, z):
        norms = sum(_norm(weight * z[members]) for members, weight in self.groups)
        return self._loss_at(z)[0] + z @ self.ridge @ z / 2 + self.t @ abs(z) + norms

    def _merit(self, z):
        return self._objective(z) + self.heavy * self._miss(z) ** 2 / 2

    def _miss(self, z):
        return self.in_sum @ z - self.total

    def _is_free(self, z):
        free = (z > self.lower) & (z < self.upper) & ((z != 0) | (self.t == 0))
        for members, _ in self.groups:
            free[members] &= bool(z[members].any())
        return free

    def _weakest(self, hessian, norms, used):
        """The least singular value of these columns at length 1, over moves that keep any sum."""
        used = used & (norms > 0)
        if self.extra and self.loss.ignores_level:
            used[-1] = False  # or that idle direction would excuse any error
        if not used.any():
            return 1.0
        scaled = hessian[np.ix_(used, used)] / norms[used] / norms[used, None]
        row = self.in_sum[used] / precise(norms[used])
        scaled += np.outer(row, row) / (row @ row or 1) + np.diag([1e-60] * len(row))
        inverse = _solve(scaled, precise(np.eye(len(row)))).astype(float)
        return linalg.norm(inverse, 2) ** -0.5


def _norm(vector):
    return gmpy2.sqrt(vector @ vector)


def _signs(vector):
    return 1 * (vector > 0) - 1 * (vector < 0)


def _solve(matrix, rhs):
    """Gaussian elimination on a positive definite matrix."""
    table = np.column_stack([matrix, rhs])
    for k in range(len(rhs)):
        table[k] = table[k] / table[k, k]
        others = np.arange(len(rhs)) != k
        table[others, k:] -= np.outer(table[others, k], table[k, k:])
    return table[:, len(rhs) :].reshape(rhs.shape)
