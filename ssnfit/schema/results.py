"""What users see of a finished fit."""

from typing import Literal

from pydantic import Field

from ssnfit.options import Loss, Measure
from ssnfit.schema.validation import Record


class Point(Record):
    """One solved problem and its certificate."""

    index: int = Field(description="Its place on the path, or among the targets, from 0.")
    l1: float
    l2: float
    alpha: float | None = Field(description="The strength in scikit-learn's convention.")
    l1_ratio: float | None = Field(
        description="With `alpha`, it gives this `l1` and `l2`. Null if both were stated as 0."
    )
    intercept: float = Field(description="0 for the multinomial loss, whose are `intercepts`.")
    nnz: int = Field(description="Coefficients that are not exactly zero.")
    objective: float
    method: str
    iterations: int = Field(description="Newton steps.")
    seconds: float
    kkt_residual: float = Field(description="Norm of the proximal residual, over all columns.")
    kkt_relative: float = Field(description="The largest violation of optimality, free of units.")
    duality_gap: float | None = Field(description="Null where no finite dual bound exists.")
    converged: bool = Field(
        description="Whether `kkt_relative` is at most `tol`, and the objective is proved within "
        "1e-6 of its minimum, relative, or as near as rounding allows. With `max_gap`, "
        "whether the duality gap is at most that share of the objective."
    )
    warm_start: Literal["none", "path", "cache"]
    r_squared: float | None
    degrees_of_freedom: float | None
    degrees_of_freedom_error: float | None = Field(
        None,
        description="Their standard error, where they are estimated. Null where they are exact.",
    )
    aic: float | None
    bic: float | None
    ebic: float | None
    loo_error: float | None = Field(description="Approximate leave-one-out error, on request.")
    certificate_scope: Literal["all", "support"] = Field(
        description="`support` means optimal only given which coefficients may be nonzero, as with "
        "`max_nonzeros` and `relax`."
    )
    deviance: float | None = Field(description="Null for squared error.")
    deviance_explained: float | None = Field(description="The share of the null model's deviance.")
    cv_error: float | None = Field(description="Held-out error, for each of several targets.")
    delta: float | None = Field(default=None, description="That of the huber loss.")
    route: str | None = Field(None, description="What solved it; null if an earlier release did.")


class Coef(Record):
    """The nonzero coefficients, in the data's units."""

    indices: list[int]
    values: list[float]
    names: list[str] | None


class ClassCoef(Coef):
    """Those of the multinomial loss, class after class."""

    classes: list[int] = Field(description="For each, its class's place among the result's.")


class OmittedCoef(Coef):
    """Stands for the pixels of a large image, which are downloaded instead. Its lists are empty."""

    omitted: Literal[True]


class Step(Record):
    """One Newton iteration."""

    residual: float | None = Field(description="Null if it overflowed.")
    step: float
    active: int


class Model(Point):
    coef: OmittedCoef | ClassCoef | Coef
    intercepts: list[float] | None = Field(
        default=None, description="For the multinomial loss, each class's. They sum to zero."
    )
    multipliers: list[list[float]] | None = Field(
        default=None,
        description="For each entry of `constraints`, a number for each of its rows: how fast the "
        "objective would fall as that row's limit rose. It is 0 where no limit binds.",
    )


class PointDetail(Model):
    trace: list[Step]


class TargetFit(Model):
    name: str | None


class CrossValidation(Record):
    mean_error: list[float]
    standard_error: list[float]
    best_index: int
    one_se_index: int
    rule: Literal["min", "1se"]
    folds: int
    measure: Measure = Field(
        default="squared_error", description="What `mean_error` is the mean of."
    )
    error_rate: list[float | None] | None = Field(default=None, description="For classes.")
    auc: list[float | None] | None = Field(default=None, description="For two classes.")


class Selection(Record):
    """The curve of the `select` rule, from the strongest penalty that was tried to the weakest."""

    rule: str
    index: int = Field(description="The model's point, or the target whose curve this is.")
    l1: list[float]
    l2: list[float]
    values: list[float | None] = Field(
        description="The criterion, the L-curve's curvature, or the residual sum of squares."
    )
    residual_norm: list[float]
    penalty_norm: list[float]
    chosen: int = Field(description="The place of the choice in those lists.")
    goal: float | None = Field(description="The value that the noise or misfit rule asks for.")
    met: bool = Field(description="False if the goal was missed, or the best value is at an end.")


class Stability(Record):
    """Every feature that some half-sample selected, the most frequent first."""

    indices: list[int]
    names: list[str] | None
    frequency: list[float] = Field(description="The share of the half-samples that selected it.")
    samples: int
    converged: bool = Field(description="Whether the fit on every half-sample did.")


class Image(Record):
    """The coefficients as a signal, an image or a volume. Links start at the service's root."""

    shape: list[int]
    npz: str | None = Field(description="Null outside the service.")
    png: str | None = Field(description="Null too for a signal.")


class TargetsSummary(Record):
    count: int
    n_converged: int
    max_kkt_relative: float


class Finding(Record):
    """A warning or a notice, for programs."""

    code: str = Field(description="Stable from release to release. The manual lists the codes.")
    level: Literal["warning", "notice"]
    message: str
    columns: list[str] = Field(description="The table's columns that it is about, if any.")


class Result(Record):
    converged: bool = Field(description="Whether every point, fold, half-sample and target did.")
    warnings: list[str] = Field(description="What may make the model wrong, the gravest first.")
    notices: list[str] = Field(default_factory=list, description="What asks for no action.")
    findings: list[Finding] = Field(
        default_factory=list, description="Both of those again, each with a code."
    )
    seconds: float = Field(description="Time spent solving, summed over workers.")
    points: list[Point] = Field(description="Empty when there are several targets.")
    cv: CrossValidation | None
    model: Model | None = Field(
        description="The only point, the last of a path, or the one that `cv` or `select` chose. "
        "Null when there are several targets."
    )
    targets: TargetsSummary | None = Field(description="Null when there is one target.")
    loss: Loss
    classes: list[str] | list[float] | None = Field(
        description="The target's classes, as it was fitted: 0 stands for the first."
    )
    event: str | float | None = Field(description="The class whose probability is predicted.")
    n_ratios: int = Field(description="For a list of `l1_ratio`, `points` has a path at each.")
    selection: Selection | None = Field(description="Null without `select`.")
    stability: Stability | None
    image: Image | None = Field(description="Null without a convolution or an `image_shape`.")
