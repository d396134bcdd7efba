"""What the results of a fit share: they predict, score and save through their `FittedModel`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from ssnfit.solver.fitted import summary
from ssnfit.solver.fitted.model import FittedModel, Missing, PredictionType
from ssnfit.solver.fitted.origin import Origin
from ssnfit.solver.fitted.scores import Scores


class Predictor:
    if TYPE_CHECKING:

        @property
        def origin(self) -> Origin | None: ...
        @property
        def warnings(self) -> tuple[str, ...]: ...

    @property
    def fitted(self) -> FittedModel:
        """The model on its own, as `load_model` would give it."""
        raise NotImplementedError

    def predict(
        self,
        A: Any,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        *,
        type: PredictionType = "mean",
        missing: Missing | None = None,
        match_levels: bool = False,
        times: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """For new rows, unexpanded: the mean, the linear predictor (`"link"`) or the `"class"`.

        A frame's columns are matched by name, and coded as the fitted ones were. If the fit had
        a vector of them, an offset that is left out is 0, and an exposure 1. With `times`, a Cox
        model gives the probability of outliving each.
        """
        return self._lenient().predict(
            A,
            offset,
            exposure=exposure,
            type=type,
            missing=missing,
            match_levels=match_levels,
            times=times,
            strata=strata,
        )

    def score(
        self,
        A: Any,
        b: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        status: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        missing: Missing | None = None,
        match_levels: bool = False,
    ) -> Scores:
        """How well the model predicts b. Left out, b is the frame's column of the target's name."""
        return self.fitted.score(
            A,
            b,
            weights=weights,
            offset=offset,
            exposure=exposure,
            status=status,
            strata=strata,
            missing=missing,
            match_levels=match_levels,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON file that `load_model` and `ssnfit predict` read."""
        self.fitted.save(path)

    def to_sql(self, keep: Sequence[str] = (), missing: Missing | None = None) -> str:
        """One SELECT over a table `data` that gives `prediction`, and the columns to `keep`."""
        return self.fitted.to_sql(keep, missing)

    def __str__(self) -> str:
        return summary.describe(self.fitted, self.warnings)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))  # for IPython and Jupyter

    def _remembered(self) -> Mapping[str, Any]:
        """The fields of a `FittedModel` that come from what the fit was given."""
        origin = self.origin or Origin()
        names = ("coding", "fill_values", "target_names", "spec")
        return {name: getattr(origin, name) for name in names}

    def _lenient(self) -> FittedModel:
        model = self.fitted
        optional: dict[str, Any] = dict.fromkeys(self.origin.vectors if self.origin else ())
        return replace(model, coding=replace(model.coding, **optional)) if optional else model
