"""The two quadratic terms of the objective, as far as they do not depend on the strengths."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.methods.imaging.stencil import Stencil
from ssnfit.solver.model.matrices.blur import Blur
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.filters import Filter, filter_for
from ssnfit.solver.model.matrices.gradient import Gradient
from ssnfit.solver.model.problem import Problem


def compact(values: Floats) -> Floats:
    """With no dimensions if one number serves every pixel."""
    return np.asarray(values[0]) if values.min() == values.max() else values


def part(values: Floats, chosen: np.ndarray) -> Floats:
    return values[chosen] if values.ndim else values


def quickest_index(members: Integers, size: int) -> np.ndarray | slice:
    """What picks those pixels in the least time. NumPy copies a mask's long runs whole."""
    if members.size == size:
        return slice(None)
    if members.size < 0.9 * size:
        return members
    mask = np.zeros(size, bool)
    mask[members] = True
    return mask


class Misfit:
    """½‖Ax − b‖², weighted and centred."""

    def __init__(self, problem: Problem) -> None:
        self.operator, self.target = problem.loss.operator, problem.loss.targets[0]
        self.weights, storage = compact(problem.spec.weights), self.operator.storage
        self.total_weight, self._shape = problem.loss.total_weight, problem.spec.image_shape
        self.blur: Convolution | None = None
        if isinstance(storage, Blur) and storage.chosen is None:
            self.blur, self._shape = storage.operator, storage.operator.image_shape

    def normal(self, x: Floats, factor: float) -> Floats:
        """factor · AᵀAx. A convolution also does this in single precision, at twice the speed."""
        if x.dtype == np.float64:
            return factor * self.operator.transposed_times(self.operator.times(x))
        assert self.blur is not None
        (single, weights, mean, size), image = self._single, x.reshape(self.blur.image_shape)
        if weights is None:
            product = single.apply_normal(image).ravel()
        else:
            product = single.apply_adjoint(weights * single.apply(image)).ravel()
        if self.operator.centred:
            product -= (mean @ x) * mean
        product *= float(factor * size)
        return product

    @cached_property
    def _single(self) -> tuple[Filter, Floats | None, Floats, float]:
        """Scaled to about 1, so that no unit overflows. The last entry undoes that."""
        blur, heaviest = self.blur, float(self.weights.max())
        assert blur is not None
        gain = float(np.abs(blur.kernel).sum())
        single = filter_for((blur.kernel / gain).astype("f"), blur.image_shape, blur.boundary)
        weights = (self.weights / heaviest).astype("f")
        mean = self.operator.centre * ((self.total_weight / heaviest) ** 0.5 / gain)
        uneven = weights.reshape(blur.image_shape) if weights.ndim else None
        return single, uneven, mean.astype("f"), gain**2 * heaviest

    @cached_property
    def stencil(self) -> Stencil | None:
        """Of AᵀA with no weights or intercept, if A treats all pixels alike."""
        if self.blur is not None:
            return Stencil.of_kernel(self.blur.kernel, self.blur.image_shape)
        if self._shape is None:
            return None
        storage = self.operator.storage
        return Stencil.probed(lambda x: storage.transposed_times(storage.times(x)), self._shape)


class RidgeTerm(ABC):
    """½‖Γx‖², with the penalty factors and scales worked into Γ."""

    diagonal: Floats  # of ΓᵀΓ

    @abstractmethod
    def add_normal(self, x: Floats, factor: float, out: Floats) -> None:
        """out += factor · ΓᵀΓx, in the precision of x."""

    @abstractmethod
    def squared_length(self, x: Floats) -> float: ...

    @abstractmethod
    def stencil_on(self, shape: tuple[int, ...]) -> tuple[float, Stencil]:
        """A multiple of a stencil that is like ΓᵀΓ."""

    def _like_identity(self, shape: tuple[int, ...]) -> tuple[float, Stencil]:
        return float(self.diagonal.mean()), Stencil(np.ones([1] * len(shape)), shape)


class PlainRidge(RidgeTerm):
    def __init__(self, weights: Floats) -> None:
        self.diagonal = weights

    def add_normal(self, x: Floats, factor: float, out: Floats) -> None:
        out += (factor * self.diagonal).astype(x.dtype) * x

    def squared_length(self, x: Floats) -> float:
        return float(x @ (self.diagonal * x))

    def stencil_on(self, shape: tuple[int, ...]) -> tuple[float, Stencil]:
        return self._like_identity(shape)


class GradientRidge(RidgeTerm):
    def __init__(self, gradient: Gradient, weight: float) -> None:
        self.gradient, self.weight = gradient, weight
        self.diagonal = weight * gradient.squared_norms()

    def add_normal(self, x: Floats, factor: float, out: Floats) -> None:
        self.gradient.add_normal(x, float(factor * self.weight), out)

    def squared_length(self, x: Floats) -> float:
        return self.weight * self.gradient.squared_length(x)

    def stencil_on(self, shape: tuple[int, ...]) -> tuple[float, Stencil]:
        if shape != self.gradient.image_shape:
            return self._like_identity(shape)
        return self.weight, Stencil.of_gradient(shape)


class MatrixRidge(RidgeTerm):
    def __init__(self, matrix: AnyMatrix) -> None:
        self._matrix, self.diagonal = matrix, matrix.power(2).sum(axis=0)

    def add_normal(self, x: Floats, factor: float, out: Floats) -> None:
        out += factor * self._normal(x)

    def squared_length(self, x: Floats) -> float:
        return float(np.sum((self._matrix @ x) ** 2))

    def stencil_on(self, shape: tuple[int, ...]) -> tuple[float, Stencil]:
        stencil = Stencil.probed(self._normal, shape)
        return self._like_identity(shape) if stencil is None else (1.0, stencil)

    def _normal(self, x: Floats) -> Floats:
        return np.asarray(self._matrix.T @ (self._matrix @ x))


class Terms:
    def __init__(self, problem: Problem) -> None:
        self.misfit, self.ridge = Misfit(problem), _ridge_of(problem)

    @cached_property
    def stencils(self) -> list[tuple[float, Stencil]]:
        """Multiples of stencils like the misfit's and the ridge's matrices, or none."""
        if (stencil := self.misfit.stencil) is None:
            return []
        weight = float(self.misfit.weights.mean())
        return [(weight, stencil), self.ridge.stencil_on(stencil.image_shape)]


def _ridge_of(problem: Problem) -> RidgeTerm:
    matrix, weights = problem.spec.tikhonov, compact(problem.l2_weight)
    if matrix is None:
        return PlainRidge(weights)
    if isinstance(matrix, Gradient) and not weights.ndim:
        return GradientRidge(matrix, float(weights))
    return MatrixRidge(problem.tikhonov)
