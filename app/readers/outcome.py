"""The targets, and the weights, offset, exposure and folds that go with them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers import words
from ssnfit.app.readers.amounts import read_amounts
from ssnfit.app.readers.decisions import Doubt
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.gaps import Gap
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import TEXT_ROLES
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table
from ssnfit.store.dataset import BOOLEANS, LABEL_ROLES, Coding, Dataset, Floats, Matrix


@dataclass(frozen=True)
class Outcome:
    y: Floats  # a column for each target, and NaN for a gap
    targets: list[str]
    has_names: bool
    place: Callable[[int], str]
    per_row: dict[str, Floats] = field(default_factory=dict)  # by role, such as "weights"
    columns: dict[str, str] = field(default_factory=dict)  # the name of each of those
    gaps: list[Gap] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    classes: tuple[str, ...] | None = None  # the words that y's 0, 1 and so on stand for
    row_words: dict[str, list[str]] = field(default_factory=dict)  # the same, for some roles

    def dataset(
        self, X: Matrix, names: list[str] | None, coding: Coding, rows: NDArray[np.intp] | None
    ) -> Dataset:
        """`X` holds only these rows already."""
        kept = slice(None) if rows is None else rows
        y = np.asfortranarray(self.y[kept])
        per_row = {role: values[kept] for role, values in self.per_row.items()}

        def place(row: int) -> str:
            return self.place(row if rows is None else int(rows[row]))

        if (weights := per_row.get("weights")) is not None:
            _check_weights(weights, place)
        groups = _numbered(per_row["fold_column"]) if "fold_column" in per_row else None
        target = self.targets[0] if len(self.targets) == 1 else None
        coding = coding.model_copy(
            update=self.columns
            | {"classes": self.classes, "target": target, "row_words": self.row_words}
        )
        y = y if y.shape[1] > 1 else y[:, 0]
        offset = whole_offset(per_row, place)
        labels = {role: per_row[role] for role in LABEL_ROLES if role in per_row}
        return Dataset(X, y, weights, names, self.target_names, coding, offset, groups, labels)

    def along_with(self, other: "Outcome") -> "Outcome":
        """With the weights and so on that another part of the data holds."""
        for role in self.per_row.keys() & other.per_row.keys():
            raise ReadError(f"The data has `{role}` twice, in two places. Keep one of them.", role)
        return replace(
            self,
            per_row=self.per_row | other.per_row,
            columns=self.columns | other.columns,
            row_words=self.row_words | other.row_words,
            gaps=self.gaps + other.gaps,
            doubts=self.doubts + other.doubts,
        )

    @property
    def facts(self) -> dict[str, object]:
        """Its fields of a `Reading`."""
        return {"target": self.targets, **self.columns}

    @property
    def target_names(self) -> list[str] | None:
        return self.targets if self.has_names and self.y.shape[1] > 1 else None

    @property
    def needs_of_fit(self) -> str:
        """Said with any refusal, or it would cost another round."""
        if self.classes in (None, BOOLEANS):
            return ""
        if len(self.classes or ()) > 2:
            return "The target is several words, so the fit will need `loss=multinomial`."
        return "The target is two words, so the fit will need `loss=logistic`."


def whole_offset(per_row: Mapping[str, Floats], place: Callable[[int], str]) -> Floats | None:
    offset, exposure = per_row.get("offset"), per_row.get("exposure")
    if exposure is None:
        return offset
    if not (is_positive := exposure > 0).all():
        row, others = int(is_positive.argmin()), int((~is_positive).sum()) - 1
        raise ReadError(
            f"`exposure` has {exposure[row]:g} in {place(row)}"
            + f", and is not above 0 in {others:,} more" * (others > 0)
            + ". An exposure must be above 0, so remove such rows. If the column is a logarithm "
            "already, name it in `offset`.",
            "exposure",
        )
    return np.log(exposure) if offset is None else np.log(exposure) + offset


def read_outcome(
    table: Table, targets: list[int], per_row: Mapping[str, int], limits: ReadLimits
) -> Outcome:
    survey = Survey(table, limits)
    classes, advice = None, "Several targets must all be numbers."
    amounts = [*targets, *(column for role, column in per_row.items() if role not in TEXT_ROLES)]
    for column in sorted(table.text_columns.intersection(amounts)):
        if column not in table.unreadable:
            read_amounts(table, column)
    if len(targets) == 1 and targets[0] in table.text_columns.difference(table.unreadable):
        classes, advice = _read_words(table, targets[0])
    survey.numbers(targets, advice)
    values, row_words = {}, dict[str, list[str]]()
    for role, column in per_row.items():
        if role in TEXT_ROLES:
            values[role], texts = survey.labels(column)
            row_words |= {role: texts} if texts and role in LABEL_ROLES else {}
        else:
            survey.numbers([column], f"A column of `{role}` must be numbers.")
            values[role] = table.numbers[:, column].copy()
    return Outcome(
        y=table.numbers[:, targets],
        targets=[table.label(column) for column in targets],
        has_names=table.names is not None,
        place=table.place,
        per_row=values,
        columns={role: table.label(column) for role, column in per_row.items()},
        gaps=survey.gaps,
        doubts=survey.doubts,
        classes=classes,
        row_words=row_words,
    )


def _numbered(labels: Floats) -> NDArray[np.int64]:
    distinct, groups = np.unique(labels, return_inverse=True)
    if len(distinct) < 2:
        message = "`fold_column` has the same value in every row, so no row can be held out."
        raise ReadError(message, "fold_column")
    return groups.astype(np.int64)


def _read_words(table: Table, column: int) -> tuple[tuple[str, ...] | None, str]:
    """Puts each class's place among the table's numbers. For other text, it gives advice."""
    if not np.isnan(table.numbers[:, column]).all():
        return None, "The target's other cells are numbers."
    distinct, codes = table.distinct(column)
    used, codes = np.unique(codes, return_inverse=True)
    texts = distinct.take(used).to_pylist()
    if (target := words.from_words(texts, codes)) is None:
        return None, words.advise(texts)
    table.numbers[:, column] = target.values
    table.text_columns.discard(column)
    return target.classes, ""


def _check_weights(weights: Floats, place: Callable[[int], str]) -> None:
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise ReadError(
            f"`weights` has {weights[row]:g} in {place(row)}. A weight cannot be negative.",
            "weights",
        )
    with np.errstate(over="ignore"):
        if not 0 < weights.sum() < np.inf:
            raise ReadError("The sum of `weights` must be above zero and finite.", "weights")
