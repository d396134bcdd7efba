"""How well a model predicts rows whose target is known."""

from typing import Annotated

from pydantic import ConfigDict, Field

from ssnfit.schema.validation import Record

Label = str | bool | int | float
Count = int | float  # a sum of weights, if the rows have them


class _OfClass(Record):
    """One class against all the others."""

    model_config = ConfigDict(serialize_by_alias=True)

    label: Annotated[Label, Field(alias="class")]


class Calibration(_OfClass):
    """The rows in ten equal bins of predicted probability, without the empty bins."""

    predicted: list[float] = Field(description="The mean probability in each bin.")
    observed: list[float] = Field(description="The share of its rows that are of this class.")
    count: list[Count]


class Roc(_OfClass):
    """About 100 of the curve's corners. `auc` is of the whole curve."""

    false_positive_rate: list[float]
    true_positive_rate: list[float]
    auc: float | None


class Figures(Record):
    """Only those that suit the loss are sent. One that the rows leave undefined is null."""

    rmse: float | None = None
    mae: float | None = None
    r_squared: float | None = None
    deviance: float | None = Field(default=None, description="Summed over the rows, by weight.")
    mean_deviance: float | None = Field(default=None, description="For each unit of weight.")
    deviance_explained: float | None = Field(
        default=None, description="Against the best intercept for these rows, with their offset."
    )
    auc: float | None = None
    error_rate: float | None = Field(default=None, description="Of the likeliest class.")
    concordance: float | None = Field(default=None, description="Harrell's C.")
    coverage: float | None = Field(
        default=None, description="The share of the targets at or below their prediction."
    )
    classes: list[Label] | None = None
    confusion: list[list[Count]] | None = Field(
        default=None, description="A row for each true class, and a column for each predicted one."
    )
    calibration: list[Calibration] | None = Field(
        default=None, description="For each class; of two, for the event alone."
    )
    roc: list[Roc] | None = Field(default=None, description="For the same classes.")


class TargetScore(Figures):
    name: str


class Score(Figures):
    n_samples: int = Field(description="The rows that were scored.")
    targets: list[TargetScore] | None = Field(
        default=None, description="Each of several targets. The figures above are then their means."
    )
    warnings: list[str] = Field(default_factory=list, description="What was filled or left out.")
