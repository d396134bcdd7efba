"""What users see of datasets and of fits as jobs."""

from datetime import datetime
from typing import Generic, Literal, TypeVar

from pydantic import Field, SerializerFunctionWrapHandler, field_serializer

from ssnfit.schema.results import Result
from ssnfit.schema.spec import FitSpec
from ssnfit.schema.validation import Record

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
FINAL_STATUSES: frozenset[Status] = frozenset({"succeeded", "failed", "cancelled"})
ErrorCode = Literal["invalid", "timeout", "crashed", "out_of_memory", "storage", "internal"]
Boundary = Literal["reflect", "wrap", "constant"]
Item = TypeVar("Item")
# The shell of release 1.0 refuses a reply whose spec has one of these, even at its default.
_LATER_OPTIONS = (
    *("loss", "sum_to", "max_nonzeros", "groups"),
    *("relax", "image_shape", "select", "stability"),
    *("constraints", "l1_matrix", "prior", "quantile", "max_gap"),
    *("power", "delta", "ties", "event", "class_weight", "shared_support"),
)


class Page(Record, Generic[Item]):
    items: list[Item]
    total: int = Field(description="Items on all pages.")
    next_cursor: str | None = Field(description="Pass as `cursor` for the next page.")


class ConvolutionInfo(Record):
    shape: list[int] = Field(description="Of the image, which `y` holds row after row.")
    kernel_shape: list[int]
    boundary: Boundary


class DatasetInfo(Record):
    id: str = Field(description="A hash of the parsed content.")
    name: str | None = None
    target: str | None = Field(default=None, description="The name of a single target's column.")
    n_samples: int
    n_features: int
    n_targets: int
    sparse: bool
    weighted: bool
    offset: str | None = Field(default=None, description="The column of offsets, if it has one.")
    exposure: str | None = Field(default=None, description="The column of exposures.")
    fold_column: str | None = Field(default=None, description="The column that sets the folds.")
    n_fold_groups: int | None = Field(default=None, description="Its number of different values.")
    status: str | None = Field(default=None, description="The column of events and censoring.")
    strata: str | None = Field(default=None, description="The column of a Cox model's strata.")
    classes: list[str] | list[float] | None = Field(
        default=None,
        description="The values of a single target that has just two, or is words. The logistic "
        "loss takes the last of two as the event.",
    )
    convolution: ConvolutionInfo | None = Field(default=None, description="If X is one.")
    target_shape: list[int] | None = Field(
        default=None, description="If the targets came as a volume, that of its voxels."
    )
    n_entries: int = Field(
        description="Stored entries of X: all of them, unless it is sparse or a convolution."
    )
    size_bytes: int = Field(description="The size of its arrays.")
    created_at: datetime


class Progress(Record):
    done: int
    total: int


class FitError(Record):
    code: ErrorCode
    detail: str


class Job(Record):
    id: str
    status: Status
    progress: Progress
    ahead: int | None = Field(
        default=None,
        description="While queued, the jobs that will start before it. Keys take turns, so "
        "another key's later fit may raise it.",
    )
    retries: int = Field(description="Times that work was run again after a crash.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: FitError | None

    @property
    def is_final(self) -> bool:
        return self.status in FINAL_STATUSES


class PredictionJob(Job):
    """A prediction that runs on a worker. Its progress is in rows."""

    fit: str
    output_format: Literal["json", "csv", "parquet"]
    warnings: list[str]
    expires_at: datetime | None = Field(description="Null until it has ended.")


class FitSummary(Job):
    dataset: str
    name: str | None = None
    tags: list[str] = Field(default_factory=list)
    keep: bool = False
    expires_at: datetime | None = Field(
        default=None, description="Null until it has ended, and if it stays for ever."
    )
    dataset_name: str | None = Field(default=None, description="As it was at submission.")
    target: str | None = Field(default=None, description="The name of a single target's column.")
    n_targets: int | None = None
    loss: str | None = None
    held_out_error: float | None = Field(
        default=None, description="The model's, with `cv`. Of several targets, their mean."
    )
    held_out_measure: str | None = Field(default=None, description="What that is the mean of.")
    nnz: int | None = Field(default=None, description="The model's nonzero coefficients.")
    converged: bool | None = Field(default=None, description="As in the result.")


class Fit(FitSummary):
    spec: FitSpec
    result: Result | None

    # With no return type, the schema stays the spec's own.
    @field_serializer("spec", mode="wrap")
    def _leave_out_unused_options(  # type: ignore[no-untyped-def]
        self, spec: FitSpec, serialize: SerializerFunctionWrapHandler
    ):
        defaults = {name: FitSpec.model_fields[name].default for name in _LATER_OPTIONS}
        unused = {name for name, default in defaults.items() if getattr(spec, name) == default}
        fields = {name: value for name, value in serialize(spec).items() if name not in unused}
        if spec.path is not None and fields["path"].get("min_ratio") is None:
            fields["path"].pop("min_ratio", None)  # that shell takes a number or nothing
        return fields
