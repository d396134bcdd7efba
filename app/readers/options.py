"""What a user can say about a file, and what the reader says back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ssnfit.schema.records import Boundary
from ssnfit.store.dataset import LABEL_ROLES, Coding, Dataset, Floats, Matrix

Format: TypeAlias = Literal[
    "csv", "tsv", "json", "libsvm", "npz", "xlsx", "parquet",
    "xls", "ods", "arrow", "arff", "npy", "mtx", "mat", "png", "tiff", "nifti", "bed",
]  # fmt: skip
Compression: TypeAlias = Literal["gzip", "bzip2", "xz", "zip"]
# Habits of whoever wrote the data, which hold for a file to predict as for the fitted one.
SHARED_OPTIONS = {
    "missing", "transpose", "header", "delimiter", "decimal", "encoding", "index_base",
    "match_levels",
}  # fmt: skip
# The options that each name one column, which is then no feature.
ROW_ROLES = ("weights", "offset", "exposure", "fold_column", *LABEL_ROLES)
# Those whose values need not be numbers.
TEXT_ROLES = ("fold_column", *LABEL_ROLES)


class ReadOptions(BaseModel):
    """How to read a file. Whatever is left out is worked out from the content."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Format | None = Field(default=None, description="The file's format.")
    target: list[str] = Field(
        default_factory=list,
        description="The column to predict, by name or by position from 1. Repeat it, or use "
        "commas or `*`, for several. Default: the column named `y` or `target`.",
    )
    weights: str | None = Field(default=None, description="The column of sample weights.")
    offset: str | None = Field(
        default=None,
        description="A column to add to the linear predictor as it stands.",
    )
    exposure: str | None = Field(
        default=None,
        description="A positive column, such as years at risk, whose logarithm is added to the "
        "linear predictor.",
    )
    fold_column: str | None = Field(
        default=None,
        description="A column whose equal values are held out together in cross-validation.",
    )
    status: str | None = Field(
        default=None,
        description="For the cox loss: the column that is 1 for an event and 0 if censored.",
    )
    strata: str | None = Field(
        default=None,
        description="For the cox loss: a column whose values each have their own baseline hazard.",
    )
    drop: list[str] = Field(default_factory=list, description="Columns to leave out.")
    categorical: list[str] = Field(
        default_factory=list,
        description="Columns to turn into indicators although they look like numbers, dates "
        "or identifiers.",
    )
    baseline: list[str] = Field(
        default_factory=list,
        description="The value of a text column that gets no indicator: `first`, `most_frequent`, "
        "or `column=value` for some columns. Default: none.",
    )
    na_values: list[str] = Field(
        default_factory=list,
        description="More spellings of a missing value, such as `?` and `-999`.",
    )
    match_levels: bool = Field(
        default=False,
        description="In rows to predict, take a value such as `Male` for the model's `male`.",
    )
    missing: Literal["refuse", "drop", "fill"] = Field(
        default="refuse",
        description="Refuse a missing value, drop its row, or fill it: a number with its "
        "column's median, and text with a category of its own.",
    )
    transpose: bool = Field(default=False, description="Whether the samples are in columns.")
    header: bool | None = Field(
        default=None, description="Whether the first row names the columns."
    )
    skip_rows: int | None = Field(
        default=None, ge=0, description="Lines above the table, such as a title."
    )
    n_rows: int | None = Field(
        default=None, ge=1, le=2**53, description="The table ends after this many rows of data."
    )
    delimiter: str | None = Field(
        default=None, description="The character between fields, or `tab` or `space`."
    )
    decimal: Literal[".", ",", "point", "comma"] | None = Field(
        default=None, description="The decimal mark. The other mark may group thousands."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as `cp1252`.")
    sheet: str | None = Field(
        default=None, description="The worksheet, by name or by position from 1."
    )
    boundary: Boundary | None = Field(
        default=None,
        description="With a `kernel` file: what lies beyond the image's edges. Default: reflect.",
    )
    index_base: int | None = Field(
        default=None, ge=0, le=1, description="LIBSVM: the first index, 0 or 1."
    )
    n_features: int | None = Field(
        default=None,
        ge=1,
        description="LIBSVM: the number of features, if the last ones are all zero.",
    )

    @property
    def missing_spellings(self) -> list[str]:
        parts = (part.strip() for whole in self.na_values for part in whole.split(","))
        return list(dict.fromkeys(filter(None, parts)))

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)


class Reading(BaseModel):
    """How the file was read. Fields that do not apply to its format are null or empty."""

    format: Format
    compression: Compression | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = Field(default=None, description="The decimal mark.")
    thousands: bool = Field(default=False, description="Whether some numbers had grouped digits.")
    header: bool | None = Field(default=None, description="Whether a row named the columns.")
    skip_rows: int | None = Field(default=None, description="Lines skipped above the table.")
    sheet: str | None = None
    index_base: int | None = None
    transposed: bool = False
    joined_by: Literal["name", "position"] | None = Field(
        default=None, description="How the rows of a separate `y` were matched."
    )
    target: list[str] = Field(default_factory=list, description="The target columns.")
    weights: str | None = Field(default=None, description="The column of sample weights.")
    offset: str | None = Field(default=None, description="The column of offsets.")
    exposure: str | None = Field(default=None, description="The column of exposures.")
    fold_column: str | None = Field(default=None, description="The column that sets the folds.")
    status: str | None = Field(default=None, description="The column of events and censoring.")
    strata: str | None = Field(default=None, description="The column of a Cox model's strata.")
    row_names: bool = Field(
        default=False, description="Whether a column of row names was left out."
    )
    dropped_columns: list[str] = Field(default_factory=list)
    dropped_rows: int = Field(default=0, description="Rows dropped for a missing value.")
    filled: dict[str, int] = Field(
        default_factory=dict, description="How many gaps were filled in each column."
    )
    categorical: dict[str, list[str]] = Field(
        default_factory=dict, description="The values of each column that became indicators."
    )
    baselines: dict[str, str] = Field(
        default_factory=dict, description="Among those values, the ones that got no indicator."
    )
    units: dict[str, str] = Field(
        default_factory=dict, description="The symbol or unit taken off each column's numbers."
    )
    left_out: list[int] = Field(
        default_factory=list,
        description="In a table with no header, the columns that are no features, from 0.",
    )


@dataclass(frozen=True)
class ReadResult:
    dataset: Dataset
    reading: Reading
    warnings: list[str]


@dataclass(frozen=True)
class Model:
    """What a fit expects of new rows."""

    feature_names: Sequence[str] | None
    coding: Coding
    n_features: int
    medians: Callable[[], Floats]  # of each feature; asked for only when there is a gap to fill


@dataclass(frozen=True)
class RowNames:
    label: str  # the name of their column, which may be empty
    values: Sequence[str] | range


@dataclass(frozen=True)
class NewRows:
    X: Matrix
    warnings: list[str]
    names: RowNames | None = None
    offset: Floats | None = None  # with the logarithm of any exposure
    gap_rows: NDArray[np.intp] | None = None  # those in which a feature was filled
