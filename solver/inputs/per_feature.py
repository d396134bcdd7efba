"""Options with a value for each feature: bounds and penalty factors."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ssnfit.option_kinds import LARGEST, PerFeature
from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import Floats, as_floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.labels import is_numbering, row_index
from ssnfit.solver.model.matrices.polynomial import expanded_index
from ssnfit.spelling import nearest_name

OTHERS = "*"  # in a mapping by name: the features that it does not name


@dataclass(frozen=True)
class Features:
    """The model's columns, after any expansion."""

    names: Sequence[Hashable] | None  # before it
    degree: int
    fit_intercept: bool

    def by_column(self, mapping: Mapping[Any, Any], field: str) -> dict[Any, Any]:
        """The mapping by columns' numbers, after any entry for `OTHERS`.

        A text column's name stands for those of its indicators that are not named themselves.
        """
        others, indicators, named = {}, dict[int, Any](), {}
        for key, entry in mapping.items():
            if key == OTHERS and key not in self._places:
                others[key] = entry
            elif key not in self._places and (columns := self._indicators_of(key)):
                indicators |= dict.fromkeys(columns, entry)
            else:
                column = key if isinstance(key, numbers.Integral) else self.column_named(key, field)
                if column in named:
                    raise InputError(field, f"{field} names a feature more than once")
                named[column] = entry
        return {**others, **indicators, **named}

    def _indicators_of(self, name: Hashable) -> list[int]:
        if not isinstance(name, str):
            return []
        own = (text for text in self._as_text if text.startswith(f"{name}="))
        return [self.column_named(text, name) for text in own]

    def column_named(self, name: Hashable, field: str) -> int:
        if self.names is None:
            message = f"{field} is given by name, but the dataset has no feature names; give a list"
            raise InputError(field, message)
        if self._places.get(name, 0) < 0:
            raise InputError(field, f"{field} names {name!r}, but several features have that name")
        try:
            if self.degree == 1:
                return self._places[name]
            return expanded_index(self._as_text, self.degree, self.fit_intercept, str(name))
        except KeyError:
            nearest = nearest_name(str(name), self._as_text)
            advice = f"; did you mean {nearest!r}?" if nearest else ""
            message = f"{field} names {str(name)[:80]!r}, which is not a feature{advice}"
            raise InputError(field, message) from None

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        """−1 for a name that is repeated."""
        places: dict[Hashable, int] = {}
        for place, name in enumerate(self.names or ()):
            places[name] = -1 if name in places else place
        return places

    @cached_property
    def _as_text(self) -> list[str]:
        return [str(name) for name in self.names or ()]


def read_per_feature(
    value: Any, field: str, kind: PerFeature, features: Features, size: int
) -> Floats:
    """An array with an entry for each feature, or with no dimensions if one number serves all."""
    if value is None:
        return np.asarray(kind.fill)
    if isinstance(value, Mapping):
        array = np.full(size, kind.fill)
        for key, entry in features.by_column(value, field).items():
            place = (
                slice(None)
                if key == OTHERS
                else checks.whole(key, f"a column of {field}", 0, size - 1)
            )
            array[place] = kind.fill if entry is None else _one_number(entry, field)
    elif is_labelled(value, features):
        columns = [features.column_named(label, field) for label in value.index]
        if len(set(columns)) < len(columns):
            raise InputError(field, f"{field} names a feature more than once")
        array = np.full(size, kind.fill)
        array[columns] = read_per_feature(list(value), field, kind, features, len(columns))
    elif isinstance(value, list | tuple):
        array = as_floats([kind.fill if entry is None else entry for entry in value], field)
    else:
        array = as_floats(value, field)
    if array.shape not in ((), (size,)):
        message = f"{field} has {array.size} entries, but the model has {size} features"
        raise InputError(field, message)
    if np.isnan(array).any():
        raise InputError(field, f"{field} holds NaN; use None (null) for no value")
    return array


def require_room(lower: Floats, upper: Floats, nonnegative: bool) -> None:
    if lower.max() > LARGEST:
        raise InputError("lower", f"lower must be at most {LARGEST}")
    if upper.min() < -LARGEST:
        raise InputError("upper", f"upper must be at least {-LARGEST}")
    if nonnegative and upper.min() < 0:
        raise InputError("upper", "upper is below 0 for a coefficient that is nonnegative")
    if (lower > upper).any():
        raise InputError("lower", f"lower is above upper for feature {np.argmax(lower > upper)}")


def read_factors(factors: Floats, lower: Floats, upper: Floats) -> tuple[Floats, np.ndarray]:
    """The factors with 1 for each that is infinite, and which those are."""
    field, left_out = "penalty_factors", np.asarray(factors == np.inf)
    if (torn := left_out & ((lower > 0) | (upper < 0))).any():
        message = f"an infinite entry of {field} leaves feature {np.argmax(torn)} out"
        raise InputError(field, f"{message}, but its bounds exclude 0")
    factors = checks.nonnegative_numbers(np.where(left_out, 1.0, factors), field, LARGEST)
    if ((factors > 0) & (factors < 1 / LARGEST)).any():
        raise InputError(field, f"each of {field} must be 0 or at least {1 / LARGEST}")
    return factors, left_out


def _one_number(entry: Any, field: str) -> Floats:
    if (number := as_floats(entry, field)).size != 1:
        raise InputError(field, f"{field} must map each feature to one number, not to {entry!r}")
    return number.reshape(())


def is_labelled(value: Any, features: Features) -> bool:
    """Whether it is a series to be matched by name, not one that is numbered or in order."""
    index = row_index(value)
    if index is None or features.names is None or value.ndim != 1:
        return False
    labels = tuple(index)
    if is_numbering(labels) or is_numbering(features.names):
        return features.degree == 1 and set(labels) == set(features.names)
    return features.degree > 1 or labels != tuple(features.names)
