"""What a likelihood must offer. A new one is a subclass in a file of its own, named in `families`.

The link is the canonical one, so a row's loss has the slope mean − b in its linear predictor η.
"""

from abc import ABC, abstractmethod

from ssnfit.solver.base.arrays import Floats


class Family(ABC):
    no_minimum: str  # why the loss can fall for ever along unpenalized columns
    no_intercept: str  # why it can along the intercept alone

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def residual(self, eta: Floats, b: Floats) -> Floats:
        """b − mean, without cancellation where the mean nears an end of its range."""

    @abstractmethod
    def curvature(self, eta: Floats) -> Floats:
        """The loss's second derivative. Its logarithm must change no faster than η."""

    @abstractmethod
    def half_deviance(self, eta: Floats, b: Floats) -> Floats:
        """The loss less `least_loss`."""

    @abstractmethod
    def least_loss(self, b: Floats) -> Floats:
        """The infimum of each row's loss."""

    @abstractmethod
    def open_side(self, b: Floats) -> Floats:
        """±1 where a row's loss falls for ever as η goes that way, and otherwise 0."""

    @abstractmethod
    def best_intercept(self, eta: Floats, b: Floats, weights: Floats) -> float:
        """The shift of η with the least loss. If none has, that for half a row of what b lacks."""
