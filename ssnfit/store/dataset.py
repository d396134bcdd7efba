"""A dataset in memory, and the id that its content gives it."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field
from scipy import sparse

from ssnfit.schema.records import Boundary
from ssnfit.solver.model.matrices.genotypes import Genotypes

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
# An array in Fortran order, a canonical SciPy CSC array (SciPy ships no types) or a Blur. Entries
# are float64, but Genotypes have two bits, and a large array may have a smaller type that holds
# them exactly.
Matrix: TypeAlias = Any

_ID_VERSION = "ssnfit-dataset-1"
COLOURS = ("red", "green", "blue")  # the names of a colour image's targets
BOOLEANS = ("false", "true")
LABEL_ROLES = ("status", "strata")  # of survival times: a number or a word for each row
_BLOCK = 1 << 17  # entries hashed at a time: the temporary copy stays in cache


class Coding(BaseModel):
    """How a file's columns became features, so that new rows can be read the same way."""

    model_config = ConfigDict(frozen=True)

    categories: dict[str, list[str]] = Field(
        default_factory=dict,
        description="The values of each text column. Each is a 0/1 feature named `column=value`.",
    )
    baselines: dict[str, str] = Field(
        default_factory=dict,
        description="For some text columns, one more value, which has no feature.",
    )
    index_base: int | None = Field(
        default=None, description="The first index of the LIBSVM file that the data came from."
    )
    classes: tuple[str, ...] | None = Field(
        default=None, description="The words of the target that are stored as 0, 1 and so on."
    )
    offset: str | None = Field(default=None, description="The name of the column of offsets.")
    exposure: str | None = Field(
        default=None, description="The column whose logarithm is part of the dataset's offset."
    )
    fold_column: str | None = Field(
        default=None, description="The column whose equal values are held out together."
    )
    status: str | None = Field(default=None, description="The column of events and censoring.")
    strata: str | None = Field(default=None, description="The column of a Cox model's strata.")
    row_words: dict[str, list[str]] = Field(
        default_factory=dict,
        description="For `status` and `strata` that are text, the words stored as 0, 1 and so on.",
    )
    target: str | None = Field(default=None, description="The column of a single target.")
    weights: str | None = Field(default=None, description="The column of weights.")
    na_values: list[str] = Field(
        default_factory=list, description="More spellings of a missing value."
    )
    units: dict[str, str] = Field(
        default_factory=dict, description="The symbol or unit that a column's numbers came with."
    )
    fills_gaps: bool = Field(default=False, description="Whether it was read with `missing=fill`.")
    filled: dict[str, int] = Field(
        default_factory=dict, description="How many gaps were filled in each column."
    )
    target_shape: tuple[int, ...] | None = Field(
        default=None, description="Of the volume whose voxels, row after row, are the targets."
    )
    affine: list[list[float]] | None = Field(
        default=None, description="Where that volume lies in a scanner, if it came as NIfTI."
    )
    left_out: list[int] = Field(
        default_factory=list,
        description="In a table with no header, the columns that are no features, from 0.",
    )

    @property
    def has_word_target(self) -> bool:
        """False and true do not count: they are ways to write 0 and 1."""
        return self.classes not in (None, BOOLEANS)

    def as_read(self, row_labels: Mapping[str, Floats]) -> dict[str, NDArray[Any]]:
        """A dataset's `row_labels`, with words where the file had words."""
        return with_words(row_labels, self.row_words)

    def levels(self, column: str) -> list[str]:
        """All of a text column's values, its baseline first."""
        baseline = [self.baselines[column]] if column in self.baselines else []
        return baseline + self.categories[column]

    def indicators(self, column: str) -> list[str]:
        return [indicator_name(column, level) for level in self.categories[column]]

    def source_columns(self, feature_names: Sequence[str]) -> list[str]:
        """The table's columns, in order, from which these features were made."""
        source = {name: column for column in self.categories for name in self.indicators(column)}
        return list(dict.fromkeys(source.get(name, name) for name in feature_names))


def column_label(feature: int, left_out: Sequence[int] = ()) -> str:
    """What a feature with no name is called: its column in the file, from 1."""
    for column in sorted(left_out):
        feature += column <= feature
    return f"column{feature + 1}"


def with_words(
    numbers: Mapping[str, Floats], words: Mapping[str, Sequence[str]]
) -> dict[str, NDArray[Any]]:
    """None stands for a gap among words."""
    found = dict(numbers)
    for role in words.keys() & numbers.keys():
        places = np.nan_to_num(numbers[role], nan=-1).astype(np.intp)
        found[role] = np.array([*words[role], None], object)[places]
    return found


def indicator_name(column: str, level: str) -> str:
    return f"{column}={level}"


@dataclass(frozen=True, eq=False)
class Blur:
    """What is stored in place of a matrix that convolves an image."""

    kernel: Floats
    image_shape: tuple[int, ...]
    boundary: Boundary

    @property
    def shape(self) -> tuple[int, int]:
        pixels = math.prod(self.image_shape)
        return pixels, pixels


class Dictionaries(NamedTuple):
    """A matrix for each target. The dataset's `X` is then the first, and stands for their shape."""

    dictionaries: Floats  # matrices × rows × columns
    dictionary_index: Integers


@dataclass(frozen=True, eq=False)
class Dataset:
    """Finite arrays of matching shapes, laid out as the solver reads them.

    `app.readers` checks users' data and builds these; the constructor trusts its caller, so
    wrapping memory maps costs nothing. `y` has two dimensions, and `target_names` can be set,
    only with several targets.
    """

    X: Matrix
    y: Floats
    weights: Floats | None = None
    feature_names: list[str] | None = None
    target_names: list[str] | None = None
    coding: Coding = field(default_factory=Coding)
    offset: Floats | None = None
    fold_groups: Integers | None = None  # each row's value of `fold_column`, numbered from 0
    row_labels: Mapping[str, Floats] = field(default_factory=dict)  # by `LABEL_ROLES`
    stack: Dictionaries | None = None

    @property
    def n_fold_groups(self) -> int | None:
        return None if self.fold_groups is None else int(self.fold_groups.max()) + 1

    @property
    def n_samples(self) -> int:
        return int(self.X.shape[0])

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @property
    def n_targets(self) -> int:
        return 1 if self.y.ndim == 1 else int(self.y.shape[1])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.X))

    @property
    def blur(self) -> Blur | None:
        return self.X if isinstance(self.X, Blur) else None

    @property
    def classes(self) -> list[str] | list[float] | None:
        """The values of a single target that has just two, or is words. The event is last."""
        if self.y.ndim > 1:
            return None
        if len(self.coding.classes or ()) > 2:
            return list(self.coding.classes or ())
        low, high = float(self.y.min()), float(self.y.max())
        if low == high or not ((self.y == low) | (self.y == high)).all():
            return None
        return [low, high] if self.coding.classes is None else list(self.coding.classes)

    @property
    def matrix_arrays(self) -> dict[str, NDArray[Any]]:
        X = self.X
        if self.is_sparse:
            return {"data": X.data, "indices": X.indices, "indptr": X.indptr}
        if isinstance(X, Genotypes):
            return X.arrays
        if self.stack is not None:
            return {"X": X, **self.stack._asdict()}
        return {"X": X} if self.blur is None else {"kernel": X.kernel}

    @property
    def nbytes(self) -> int:
        parts = [*self.matrix_arrays.values(), self.y, self.weights, self.offset, self.fold_groups]
        parts += self.row_labels.values()
        return sum(part.nbytes for part in parts if part is not None)

    def content_id(self) -> str:
        """32 hex digits that depend on the values and names, not on dense or sparse storage."""
        X = self.X if self.blur is None else self.blur.kernel.ravel()
        description: list[Any] = [
            _ID_VERSION,
            [self.n_samples, self.n_features, self.n_targets],
            self.feature_names,
            self.target_names,
            sorted(self.coding.categories.items()),
            [None if a is None else _digest(a) for a in (X, self.y, self.weights)],
        ]
        # These follow only where present, so that other datasets keep the ids they always had.
        if self.offset is not None:
            description.append(["offset", self.coding.offset, _digest(self.offset)])
        if self.coding.exposure is not None:
            description.append(["exposure", self.coding.exposure])
        if self.fold_groups is not None:
            description.append(["fold_column", self.coding.fold_column, _digest(self.fold_groups)])
        for role, values in sorted(self.row_labels.items()):
            words = self.coding.row_words.get(role)
            description.append([role, getattr(self.coding, role), words, _digest(values)])
        if self.coding.baselines:
            description.append(["baselines", sorted(self.coding.baselines.items())])
        if self.coding.has_word_target:
            description.append(["classes", self.coding.classes])
        if self.stack is not None:
            description.append(["dictionaries", *(_digest(each.ravel()) for each in self.stack)])
        if self.coding.target_shape is not None:
            description.append(["volume", self.coding.target_shape, self.coding.affine])
        if (blur := self.blur) is not None:
            description.append(["convolution", blur.kernel.shape, blur.image_shape, blur.boundary])
        return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def _digest(matrix: Matrix) -> str:
    """Hash every entry of a full matrix, but only the nonzeros of a mostly empty one."""
    if isinstance(matrix, Genotypes):  # as doubles they would be 32 times as much to hash
        return "genotypes " + hashlib.sha256(matrix.arrays["packed"].data).hexdigest()
    stored = matrix.data if sparse.issparse(matrix) else matrix.ravel(order="K")
    nonzeros = sum(np.count_nonzero(block != 0) for block in _blocks(stored))
    values, positions = hashlib.sha256(), hashlib.sha256()
    if 4 * nonzeros >= np.prod(matrix.shape, dtype=object):
        for block in _entries(matrix):
            values.update((block + 0.0).astype("<f8", copy=False).data)  # −0.0 + 0.0 is 0.0
    else:
        for where, block in _nonzeros(matrix):
            positions.update(where.astype("<i8", copy=False).data)
            values.update(block.astype("<f8", copy=False).data)
    return values.hexdigest() + positions.hexdigest()


def _blocks(flat: Floats) -> Iterator[Floats]:
    return (flat[start : start + _BLOCK] for start in range(0, flat.size, _BLOCK))


def _entries(matrix: Matrix) -> Iterator[Floats]:
    """All entries, column after column."""
    if not sparse.issparse(matrix):
        yield from _blocks(matrix.ravel(order="F"))
        return
    width = max(1, _BLOCK // matrix.shape[0])
    for start in range(0, matrix.shape[1], width):
        yield matrix[:, start : start + width].toarray(order="F").ravel(order="F")


def _nonzeros(matrix: Matrix) -> Iterator[tuple[NDArray[np.intp], Floats]]:
    """The nonzeros, with their positions in the order of `_entries`."""
    is_sparse = sparse.issparse(matrix)
    pointers = matrix.indptr.astype(np.int64) if is_sparse else None
    for number, block in enumerate(_blocks(matrix.data) if is_sparse else _entries(matrix)):
        kept = np.flatnonzero(block)
        where = kept + number * _BLOCK
        if pointers is not None:
            columns = np.searchsorted(pointers, where, side="right") - 1
            where = columns * matrix.shape[0] + matrix.indices[where]
        yield where, block[kept]
