"""First differences along each axis of an image, and none across its edges."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats


class Gradient:
    """Stands for its CSC matrix, which checking a spec and restoring an image never build."""

    def __init__(self, image_shape: tuple[int, ...]) -> None:
        self.image_shape, pixels = image_shape, math.prod(image_shape)
        self.shape = sum(pixels - pixels // length for length in image_shape), pixels
        self._pairs = [
            ((*[slice(None)] * axis, slice(-1)), (*[slice(None)] * axis, slice(1, None)))
            for axis, length in enumerate(image_shape)
            if length > 1
        ]

    @cached_property
    def matrix(self) -> AnyMatrix:
        pixels, rows = np.arange(self.shape[1]).reshape(self.image_shape), self.shape[0]
        ends = [np.stack([pixels[first], pixels[second]], -1) for first, second in self._pairs]
        parts = np.tile([-1.0, 1.0], rows), np.concatenate(ends, None), 2 * np.arange(rows + 1)
        return sparse.csr_array(parts, self.shape).tocsc()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.matrix, name)

    def __getitem__(self, where: Any) -> AnyMatrix:
        return self.matrix[where]

    def __mul__(self, factors: Any) -> AnyMatrix:
        return self.matrix * factors

    def __matmul__(self, x: Any) -> Any:
        return self.matrix @ x

    def add_normal(self, x: Floats, weight: float, out: Floats) -> None:
        """out += weight · ΓᵀΓx."""
        for stride, differences in self._differences(x):
            differences *= weight
            out[stride:] += differences
            out[:-stride] -= differences

    def squared_length(self, x: Floats) -> float:
        """‖Γx‖²."""
        return float(sum(each @ each for _, each in self._differences(x)))

    def _differences(self, x: Floats) -> Iterator[tuple[int, Floats]]:
        """For each axis, in one pass over the flat image, with zeros where that crosses an edge."""
        stride, buffer = x.size, np.empty_like(x)
        for length in self.image_shape:
            stride //= length
            if length > 1:
                np.subtract(x[stride:], x[:-stride], out=buffer[:-stride])
                buffer.reshape(-1, length, stride)[:, -1] = 0.0
                yield stride, buffer[:-stride]

    def squared_norms(self) -> Floats:
        """Of the columns: how many neighbours each pixel has."""
        counts = np.zeros(self.image_shape)
        for first, second in self._pairs:
            counts[first] += 1
            counts[second] += 1
        return counts.ravel()
