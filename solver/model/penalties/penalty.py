"""What a penalty φ must offer. A new one is a subclass in a file of its own.

The ridge term stands apart from φ, as the paper's λ. Here it is a vector, `curvature`. A slope is
the correlation Aᵀ(b − Ax) minus curvature·x, and x is optimal when its slope lies in ∂φ(x).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Jacobian:
    """The derivative of `prox`, the paper's W/λ, as RRᵀ on the active set. Here R is diagonal."""

    active: Integers
    scale: Floats

    def root(self, values: Floats) -> Floats:
        """R @ values, for a vector or a matrix."""
        return (self.scale * values.T).T

    def transposed_root(self, values: Floats) -> Floats:
        return (self.scale * values.T).T


class Penalty(ABC):
    @abstractmethod
    def value(self, x: Floats) -> float:
        """φ(x), for a feasible x."""

    @abstractmethod
    def prox(self, u: Floats, curvature: Floats) -> Floats:
        """The x that minimises φ(x) + ½ Σ curvature·x² − uᵀx: the paper's Prox_{φ/λ}(u/λ)."""

    @abstractmethod
    def jacobian(self, x: Floats, curvature: Floats) -> Jacobian:
        """The derivative of `prox` where it gives x."""

    @abstractmethod
    def project(self, x: Floats) -> Floats:
        """The nearest feasible point."""

    @abstractmethod
    def violation(self, x: Floats, slope: Floats) -> Floats:
        """The slope minus the nearest element of ∂φ(x)."""

    @abstractmethod
    def excess(self, x: Floats, slope: Floats) -> Floats:
        """The size of each violation, or minus the room left before there is one."""

    @abstractmethod
    def gap(self, x: Floats, correlation: Floats, curvature: Floats) -> float:
        """g(x) + g*(correlation) − correlationᵀx, where g is φ with the ridge term."""

    @abstractmethod
    def dual_scale(self, correlation: Floats) -> float:
        """The largest factor, up to 1, that brings the correlation into the domain of φ*."""

    @abstractmethod
    def least_multiple(self, correlation: Floats) -> float:
        """The least multiple of φ that holds every penalized coefficient at rest against this."""

    @abstractmethod
    def firmness(self) -> Floats:
        """For each coefficient, the least slope by which φ holds it at zero."""

    @abstractmethod
    def restrict(self, chosen: Integers) -> "Penalty":
        """φ on a working set, with every other coefficient at zero."""

    def complete(self, chosen: Integers) -> Integers:
        """The working set, with the columns that φ cannot part from these."""
        return chosen

    def keeps_face(self, x: Floats, moved: Floats, curvature: Floats) -> bool:
        """Whether a move along the face of x has stayed on it."""
        before, after = (self.jacobian(each, curvature).active for each in (x, moved))
        return np.array_equal(before, after)

    def bend(self, x: Floats, step: Floats) -> Floats:
        """A bound on how far ∇φ(x + step) is from its linear model. It is 0 on a flat face."""
        return np.zeros(x.size)

    def flat_columns(self) -> Integers:
        """Some columns in which φ is linear along a face, each whatever the others do."""
        return np.empty(0, np.int64)
