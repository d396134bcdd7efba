"""How the columns of a table become a model's features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


def column_label(feature: int, left_out: Sequence[int] = ()) -> str:
    """What a feature with no name is called: its column in the file, from 1."""
    for column in sorted(left_out):
        feature += column <= feature
    return f"column{feature + 1}"


class Column(NamedTuple):
    name: str
    first_feature: int
    levels: Sequence[str] | None  # a text column has a feature for each


@dataclass(frozen=True, kw_only=True)
class TableCoding:
    """The part of a dataset's coding that new rows need, under the same names."""

    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    baselines: Mapping[str, str] = field(default_factory=dict)  # a known value with no feature
    na_values: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    fills_gaps: bool = False  # without being asked
    index_base: int | None = None  # of a LIBSVM file
    left_out: Sequence[int] = ()  # the columns that are no features, if there was no header
    # The names of the columns that hold a value for each row.
    offset: str | None = None
    exposure: str | None = None
    weights: str | None = None
    status: str | None = None
    strata: str | None = None

    def columns(self, feature_names: Sequence[str]) -> list[Column]:
        """The table's columns. Raises ValueError if the features are not made of them."""
        owner = {f"{name}={levels[0]}": name for name, levels in self.categories.items() if levels}
        columns, at = [], 0
        while at < len(feature_names):
            name = owner.pop(feature_names[at], None)
            levels = None if name is None else self.categories[name]
            made = [f"{name}={level}" for level in levels] if levels else [feature_names[at]]
            if list(feature_names[at : at + len(made)]) != made:
                raise ValueError(f"the features of {name!r} are not its values, in their order")
            columns.append(Column(feature_names[at] if name is None else name, at, levels))
            at += len(made)
        if owner:
            raise ValueError(f"there is no feature {next(iter(owner))!r}")
        return columns
