"""The JSON type of each kind of option, and request models made of options."""

import functools
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self, assert_never

import numpy as np
import scipy.sparse
from pydantic import Field, StrictBool, StrictStr, Tag, create_model, model_validator

from ssnfit import option_kinds as kinds
from ssnfit.schema.validation import Index, Integer, Number, Request, by_json_type
from ssnfit.solver.inputs.per_feature import Features

_MODEL_NAMES = {
    "Grid": "PathSpec",
    "Subsampling": "StabilitySpec",
}  # generated clients use these names
_Numbers = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Field(min_length=1, fail_fast=True), Tag("<list>")],
    by_json_type("a number or a list of numbers"),
]
_PerFeature = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number | None], Field(fail_fast=True), Tag("<list>")]
    | Annotated[dict[StrictStr, Number | None], Tag("<object>")],
    by_json_type("a number, a list with an entry for each feature, or an object by feature name"),
]
_Side = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number | None], Field(fail_fast=True), Tag("<list>")],
    by_json_type("a number, or a list with an entry for each row"),
]
_Label = Annotated[
    Annotated[Integer, Tag("<number>")] | Annotated[StrictStr, Tag("<text>")],
    by_json_type("a whole number or text"),
]
_Value = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[StrictStr, Tag("<text>")],
    by_json_type("a number or text"),
]


class SparseMatrix(Request):
    """A matrix in compressed sparse row (CSR) form, with indices from 0."""

    shape: list[Index] = Field(min_length=2, max_length=2, description="Rows and columns.")
    indptr: list[Index] = Field(
        fail_fast=True, description="Row i is entries indptr[i] to indptr[i + 1] - 1."
    )
    indices: list[Index] = Field(fail_fast=True, description="The column of each entry.")
    data: list[Number] = Field(fail_fast=True, description="The value of each entry.")

    @model_validator(mode="after")
    def _check_structure(self) -> Self:
        rows, columns = self.shape
        if len(self.indptr) != rows + 1:
            raise ValueError(f"indptr has {len(self.indptr)} entries; {rows} rows need {rows + 1}")
        if len(self.indices) != len(self.data):
            raise ValueError(f"indices has {len(self.indices)} entries, data {len(self.data)}")
        if self.indptr[0] != 0 or self.indptr[-1] != len(self.data):
            raise ValueError(f"indptr must run from 0 to the number of entries, {len(self.data)}")
        if np.any(np.diff(self.indptr) < 0):
            raise ValueError("indptr must not decrease")
        if max(self.indices, default=-1) >= columns:
            raise ValueError(
                f"indices has column {max(self.indices)}, but the shape has {columns} columns, "
                "counted from 0"
            )
        return self

    def to_scipy(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(
            (self.data, self.indices, self.indptr), shape=tuple(self.shape), dtype=np.float64
        )


class Constraint(Request):
    """lower <= matrix times the coefficients <= upper, in the data's units."""

    matrix: Annotated[
        Annotated[Literal["identity", "difference1", "difference2", "gradient"], Tag("<text>")]
        | Annotated[list[Number] | list[list[Number]], Tag("<list>")]
        | Annotated[SparseMatrix | dict[StrictStr, Number], Tag("<object>")],
        by_json_type("a matrix's name, a row, a list of rows, a row by name, or a CSR matrix"),
    ] = Field(description="A name as for `tikhonov`, rows, one row by feature name, or CSR.")
    lower: _Side | None = Field(default=None, description="A number, or one for each row.")
    upper: _Side | None = Field(default=None, description="A number, or one for each row.")

    def to_mapping(self, features: Features, field: str) -> dict[str, Any]:
        matrix: Any = self.matrix
        if isinstance(matrix, SparseMatrix):
            matrix = matrix.to_scipy()
        elif isinstance(matrix, dict):
            matrix = features.by_column(matrix, f"{field}.matrix")
        return {"matrix": matrix, "lower": self.lower, "upper": self.upper}


def request_model(
    name: str,
    options: Mapping[str, kinds.Option],
    ranged: Collection[str] = (),
    doc: str | None = None,
) -> type[Request]:
    """A model with a field for each option. It checks the range only of the numbers in `ranged`."""
    fields: dict[str, Any] = {}
    for field, option in options.items():
        kind, default = option.kind, option.default_in_request
        limits: dict[str, Any] = {}
        if field in ranged and isinstance(kind, kinds.Real):
            limits = {"gt" if kind.positive else "ge": kind.least, "le": kind.most}
        annotation = _json_type(kind) | None if default is None else _json_type(kind)
        fields[field] = annotation, Field(default=default, description=option.help, **limits)
    return create_model(name, __base__=Request, __doc__=doc, **fields)


@functools.cache
def nested_model(record: type) -> type[Request]:
    name = _MODEL_NAMES.get(record.__name__, f"{record.__name__}Spec")
    return request_model(name, kinds.in_requests(kinds.options_of(record)), doc=record.__doc__)


def _json_type(kind: kinds.Kind) -> Any:
    match kind:
        case kinds.Switch():
            return StrictBool
        case kinds.Whole():
            return Integer
        case kinds.Real():
            return Number
        case kinds.Choice():
            return Literal[kind.words]
        case kinds.Numbers():
            return _Numbers
        case kinds.PerFeature():
            return _PerFeature
        case kinds.Label():
            return _Value
        case kinds.PerClass():
            return _per_class(kind.words)
        case kinds.RowLabels():
            return Annotated[list[Integer], Field(fail_fast=True)]
        case kinds.ColumnLabels():
            return _column_labels(kind.words)
        case kinds.Shape():
            return Annotated[list[Integer], Field(fail_fast=True)]
        case kinds.Matrix():
            return _named_or_sparse(kind.names)
        case kinds.LinearConstraints():
            return Annotated[list[Constraint], Field(fail_fast=True)]
        case kinds.Nested():
            return nested_model(kind.record)
        case kinds.Object():
            raise TypeError("A Python object has no JSON type, so its option is library_only.")
    assert_never(kind)


def _column_labels(names: tuple[str, ...]) -> Any:
    words: Any = Literal[names]
    quoted = ", ".join(f'"{name}"' for name in names)
    return Annotated[
        Annotated[words, Tag("<text>")]
        | Annotated[list[_Label | None], Field(fail_fast=True), Tag("<list>")]
        | Annotated[dict[StrictStr, _Label | None], Tag("<object>")],
        by_json_type(f"{quoted}, a list with a label for each feature, or an object by name"),
    ]


def _per_class(names: tuple[str, ...]) -> Any:
    words: Any = Literal[names]
    quoted = ", ".join(f'"{name}"' for name in names)
    return Annotated[
        Annotated[words, Tag("<text>")] | Annotated[dict[StrictStr, Number], Tag("<object>")],
        by_json_type(f"{quoted} or an object with a number for some classes"),
    ]


def _named_or_sparse(names: tuple[str, ...]) -> Any:
    words: Any = Literal[names]
    quoted = ", ".join(f'"{name}"' for name in names)
    return Annotated[
        Annotated[words, Tag("<text>")] | Annotated[SparseMatrix, Tag("<object>")],
        by_json_type(f"{quoted} or a CSR matrix {{shape, indptr, indices, data}}"),
    ]
