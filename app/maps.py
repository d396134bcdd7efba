"""One figure or coefficient of every target, in the shape of the volume that they came as."""

from collections.abc import Sequence

import numpy as np

from ssnfit.app.pictures import NoPicture, Picture
from ssnfit.store.result_format import FIELDS, WORDS
from ssnfit.store.results import FitResult

NO_VOLUME = "A map needs targets that came as a volume."
_FIGURES = [name for name in FIELDS if name not in WORDS]
_COEFFICIENT = "coefficient:"


def map_of(result: FitResult, subject: str) -> Picture:
    coding = result.labels.coding
    if coding.target_shape is None:
        raise NoPicture(NO_VOLUME)
    names = result.labels.feature_names if result.spec.polynomial_degree == 1 else None
    chosen = read_subject(subject, result.n_columns, names)
    if isinstance(chosen, str):
        values = result.column(chosen)
    else:
        values = result.coefficients()[:, [chosen]].toarray()
    return Picture(np.reshape(values, coding.target_shape), affine=coding.affine)


def read_subject(subject: str, n_columns: int, names: Sequence[str] | None) -> str | int:
    """A figure's name, or a coefficient's place. A feature's name goes before a number."""
    if subject in _FIGURES:
        return subject
    if not subject.startswith(_COEFFICIENT):
        raise NoPicture(
            f"A map is of {_COEFFICIENT}NAME, {_COEFFICIENT}NUMBER or one of {', '.join(_FIGURES)}."
        )
    name = subject.removeprefix(_COEFFICIENT)
    if names and name in names:
        return names.index(name)
    if name.isdecimal() and len(name) < 12 and int(name) < n_columns:
        return int(name)
    raise NoPicture(f"There is no coefficient {name[:60]!r}; they are 0 to {n_columns - 1}.")
