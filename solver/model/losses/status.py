"""Which rows of a survival study ended in an event, and which stratum each belongs to."""

import reprlib
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.classes import place_of, read_labels

_EVENTS = {"1", "true", "yes", "event", "dead", "died", "death", "deceased", "failed", "failure"}
_CENSORED = {"0", "false", "no", "censored", "alive", "living", "survived"}


def read_status(status: Any, n_samples: int, event: Any = None) -> np.ndarray:
    """True for an event. Of 1 and 2, that is 2, as in R."""
    if status is None:
        message = "the cox loss needs `status`: 1 for each row that ended in an event, else 0"
        raise InputError("status", message)
    labels, values = read_labels(status, n_samples, 1, "status")
    if event is not None:
        return np.asarray(labels == values[place_of(event, values, "event")])
    if values == [1, 2]:
        return np.asarray(labels == 2)
    words = [each.strip().lower() if isinstance(each, str) else f"{each:g}" for each in values]
    if not _EVENTS.union(_CENSORED).issuperset(words):
        message = f"status has the values {reprlib.repr(values)}; name the one that is the event"
        raise InputError("status", f"{message} in `event`, and the others count as censored")
    events = [each for each, word in zip(values, words, strict=True) if word in _EVENTS]
    return np.isin(labels, events)


def read_strata(strata: Any, n_samples: int) -> tuple[Integers, list[str | None]]:
    """Each row's stratum by number, and their names."""
    if strata is None:
        return np.zeros(n_samples, np.int64), [None]
    labels, values = read_labels(strata, n_samples, 1, "strata")
    return np.unique(labels, return_inverse=True)[1], list(map(stratum_name, values))


def stratum_name(value: Any) -> str:
    """The same for 1 and 1.0."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
