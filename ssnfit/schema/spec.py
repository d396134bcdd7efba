"""What to fit: the request's options, and their one translation to the solver's.

Only the shape of a request is checked here. Whether it makes mathematical sense (signs, lengths,
options that exclude each other) is `solver.check`'s to say, for the library and the service alike.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from ssnfit import solver
from ssnfit.option_kinds import ColumnLabels, LinearConstraints, Nested, PerFeature
from ssnfit.options import CV, JOB_OPTIONS, REQUEST_OPTIONS, STRENGTHS, Grid, Select, Subsampling
from ssnfit.schema.fields import Constraint, SparseMatrix, nested_model, request_model
from ssnfit.schema.validation import Request
from ssnfit.solver.inputs.per_feature import Features

__all__ = ["CVSpec", "FitSpec", "PathSpec", "SelectSpec", "SparseMatrix", "StabilitySpec"]

if TYPE_CHECKING:
    # The models are made from `ssnfit.options`. mypy is told of the fields that the service reads.
    class PathSpec(Request):
        points: int

        def __init__(self, **fields: Any) -> None: ...

    class CVSpec(Request):
        folds: int

        def __init__(self, **fields: Any) -> None: ...

    class SelectSpec(Request):
        rule: str
        sd: float | list[float] | None

    class StabilitySpec(Request):
        samples: int

    class _Fields(Request):
        l1: float | list[float] | None
        l2: float | list[float] | None
        l1_fraction: float | list[float] | None
        l1_ratio: float | list[float] | None
        path: PathSpec | None
        loss: str
        nonnegative: bool
        fit_intercept: bool
        polynomial_degree: int
        standardize: bool
        sum_to: float | None
        max_nonzeros: int | None
        groups: str | list[int | str | None] | dict[str, int | str | None] | None
        relax: bool
        tikhonov: str | SparseMatrix | None
        l1_matrix: str | SparseMatrix | None
        prior: float | list[float | None] | dict[str, float | None] | None
        constraints: list[Constraint] | None
        quantile: float
        max_gap: float | None
        event: str | float | None
        class_weight: str | dict[str, float] | None
        shared_support: bool
        ties: str
        image_shape: list[int] | None
        cv: CVSpec | None
        select: SelectSpec | None
        stability: StabilitySpec | None
        criteria: bool
        leave_one_out: bool
        tol: float
        warm_start: bool
        timeout_seconds: float

else:
    PathSpec, CVSpec = nested_model(Grid), nested_model(CV)
    SelectSpec, StabilitySpec = nested_model(Select), nested_model(Subsampling)
    _Fields = request_model("_Fields", REQUEST_OPTIONS, ranged=JOB_OPTIONS)


class FitSpec(_Fields):
    """Minimise Σ wᵢ loss(aᵢᵀx + c, bᵢ) + (l2/2) ‖Γx‖² + l1 ‖x‖₁, within any bounds on x."""

    hints: ClassVar[Mapping[str, str]] = {
        "lambda": "use l2 for λ, the weight of ½‖x‖², and l1 for the weight of ‖x‖₁; "
        "glmnet's lambda is alpha here",
        "mu": "use l1 for μ, the weight of ‖x‖₁, and l2 for the weight of ½‖x‖²",
        "positive": "use nonnegative",
        "intercept": "use fit_intercept",
        "normalize": "use standardize",
        "weights": "weights belong to the dataset",
        "sample_weight": "weights belong to the dataset",
        "offset": "the offset belongs to the dataset, as weights do",
        "exposure": "the exposure belongs to the dataset, as weights do",
        "fold_column": "fold_column belongs to the dataset, as weights do",
        "family": "use loss: squared for gaussian, logistic for binomial, and the others by name",
        "status": "status belongs to the dataset, as weights do",
        "strata": "strata belong to the dataset, as weights do",
        "type.multinomial": "use shared_support for grouped",
        "type.measure": "use cv.measure",
        "link": "each loss has its own link: use loss",
        "nlambda": "use path.points",
        "lambda.min.ratio": "use path.min_ratio",
        "nfolds": "use cv.folds",
        "foldid": "use cv.fold_ids",
        "penalty.factor": "use penalty_factors",
        "lower.limits": "use lower",
        "upper.limits": "use upper",
        "dfmax": "use max_nonzeros, which searches for a support of that size",
        "thresh": "use tol",
        "kernel": 'a kernel goes inside dataset: {"X": {"kernel": …, "shape": …}, "y": …}',
        "X": 'data goes inside dataset: {"dataset": {"X": …, "y": …}}',
        "y": 'data goes inside dataset: {"dataset": {"X": …, "y": …}}',
    }

    @property
    def states_strengths(self) -> bool:
        """If not, the automatic path runs."""
        return any(getattr(self, name) is not None for name in STRENGTHS)

    def to_options(
        self, feature_names: Sequence[str] | None, weights: NDArray[np.float64] | None = None
    ) -> "solver.Options":
        """The solver's keywords for a dataset with these names and weights.

        `warm_start` and `timeout_seconds` are left out: they are the caller's to act on.
        Raises `solver.InputError` for a name that is not a feature's.
        """
        features = Features(feature_names, self.polynomial_degree, self.fit_intercept)
        options: dict[str, Any] = {} if weights is None else {"weights": weights}
        for name, option in REQUEST_OPTIONS.items():
            value = getattr(self, name)
            if value is None or name in JOB_OPTIONS:
                continue
            if isinstance(option.kind, Nested):
                value = option.kind.record(**dict(value))
            elif isinstance(option.kind, PerFeature | ColumnLabels) and isinstance(value, dict):
                value = features.by_column(value, name)
            elif isinstance(option.kind, LinearConstraints):
                value = [
                    each.to_mapping(features, f"{name}[{at}]") for at, each in enumerate(value)
                ]
            elif isinstance(value, SparseMatrix):
                value = value.to_scipy()
            options[name] = value
        return cast("solver.Options", options)
