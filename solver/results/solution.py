"""What a fit returns."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.findings import (
    Finding,
    as_finding,
    notices_among,
    summarize,
    warnings_among,
)
from ssnfit.solver.base.labels import Names
from ssnfit.solver.fitted.links import loss_fields
from ssnfit.solver.fitted.model import FittedModel
from ssnfit.solver.fitted.origin import Origin
from ssnfit.solver.fitted.plots import plot_path
from ssnfit.solver.fitted.prediction import by_output, unexpanded_size
from ssnfit.solver.fitted.predictor import Predictor
from ssnfit.solver.fitted.summary import describe
from ssnfit.solver.model.losses.loss import Classes, Hazard
from ssnfit.solver.model.matrices.polynomial import expanded_names
from ssnfit.solver.results.choices import CrossValidation, Selection, Stability

POINT_FIELDS = (
    "index", "l1", "l2", "alpha", "intercept", "nnz", "objective", "method", "iterations",
    "seconds", "kkt_residual", "kkt_relative", "duality_gap", "converged", "warm_start",
    "r_squared", "degrees_of_freedom", "aic", "bic", "ebic", "loo_error", "l1_ratio",
    "certificate_scope", "deviance", "deviance_explained", "cv_error", "route",
    "degrees_of_freedom_error", "delta",
)  # fmt: skip
_UNCHOSEN = Finding(
    "The model is the last point of the last l1_ratio. Add cv to choose among the ratios.",
    "ratio_not_chosen",
)


class Step(NamedTuple):
    """One Newton iteration."""

    residual: float  # kkt_relative of the subproblem, at the end of the full step
    step: float  # the share of that step which was taken
    active: int  # the size of the active set


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Predictor):
    """One solved point. Every figure is computed from `indices` and `values`."""

    index: int
    l1: float
    l2: float
    alpha: float
    l1_ratio: float | None = None  # with `alpha`, it gives these l1 and l2
    intercept: Any  # a number, or under the multinomial loss an array with one for each class
    nnz: int
    objective: float
    method: str
    route: str | None = None
    iterations: int
    seconds: float
    kkt_residual: float
    kkt_relative: float
    duality_gap: float | None
    converged: bool
    warm_start: str
    r_squared: float | None
    degrees_of_freedom: float | None = None
    degrees_of_freedom_error: float | None = None  # a standard error, where they are estimated
    aic: float | None = None
    bic: float | None = None
    ebic: float | None = None
    loo_error: float | None = None
    certificate_scope: str = "all"  # or "support": optimal given which coefficients may be nonzero
    deviance: float | None = None  # this and the next are for every loss but squared error
    deviance_explained: float | None = None
    cv_error: float | None = None  # where each of several targets chose its own point
    delta: float | None = None  # of Huber's loss
    baseline_hazard: tuple[Hazard, ...] = field(default=(), repr=False)  # of Cox's
    loss: str = "squared"
    multipliers: tuple[Floats, ...] | None = field(default=None, repr=False)
    classes: Classes | None = None  # the target's values; of two, the event is last
    stability: Stability | None = field(default=None, repr=False)  # on the model that `fit` gives
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = field(default=(), repr=False)  # what asks for no action
    indices: Integers = field(repr=False)
    values: Floats = field(repr=False)
    n_features: int = field(repr=False)  # after any expansion
    polynomial_degree: int = field(repr=False)
    fit_intercept: bool = field(repr=False)
    feature_names: Names | None = field(default=None, repr=False)  # before any expansion
    origin: Origin | None = field(default=None, repr=False)  # what the fit was given
    _steps: Floats = field(repr=False)

    @property
    def coef(self) -> Floats:
        coef = np.zeros((*np.shape(self.intercept), self.n_features))
        coef.ravel()[self.indices] = self.values
        return coef

    @property
    def names(self) -> list[str] | None:
        """The name of each of `indices`, if the features have names."""
        if self.feature_names is None:
            return None
        names = [str(name) for name in self.feature_names]
        return expanded_names(
            names, self.polynomial_degree, self.fit_intercept, self.indices % self.n_features
        )

    @property
    def event(self) -> Hashable:
        """The class whose probability `predict` gives. None unless it gives just one."""
        return self.classes[1] if self.classes and not np.ndim(self.intercept) else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and the notices, each with its `code` and `columns`."""
        return tuple(map(as_finding, self.warnings + self.notices))

    @property
    def trace(self) -> tuple[Step, ...]:
        return tuple(Step(left, step, int(size)) for left, step, size in self._steps.tolist())

    @property
    def fitted(self) -> FittedModel:
        """The model on its own, as `load_model` would give it."""
        remembered = dict(self._remembered())
        if len(names := remembered["target_names"] or ()) > 1:
            remembered["target_names"] = [names[self.index]]
        intercepts = np.atleast_1d(self.intercept)
        return FittedModel(
            **loss_fields(self.loss, remembered["spec"], self.delta),
            coefficients=by_output(self.indices, self.values, len(intercepts), self.n_features),
            intercepts=intercepts,
            baseline_hazard=self.baseline_hazard,
            n_inputs=unexpanded_size(self.n_features, self.polynomial_degree, self.fit_intercept),
            feature_names=self.feature_names,
            classes=self.classes,
            polynomial_degree=self.polynomial_degree,
            fit_intercept=self.fit_intercept,
            certificate={name: getattr(self, name) for name in POINT_FIELDS},
            **remembered,
        )


@dataclass(frozen=True, eq=False)
class Path(Sequence[Solution]):
    """The points of a path, in the order of their strengths."""

    points: tuple[Solution, ...]
    cv: CrossValidation | None = None
    # Whether each holds at each point. Only those that hold at the model are reported.
    unit_warnings: Mapping[str, Sequence[bool]] = field(default_factory=dict, repr=False)
    selection: Selection | None = None
    stability: Stability | None = None
    n_ratios: int = 1  # for a list of `l1_ratio`, the path at each follows the one before
    diagnosis: tuple[Finding, ...] = ()  # what the checks of the model found

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        return self.points[index]

    def __iter__(self) -> Iterator[Solution]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def model(self) -> Solution:
        """The last point, or the one that cross-validation or a rule chose."""
        if self.selection is not None:
            return self.points[self.selection.index]
        if self.cv is None:
            return self.points[-1]
        return self.points[self.cv.one_se_index if self.cv.rule == "1se" else self.cv.best_index]

    @property
    def converged(self) -> bool:
        return all(each.converged for each in (self.cv, self.stability, *self.points) if each)

    @property
    def advice(self) -> tuple[str, ...]:
        """The warnings about how the model was stated or chosen, not about how it was solved."""
        of_units = (text for text, holds in self.unit_warnings.items() if holds[self.model.index])
        choices = (self.cv, self.selection, self.stability)
        of_choices = (text for choice in choices if choice for text in choice.warnings)
        return (*of_units, *of_choices, *(_UNCHOSEN,) * (self.n_ratios > 1 and self.cv is None))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and the notices, each with its `code` and `columns`."""
        of_points = summarize([point.warnings for point in self.points], "point")
        return (*self.diagnosis, *of_points, *map(as_finding, self.advice))

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_among(self.findings)

    @property
    def notices(self) -> tuple[str, ...]:
        return notices_among(self.findings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file of `model`, which `load_model` reads."""
        self.model.save(path)

    def plot(self, axes: Any = None) -> Any:
        """Draw the coefficients, and below them the curve of `cv` or `select`, with matplotlib.

        `axes` are one or two of your own to draw on. Returns the figure.
        """
        return plot_path(self, axes)

    def __str__(self) -> str:
        chosen = f"Point {self.model.index} of a path of {len(self)}"
        if cv := self.cv:
            measure, error = cv.measure.replace("_", " "), cv.mean_error[self.model.index]
            chosen += f", chosen by {cv.folds} folds with a held-out {measure} of {error:.4g}"
        elif self.selection:
            chosen += f", chosen by {self.selection.rule}"
        return f"{chosen}\n{describe(self.model.fitted, self.warnings)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))  # for IPython and Jupyter


summarize_warnings = summarize
