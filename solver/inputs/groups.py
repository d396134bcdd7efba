"""Which columns enter together."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.inputs.per_feature import OTHERS, Features, is_labelled
from ssnfit.solver.model.spec import Groups, Spec

_FIELD = "groups"
_FORMS = "a label for each feature, or a mapping from some features to their labels"


def read_groups(value: Any, features: Features, size: int) -> Groups | None:
    """None if every column is a group by itself."""
    if isinstance(value, str) and value == "categories":
        message = (
            'groups "categories" is for datasets of the service, which know their text columns'
        )
        advice = "give the indicators of one column the same label, and the other features None"
        raise InputError(_FIELD, f"{message}; here, {advice}")
    if isinstance(value, Mapping):
        given = features.by_column(value, _FIELD)
        labels = [given.pop(OTHERS, None)] * size
        for column, label in given.items():
            labels[checks.whole(column, "a column of groups", 0, size - 1)] = label
    elif is_labelled(value, features):
        named = [(features.column_named(name, _FIELD), label) for name, label in value.items()]
        labels = _spread(named, size)
    elif getattr(value, "ndim", None) == 1:
        labels = value.tolist() if hasattr(value, "tolist") else list(value)
    elif isinstance(value, Sequence) and not isinstance(value, str | bytes):
        labels = list(value)
    else:
        raise InputError(_FIELD, f"groups must be {_FORMS}")
    of_column = _numbered(labels)
    if of_column.size != size:
        message = f"groups has {of_column.size} labels, but the model has {size} features"
        raise InputError(_FIELD, message + " after expansion" * (features.degree > 1))
    return Groups(of_column) if of_column.max() + 1 < size else None


def require_usable(spec: Spec) -> None:
    assert spec.groups is not None
    is_penalized = (spec.groups.size_of_column > 1) & (spec.penalty_factors > 0)
    for field, bound in ("lower", spec.lower), ("upper", spec.upper):
        if (refused := is_penalized & np.isfinite(bound) & (bound != 0)).any():
            message = f"{field} must be 0 or none for feature {np.argmax(refused)}"
            reason = "a group shrinks as a whole, so only the signs of its members can be bounded"
            raise InputError(field, f"{message}: {reason}. Or take it out of its group")


def _spread(pairs: list[tuple[int, Any]], size: int) -> list[Any]:
    given = dict(pairs)
    if len(given) < len(pairs):
        raise InputError(_FIELD, "groups names a feature more than once")
    return [given.get(column) for column in range(size)]


def _numbered(labels: list[Any]) -> Integers:
    try:
        present = [label for label in dict.fromkeys(labels) if not _is_missing(label)]
    except TypeError:
        message = f"groups must be {_FORMS}. A label is a number or a word, not a list of features"
        raise InputError(_FIELD, message) from None
    number_of = {label: number for number, label in enumerate(present)}
    of_column = np.fromiter(map(number_of.get, labels, repeat(-1)), np.int64, len(labels))
    alone = np.flatnonzero(of_column < 0)
    of_column[alone] = len(present) + np.arange(alone.size)
    return of_column


def _is_missing(label: Any) -> bool:
    """None, or a data frame's stand-ins for it: NaN, and NA, which has no truth value."""
    try:
        return label is None or bool(label != label)
    except TypeError:
        return True
