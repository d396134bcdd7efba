"""The names that a request lets us expect in a file's header."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ssnfit.app.readers.columns import loosely, position
from ssnfit.app.readers.numerals import is_number
from ssnfit.app.readers.options import ROW_ROLES, Model, ReadOptions
from ssnfit.store.dataset import Coding

USUAL_TARGETS = ("y", "target")


@dataclass(frozen=True)
class Expected:
    given: frozenset[str]  # by the options
    fitted: tuple[str, ...]  # the model's columns, in order
    likely: frozenset[str]  # both of those, and the usual targets
    only_targets: bool = False  # the file holds no features
    levels: frozenset[str] = frozenset()  # the values of the model's text columns

    @classmethod
    def of(cls, options: ReadOptions, model: Model | None) -> Self:
        if options.transpose:  # the names run down the side
            return cls(frozenset(), (), frozenset())
        names = [*options.target, *options.drop, *options.categorical]
        names += filter(None, (getattr(options, role) for role in ROW_ROLES))
        names += [part for name in names for part in name.split(",")]
        given = frozenset(map(loosely, names)) - {"", "first", "last"}
        fitted: tuple[str, ...] = ()
        if model and model.feature_names:
            fitted = tuple(map(loosely, model.coding.source_columns(model.feature_names)))
        likely = given.union(fitted, () if options.target else USUAL_TARGETS)
        coding = model.coding if model else Coding()
        levels = frozenset(level for name in coding.categories for level in coding.levels(name))
        return cls(given, fitted, likely, levels=levels)

    def __contains__(self, cell: str) -> bool:
        return loosely(cell) in self.likely

    def has_whole_model(self, row: Sequence[str]) -> bool:
        return bool(self.fitted) and set(self.fitted) <= set(map(loosely, row))

    def proves_header(self, row: Sequence[str]) -> bool:
        """Whether the request makes sense only if this row names the columns."""
        cells = list(map(loosely, row))
        if any(position(name, len(row)) is None for name in self.given.intersection(cells)):
            return True
        if not self.has_whole_model(row):
            return False
        # Data can hold the numbers 1, 2 and 3 too, but hardly just once each and in that order.
        wanted = set(self.fitted)
        in_order = tuple(cell for cell in cells if cell in wanted) == self.fitted
        return in_order or not all(map(is_number, wanted))
