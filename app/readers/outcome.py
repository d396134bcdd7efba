"""The targets, weights and offset, from the table of features or from a file of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers import words
from ssnfit.app.readers.decisions import Doubt
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.gaps import Gap
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.roles import listed
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table
from ssnfit.store.dataset import Coding, Dataset, Floats, Matrix


@dataclass(frozen=True)
class Outcome:
    y: Floats  # a column for each target, and NaN for a gap
    weights: Floats | None
    targets: list[str]
    weights_name: str | None
    has_names: bool
    place: Callable[[int], str]
    gaps: list[Gap] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    offset: Floats | None = None
    offset_name: str | None = None
    classes: tuple[str, str] | None = None  # the words that y's 0 and 1 stand for

    def dataset(
        self, X: Matrix, names: list[str] | None, coding: Coding, rows: NDArray[np.intp] | None
    ) -> Dataset:
        """`X` holds only these rows already."""
        kept = slice(None) if rows is None else rows
        y = np.asfortranarray(self.y[kept])
        weights = None if self.weights is None else self.weights[kept]
        if weights is not None:
            _check_weights(weights, lambda row: self.place(row if rows is None else int(rows[row])))
        offset = None if self.offset is None else self.offset[kept]
        roles = {
            "classes": self.classes,
            "offset": self.offset_name,
            "target": self.targets[0] if len(self.targets) == 1 else None,
            "weights": self.weights_name,
        }
        coding = coding.model_copy(update=roles)
        y = y if y.shape[1] > 1 else y[:, 0]
        return Dataset(X, y, weights, names, self.target_names, coding, offset)

    @property
    def facts(self) -> dict[str, object]:
        """Its fields of a `Reading`."""
        return {"target": self.targets, "weights": self.weights_name, "offset": self.offset_name}

    @property
    def target_names(self) -> list[str] | None:
        return self.targets if self.has_names and self.y.shape[1] > 1 else None


def read_outcome(
    table: Table, targets: list[int], weights: int | None, offset: int | None, limits: ReadLimits
) -> Outcome:
    survey = Survey(table, limits)
    classes, advice = None, "Several targets must all be numbers."
    if len(targets) == 1 and targets[0] in table.text_columns.difference(table.unreadable):
        classes, advice = _read_words(table, targets[0])
    survey.numbers(targets, advice)
    survey.numbers(listed(weights, offset), "A weight or an offset must be one.")
    return Outcome(
        y=table.numbers[:, targets],
        weights=None if weights is None else table.numbers[:, weights].copy(),
        targets=[table.label(column) for column in targets],
        weights_name=None if weights is None else table.label(weights),
        has_names=table.names is not None,
        place=table.place,
        gaps=survey.gaps,
        doubts=survey.doubts,
        offset=None if offset is None else table.numbers[:, offset].copy(),
        offset_name=None if offset is None else table.label(offset),
        classes=classes,
    )


def _read_words(table: Table, column: int) -> tuple[tuple[str, str] | None, str]:
    """Puts 0 and 1 among the table's numbers for two words. For other text, it gives advice."""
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
