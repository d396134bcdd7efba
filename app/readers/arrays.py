"""What the formats without named columns become, and the checks that make a dataset of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.decisions import refusal
from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.gaps import Gap, fill_gaps, not_finite_columns, plan_gaps, stored_values
from ssnfit.app.readers.numerals import numbers_among, without_codes
from ssnfit.app.readers.options import Reading, ReadOptions, ReadResult
from ssnfit.app.readers.outcome import Outcome
from ssnfit.app.readers.sparse_parts import compact_sparse
from ssnfit.app.readers.table import Table, row_place, table_from_numbers
from ssnfit.store.dataset import LABEL_ROLES, Blur, Coding, Dictionaries, Floats, Matrix

LABEL_NAMES = ("feature_names", "target_names")
ARRAY_NAMES = ("X", "y", "weights", "offset", "exposure", *LABEL_ROLES, *LABEL_NAMES)


@dataclass
class Arrays:
    """`X` has its final layout. Nothing else has been checked."""

    X: Matrix
    reading: Reading
    y: Floats | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    feature_names: list[str] | None = None
    target_names: list[str] | None = None
    coding: Coding = field(default_factory=Coding)
    warnings: list[str] = field(default_factory=list)
    exposure: Floats | None = None
    stack: Dictionaries | None = None  # of which `X` is the first
    status: Floats | None = None
    strata: Floats | None = None

    @property
    def per_row(self) -> dict[str, Floats]:
        given = {"weights": self.weights, "offset": self.offset, "exposure": self.exposure}
        return {role: each for role, each in given.items() if each is not None} | self.row_labels

    @property
    def row_labels(self) -> dict[str, Floats]:
        return {role: each for role in LABEL_ROLES if (each := getattr(self, role)) is not None}

    @property
    def n_rows(self) -> int:
        return int(self.X.shape[0])

    def head(self, n_rows: int | None) -> "Arrays":
        if n_rows is None or n_rows >= self.n_rows:
            return self

        def cut(array: Floats | None) -> Floats | None:
            return (
                array[:n_rows] if array is not None and array.shape[:1] == (self.n_rows,) else array
            )

        per_row: dict[str, Any] = {role: cut(values) for role, values in self.per_row.items()}
        return replace(self, X=laid_out(self.X[:n_rows]), y=cut(self.y), **per_row)

    def mark_missing(self, spellings: Sequence[str]) -> None:
        if not spellings:
            return
        if isinstance(self.X, Blur):
            raise ReadError("No pixel may be missing. Leave out `na_values`.", "na_values")
        if not sparse.issparse(self.X):
            self.X = without_codes(self.X.astype(float, copy=False), spellings)
        elif 0 in numbers_among(spellings):
            raise ReadError("In sparse data 0 cannot be among `na_values`.", "na_values")
        else:
            self.X.data = without_codes(self.X.data, spellings)
        for name in ["y"] * (self.y is not None) + list(self.per_row):
            setattr(self, name, without_codes(getattr(self, name), spellings))

    def as_table(self) -> Table:
        """A dense `X`, so that options can choose among its columns."""
        table = table_from_numbers(feature_names(self), np.asarray(self.X, float), self.reading)
        table.warnings, table.beside = self.warnings, self.per_row
        return table


def laid_out(matrix: Matrix) -> Matrix:
    return compact_sparse(matrix) if sparse.issparse(matrix) else np.asfortranarray(matrix)


def unused_warning(names: Sequence[str]) -> list[str]:
    return [f"These arrays were not used: {quote_some(names)}."] if names else []


def is_offset(shape: tuple[int, ...], matrix_shape: tuple[int, ...], options: ReadOptions) -> bool:
    """Whether an array of that name has a number for each sample.

    Files of arrays also keep other things under it, such as an intercept, and those are not used.
    """
    samples = matrix_shape[options.transpose]
    return shape in ((samples,), (samples, 1), (1, samples))


def arrays_to_dataset(
    arrays: Arrays, options: ReadOptions, outcome: Outcome | None = None
) -> ReadResult:
    """`outcome` is given if it came from another file."""
    if outcome is None and arrays.y is None:
        raise ReadError(
            "The data has no `y`: give one target value for each row of `X`, in the same file or "
            "in a second one (the form part y, or --y)."
            + " If it is a column of this array, set `target`."
            * (not sparse.issparse(arrays.X))
        )
    X, names = arrays.X, feature_names(arrays)
    gaps = [] if isinstance(X, Blur) else array_gaps(X, "X", names)
    if outcome is None:
        outcome = own_outcome(arrays)
    else:  # the second file replaces the target and its weights
        kept = {role: values for role, values in arrays.per_row.items() if role != "weights"}
        outcome = with_arrays(outcome, kept, X.shape)
    plan = plan_gaps(gaps, outcome.gaps, arrays.n_rows, options)
    if doubts := plan.doubts + outcome.doubts:
        raise refusal(doubts, options, also=outcome.needs_of_fit)
    if empty := [gap.column for gap in gaps if len(gap.rows) == arrays.n_rows]:
        raise ReadError(f"`X` has no values in {quote_some(empty)}. Leave such columns out.")
    X = X if plan.rows is None else laid_out(X[plan.rows])
    X = fill_gaps(X) if plan.filled else X
    coding = arrays.coding.model_copy(update=plan.coding(options))
    dataset = outcome.dataset(X, names, coding, plan.rows)
    if arrays.stack is not None:
        if (count := arrays.stack.dictionary_index.size) != dataset.n_targets or count < 2:
            raise ReadError(
                f"`dictionary_index` has {count:,} values, and `y` has {dataset.n_targets:,} "
                "targets. It needs one for each of several."
            )
        dataset = replace(dataset, stack=arrays.stack)
    facts = {"dropped_rows": arrays.n_rows - dataset.n_samples, "filled": plan.filled}
    reading = arrays.reading.model_copy(update=outcome.facts | facts)
    return ReadResult(dataset, reading, arrays.warnings + plan.warnings)


def own_outcome(arrays: Arrays) -> Outcome:
    y = arrays.y
    if y is None or y.ndim not in (1, 2) or y.size == 0:
        raise ReadError("`y` must have one number, or one row of several targets, for each row.")
    require_rows(arrays.X.shape, "y", len(y))
    y = y.reshape(len(y), -1)
    names = _check_names(arrays.target_names, "target_names", y.shape[1], "y")
    gaps, classes = array_gaps(y, "y", names), arrays.coding.classes
    outcome = Outcome(y, names or ["y"], names is not None, row_place, gaps=gaps, classes=classes)
    return with_arrays(outcome, arrays.per_row, arrays.X.shape)


def with_arrays(outcome: Outcome, per_row: dict[str, Floats], shape: tuple[int, int]) -> Outcome:
    """With weights and so on that came as arrays, each named after its role."""
    gaps = []
    for role, values in per_row.items():
        if values.ndim != 1:
            raise ReadError(f"`{role}` must be a flat list with one number for each row.")
        require_rows(shape, role, len(values))
        gaps += array_gaps(values[:, None], role, None)
    columns = {role: role for role in per_row}
    return outcome.along_with(
        replace(outcome, per_row=per_row, columns=columns, gaps=gaps, doubts=[])
    )


def require_rows(shape: tuple[int, int], name: str, count: int, advice: str = "") -> None:
    if count != shape[0]:
        is_turned = count == shape[1]
        raise ReadError(
            f"`X` has {shape[0]:,} rows but `{name}` has {count:,}. They must match.{advice}"
            + " `transpose` says whether the samples are in columns." * is_turned,
            "transpose" if is_turned else None,
        )


def feature_names(arrays: Arrays) -> list[str] | None:
    """Check the shape of `X` and return its column names, cleaned."""
    rows, columns = arrays.X.shape
    if rows == 0 or columns == 0:
        raise ReadError(f"`X` is empty: it has {rows} rows and {columns} columns.")
    return _check_names(arrays.feature_names, "feature_names", columns, "X")


def _check_names(names: list[str] | None, key: str, count: int, owner: str) -> list[str] | None:
    if names is None:
        return None
    if len(names) != count:
        raise ReadError(f"`{key}` has {len(names)} names but `{owner}` has {count} columns.")
    names = [clean(name) for name in names]
    if "" in names:
        raise ReadError(f"`{key}[{names.index('')}]` is empty. Name every column, or none.")
    if len(set(names)) < count:
        name, times = Counter(names).most_common(1)[0]
        raise ReadError(f"`{key}` has {quote(name)} {times} times. Names must differ.")
    return names


def array_gaps(matrix: Matrix, key: str, names: Sequence[str] | None) -> list[Gap]:
    """The gaps in each column. Infinity is refused at once."""
    is_flat = key != "X" and matrix.shape[1] == 1
    kind = "column" if key == "X" else "target"

    def place(column: int, row: int) -> str:
        if is_flat:
            return f"`{key}[{row}]` ({row_place(row)})"
        name = f", {quote(names[column])}" if names else ""
        return f"`{key}[{row}][{column}]` ({row_place(row)}, {kind} {column + 1}{name})"

    def describe(column: int, row: int) -> str:
        return f"{place(column, row)} is missing (NaN or null)."

    def rows(column: int, found: NDArray[np.bool_]) -> NDArray[np.intp]:
        at = np.flatnonzero(found)
        return matrix.indices[matrix.indptr[column] + at] if sparse.issparse(matrix) else at

    gaps = []
    for column in not_finite_columns(matrix):
        values = stored_values(matrix, column)
        if len(infinite := rows(column, np.isinf(values))):
            raise ReadError(
                f"{place(column, int(infinite[0]))} is infinite, or too large for a double. "
                "Values must be finite."
            )
        if len(missing := rows(column, np.isnan(values))):
            label = names[column] if names else key if is_flat else f"{kind}{column + 1}"
            gaps.append(Gap(label, missing, partial(describe, column)))
    return gaps
