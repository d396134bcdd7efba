"""The one model type. The library, the shell, the API and the workers predict and score by it."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.checks import choice
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import Names
from ssnfit.solver.fitted import file, judging, new_rows, summary
from ssnfit.solver.fitted.coding import TableCoding
from ssnfit.solver.fitted.links import INVERSE_LINKS
from ssnfit.solver.fitted.prediction import predict_many
from ssnfit.solver.fitted.scores import Scores
from ssnfit.solver.fitted.survival import require_survival, survival
from ssnfit.solver.model.losses.loss import Hazard
from ssnfit.solver.model.matrices.polynomial import expanded_names

PredictionType: TypeAlias = Literal["mean", "link", "class"]
Missing: TypeAlias = Literal["refuse", "drop", "fill"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedModel:
    """All that prediction needs: the coding of the table, the coefficients and the link.

    It has one output, or one for each of several targets, or under softmax one for each class.
    """

    loss: str  # what the fit minimised
    link: str  # "identity", "log", "logit" or "softmax"
    coefficients: AnyMatrix  # a CSR array of outputs × features, after any expansion
    intercepts: Floats  # one for each output
    n_inputs: int  # the number of features before any expansion
    feature_names: Names | None = None  # before any expansion
    target_names: Sequence[str] | None = None  # one for each target, if they have names
    classes: tuple[Hashable, ...] | None = None  # the target's values; of two, the event is last
    has_many_targets: bool = False  # if so, a prediction has a column for each, even for one
    polynomial_degree: int = 1  # the features are multiplied up to this degree
    fit_intercept: bool = True  # without one, an expansion begins with the constant
    coding: TableCoding = field(default_factory=TableCoding)  # from a table's columns to features
    fill_values: Floats | None = None  # each feature's median, if it is known
    loss_options: Mapping[str, float] = field(default_factory=dict)  # such as its `quantile`
    baseline_hazard: Sequence[Hazard] = ()  # for a model of survival, a curve for each stratum
    spec: Mapping[str, Any] = field(default_factory=dict)  # the fit's options, for the record
    certificate: Mapping[str, Any] = field(default_factory=dict)  # its figures, for the record

    @property
    def coef(self) -> Floats:
        """The coefficients, with zeros: a vector, or a row for each class or target."""
        coef: Floats = self.coefficients.toarray()
        return coef if self.has_many_outputs else coef[0]

    @property
    def intercept(self) -> float | Floats:
        """A number, or one for each class or target."""
        return self.intercepts if self.has_many_outputs else float(self.intercepts[0])

    @property
    def has_many_outputs(self) -> bool:
        """Whether a predicted mean has a column for each class or target."""
        return self.has_many_targets or self.link == "softmax"

    @property
    def output_names(self) -> list[str]:
        """The name of each class under softmax, and otherwise of each target."""
        if self.link == "softmax":
            return list(map(str, self.classes or ()))
        numbered = [f"y[{at}]" for at in range(len(self.intercepts))]
        return list(self.target_names or (numbered if self.has_many_targets else ["y"]))

    def nonzeros(self, output: int = 0) -> tuple[Integers, Floats, list[str] | None]:
        """The indices, values and names of one output's coefficients that are not zero."""
        part = slice(*self.coefficients.indptr[output : output + 2])
        indices, values = self.coefficients.indices[part], self.coefficients.data[part]
        if self.feature_names is None:
            return indices, values, None
        labels = list(map(str, self.feature_names))
        names = expanded_names(labels, self.polynomial_degree, self.fit_intercept, indices)
        return indices, values, names

    def predict(
        self,
        A: Any,
        offset: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        type: PredictionType = "mean",
        missing: Missing | None = None,
        match_levels: bool = False,
        times: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """The mean, the linear predictor or the likeliest class of each row of a frame or array.

        A frame's columns are matched by name, and coded as the fitted ones were. `missing="fill"`
        fills gaps and gives unseen categories no indicator. With `times`, a model of survival
        gives the probability of outliving each.
        """
        self.require_type(type)
        rows = new_rows.read(
            self, A, offset, exposure, new_rows.ReadingOptions(missing, match_levels)
        )
        if times is None:
            return self.predict_coded(rows.X, rows.offset, type)
        require_survival(self, type)
        eta = self.predict_coded(rows.X, rows.offset, "link")
        return survival(self.baseline_hazard, eta, times, new_rows.strata_of(self, A, strata))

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
        how = new_rows.ReadingOptions(missing, match_levels, may_drop=True)
        rows = new_rows.read_with_target(self, A, b, weights, offset, exposure, status, strata, how)
        return self.score_coded(rows.X, rows.y, rows.weights, rows.offset, rows.status, rows.strata)

    def predict_coded(
        self,
        X: AnyMatrix,
        offset: ArrayLike | None = None,
        type: PredictionType = "mean",
        first_row: int = 0,
    ) -> NDArray[Any]:
        """`predict` for a matrix of features. Messages count its rows from `first_row`."""
        self.require_type(type)
        with np.errstate(all="ignore"):
            eta = predict_many(
                X,
                self.coefficients,
                self.intercepts,
                polynomial_degree=self.polynomial_degree,
                fit_intercept=self.fit_intercept,
                offset=offset,
            )
            values = INVERSE_LINKS[self.link](eta) if type == "mean" else eta
        if not np.isfinite(values).all():
            row = first_row + np.argwhere(~np.isfinite(values))[0, 0]
            message = f"The prediction for row {row} (from 0) overflows. Check its units."
            raise InputError("A", message)
        if type != "class":
            return values if self.has_many_outputs else values[:, 0]
        places = eta.argmax(axis=1)[:, None] if self.link == "softmax" else (eta > 0).astype(int)
        classes = self.classes or (0, 1)
        kind = object if isinstance(classes[0], str) else None
        labels: NDArray[Any] = np.array(classes, kind)[places]
        return labels if self.has_many_targets else labels[:, 0]

    def score_coded(
        self,
        X: AnyMatrix,
        y: Floats,
        weights: Floats | None = None,
        offset: Floats | None = None,
        status: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Scores:
        """`score` for a matrix of features. A class is given as its place among `classes`."""
        eta = self.predict_coded(X, offset, "link")
        return judging.judge(self, eta, y, weights, offset, status, strata)

    def require_type(self, type: str) -> None:
        """Raise InputError unless the model can give this type of prediction."""
        choice(type, "type", get_args(PredictionType))
        if type == "class" and self.link not in ("logit", "softmax"):
            message = f"a model with the {self.loss} loss has no class to predict"
            raise InputError("type", f"{message}; its type is mean or link")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON file that `load_model` reads."""
        file.save(self, path)

    def to_sql(self, keep: Sequence[str] = (), missing: Missing | None = None) -> str:
        """One SELECT over a table `data` that gives `prediction`, and the columns to `keep`."""
        from ssnfit.predicting.frames import select_statement

        return select_statement(self, keep, missing)

    def __repr__(self) -> str:
        return summary.describe(self)
