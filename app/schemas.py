"""The bodies and query parameters that only HTTP has. The shared records are in `store`."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from ssnfit.app.readers import Reading, ReadOptions
from ssnfit.schema.catalog import FitFilter, Name, NotedSpec
from ssnfit.schema.records import Boundary, DatasetInfo, FitSummary, Page, PredictionJob
from ssnfit.schema.results import TargetFit
from ssnfit.schema.spec import SparseMatrix
from ssnfit.schema.validation import Record, Request
from ssnfit.store.labels import Labels

Rows = list[list[float]]
Records = list[dict[str, float | str | bool | None]]


# The next four describe bodies for the schema. `app.readers` checks the data itself: it is
# faster on millions of numbers, and names the row and column of a mistake.
class ConvolutionJSON(BaseModel, extra="forbid"):
    """It blurs an image as `scipy.ndimage.convolve` does. `y` is the blurred image, flattened.

    For channels, `y` has a row for each pixel.
    """

    kernel: list[float] | Rows | list[Rows] = Field(description="It has as many axes as `shape`.")
    shape: list[int] = Field(description="Of the signal, image or volume.")
    boundary: Boundary | None = Field(
        default=None, description="Beyond the edges: reflect if unset."
    )


class DatasetJSON(BaseModel, extra="forbid"):
    X: Rows | SparseMatrix | ConvolutionJSON
    y: list[float] | Rows | list[str] | list[bool] = Field(
        description="As rows for several targets. One target may also be two words, or booleans."
    )
    feature_names: list[str] | None = None
    target_names: list[str] | None = None
    weights: list[float] | None = Field(default=None, description="2 is the row written twice.")
    offset: list[float] | None = Field(default=None, description="Added to the linear predictor.")
    exposure: list[float] | None = Field(
        default=None, description="Positive. Its logarithm is added to the linear predictor."
    )


class RowsJSON(BaseModel):
    X: Rows | SparseMatrix | Records = Field(description="Records are matched by column name.")
    offset: list[float] | None = Field(
        default=None, description="For a model fitted with one, unless the records hold it."
    )
    exposure: list[float] | None = Field(default=None, description="Likewise.")
    y: list[float] | Rows | list[str] | list[bool] | None = Field(
        default=None, description="To score: the target, unless the records hold it."
    )
    weights: list[float] | None = Field(default=None, description="To score: each row's weight.")


class FitRequest(NotedSpec):
    """A dataset and what to fit on it. With no strength, the automatic path runs."""

    dataset: str | DatasetJSON = Field(description="A stored dataset's id, or the data itself.")


class DatasetDetail(DatasetInfo):
    feature_names: list[str] | None
    target_names: list[str] | None = Field(description="Only with several targets.")
    categories: dict[str, list[str]] = Field(
        description="The values of each text column. Each is a feature named `column=value`."
    )

    @classmethod
    def of(cls, info: DatasetInfo, labels: Labels, **more: object) -> Self:
        names = {"feature_names": labels.feature_names, "target_names": labels.target_names}
        return cls.model_validate(
            {**dict(info), **names, "categories": labels.coding.categories, **more}
        )


class UploadedDataset(DatasetDetail):
    reading: Reading
    warnings: list[str]


class DatasetPage(Page[DatasetInfo]):
    """Newest first."""


class FitPage(Page[FitSummary]):
    """Newest first, without specs and results."""


class TargetPage(Page[TargetFit]):
    """In the order of the dataset's targets."""


class Predictions(Record):
    predictions: list[float] | Rows | list[str] | list[list[str]] = Field(
        description="A number or a class for each row; with several targets, a list for each row."
    )
    warnings: list[str] = Field(default_factory=list, description="What was guessed or filled in.")
    id_column: str | None = Field(
        default=None, description="If asked for and found, its name; empty for row names."
    )
    ids: list[str] | None = Field(default=None, description="That column's text in each row.")


class Health(Record):
    status: Literal["ok"] = "ok"
    version: str


class Readiness(Record):
    status: Literal["ready"] = "ready"
    workers: int


class PredictionPage(Page[PredictionJob]):
    pass


class PageQuery(Request):
    limit: int = Field(default=100, ge=1, le=1000, description="Most items on the page.")
    cursor: Annotated[str, Field(pattern="^[0-9]{1,15}$")] | None = Field(
        default=None, description="The previous page's `next_cursor`."
    )

    @property
    def position(self) -> int | None:
        return None if self.cursor is None else int(self.cursor)


class FitPageQuery(FitFilter, PageQuery):
    pass


class DownloadQuery(Request):
    format: Literal["csv", "npz"] = "csv"


class UploadQuery(ReadOptions, Request):
    pass


class DatasetQuery(UploadQuery):
    name: Name | None = Field(default=None, description="For lists and reports.")
    source: Annotated[str, Field(min_length=1, max_length=4096)] | None = Field(
        default=None,
        exclude=True,
        description="In place of a body: a file, PLINK's .bed, or a folder of Parquet files, under "
        "a folder or S3 prefix that the operator allows in `SSNFIT_SOURCES`.",
    )
    y_source: Annotated[str, Field(min_length=1, max_length=4096)] | None = Field(
        default=None,
        exclude=True,
        description="With `source`: a file of the targets, named in the same way.",
    )
    hold: Annotated[str, Field(pattern="^[0-9A-Za-z]{16,64}$")] | None = Field(
        default=None,
        exclude=True,
        description="A random name under which the files are held for ten minutes. With an empty "
        "body, those files are read again.",
    )
