"""Total variation on an image, known by products alone: ½‖Ax − b‖² + ridge + l1‖Dx‖₁ in bounds."""

from functools import cached_property

import numpy as np
from scipy import fft

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.matrices.gradient import Gradient
from ssnfit.solver.model.problem import Problem


class Picture:
    """Vectors have the image's shape. Differences have one more axis, the first, and end in 0."""

    def __init__(self, problem: Problem) -> None:
        spec = problem.spec
        assert isinstance(spec.l1_matrix, Gradient)
        self.shape, self._operator = spec.l1_matrix.image_shape, problem.loss.operator
        self.b = problem.loss.targets[0]
        self.lower, self.upper = (
            problem.lower.reshape(self.shape),
            problem.upper.reshape(self.shape),
        )
        self.force_unit = float(problem.norm.max() * problem.target_norms[0])
        self.is_bounded = bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)
        self._ridges_gradient = spec.tikhonov is not None
        waves = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in self.shape)
        self.laplacian: Floats = np.asarray(sum(np.ix_(*waves)))  # DᵀD, in cosines

    def times(self, x: Floats) -> Floats:
        return self._operator.times(x.ravel())

    def transposed_times(self, z: Floats) -> Floats:
        return self._operator.transposed_times(z).reshape(self.shape)

    def ridge_times(self, x: Floats) -> Floats:
        return self.gathered(self.differences(x)) if self._ridges_gradient else x

    def differences(self, x: np.ndarray) -> np.ndarray:
        out, flat, stride = np.empty((x.ndim, x.size), x.dtype), x.ravel(), x.size
        for along, length in zip(out, self.shape, strict=True):
            stride //= length
            np.subtract(flat[stride:], flat[: x.size - stride], out=along[: x.size - stride])
            along.reshape(-1, length, stride)[:, -1] = 0.0
        return out

    def gathered(self, y: Floats) -> Floats:
        """Dᵀy."""
        out, stride = -y.sum(axis=0), y.shape[1]
        for along, length in zip(y, self.shape, strict=True):
            stride //= length
            out[stride:] += along[: out.size - stride]
        return np.asarray(out.reshape(self.shape))

    def hessian(self, l2: float) -> Floats:
        """The smooth part's Hessian in cosines: exactly if `is_diagonal`, or else roughly."""
        return self._gram + l2 * (self.laplacian if self._ridges_gradient else 1.0)

    def newton_step(
        self, forces: Floats, l2: float, stiffness: float, ridge: float, steps: int
    ) -> Floats:
        """The move that cancels them, were stiffness·DᵀD + ridge·I added to the Hessian.

        Where cosines only approach the Hessian, they precondition so many conjugate gradients.
        """
        gains = inverted(self.hessian(l2) + stiffness * self.laplacian + ridge)
        if self.is_diagonal:
            return filtered(-forces, gains)
        left, before = -forces, np.inf
        move = direction = np.zeros(self.shape)
        for _ in range(steps):
            steepest = filtered(left, gains)
            if (size := float(np.vdot(left, steepest))) <= 0:
                break
            direction, before = steepest + size / before * direction, size
            bent = self.bend(direction, l2, stiffness, ridge)
            if (curvature := float(np.vdot(direction, bent))) <= 0:
                break
            move, left = move + size / curvature * direction, left - size / curvature * bent
        return move

    def bend(self, x: Floats, l2: float, stiffness: float, ridge: float) -> Floats:
        """That matrix times x."""
        smooth = self.transposed_times(self.times(x)) + ridge * x
        if l2:
            smooth += l2 * self.ridge_times(x)
        return smooth + stiffness * self.gathered(self.differences(x))

    @cached_property
    def is_diagonal(self) -> bool:
        probe = np.random.default_rng(0).standard_normal(self.shape)
        true = self.transposed_times(self.times(probe))
        return bool(
            np.linalg.norm(true - filtered(probe, self._gram)) <= 1e-9 * np.linalg.norm(true)
        )

    @cached_property
    def level(self) -> Floats:
        """A times an image of ones. It is zero where an intercept can take their place."""
        level = self.times(np.ones(self.shape))
        return level if level @ level > 1e-20 * self._operator.squared_norms.sum() else 0 * level

    @cached_property
    def _gram(self) -> Floats:
        """From the response to the middle pixel."""
        operator, pulse = self._operator, np.zeros(self.shape)
        pulse[tuple(n // 2 for n in self.shape)] = 1.0
        seen = operator.storage.transposed_times(operator.storage.times(pulse.ravel()))
        if np.count_nonzero(seen) > 1:
            gram = np.abs(fft.rfftn(seen.reshape(self.shape), [2 * n for n in self.shape]))
            # A cosine is a wave in each diagonal direction, and a slanted blur tells those apart.
            for axis, length in enumerate(self.shape[:-1]):
                waves = np.arange(length)
                gram = (gram.take(waves, axis) + gram.take(-waves, axis)) / 2
            gram = gram[..., :-1] * np.mean(operator.root_weights**2)
        else:  # there is no blur
            gram = np.full(self.shape, operator.squared_norms.mean())
        gram.flat[0] = self.level @ self.level / pulse.size
        return np.asarray(gram)


def filtered(x: Floats, gains: Floats) -> Floats:
    """With each cosine multiplied by its gain."""
    if gains.flat[0] == gains.flat[-1] and not np.ptp(gains):
        return np.asarray(gains.flat[0] * x)
    waves = fft.dctn(x)
    waves *= gains
    return np.asarray(fft.idctn(waves, overwrite_x=True))


def inverted(gains: Floats) -> Floats:
    """With 0 for 0."""
    return np.asarray(np.divide(1.0, gains, out=np.zeros(gains.shape), where=gains > 0))
