"""Ranks a model's features by how much they move its predictions.

A text column counts once, and its values are shown as contrasts with one of them. Its indicators'
own coefficients depend on the penalty, as a constant can move between them and the intercept.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssnfit.app.pages.coefficients import largest, row_of
from ssnfit.app.pages.terms import Terms
from ssnfit.app.vocabulary import has_intercept
from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult

_LISTED = 100
_LISTED_LEVELS = 50
_MEAN_DISTANCE = math.sqrt(2 / math.pi)  # of a normal number, in standard deviations


class Contrast(NamedTuple):
    level: str
    value: float


@dataclass(frozen=True)
class Effect:
    name: str
    size: float  # its term's mean absolute deviation, which a rare value barely moves
    coefficient: float | None = None  # a text column has the fields below instead
    reference: str = ""
    contrasts: list[Contrast] = field(default_factory=list)
    n_unlisted: int = 0
    n_alike: int = 0  # other values that do not differ from the reference


@dataclass(frozen=True)
class Effects:
    rows: list[Effect]
    count: int
    intercept: float  # with each text column at its reference
    has_intercept: bool
    are_scaled: bool  # or else a size is just a coefficient's


def rank_effects(result: FitResult, terms: Terms, row: int) -> Effects:
    columns, values = row_of(terms.coefficients, row)
    intercept, spec = float(result.intercepts[row, 0]), result.spec
    rows, is_alone = [], np.ones(len(columns), bool)
    # A contrast needs an intercept to take up its reference, and products would blur its meaning.
    if terms.indicators and spec.fit_intercept and spec.polynomial_degree == 1:
        dense = np.zeros(result.n_columns)
        dense[columns] = values
        is_alone = ~np.isin(columns, np.concatenate(list(terms.indicators.values())))
        for name, features in terms.indicators.items():
            shares = None if terms.moments is None else terms.moments[0][features]
            effect, shift = _text_column(result, name, dense[features], shares)
            intercept += shift
            rows += [effect] if effect.contrasts else []
    columns, values = columns[is_alone], values[is_alone]
    count, sizes = len(rows) + len(columns), np.abs(values) * terms.spreads(columns)
    if terms.moments is not None:
        sizes *= _MEAN_DISTANCE
    places = largest(sizes, _LISTED)
    names = terms.names(columns[places].tolist())
    rows += map(Effect, names, sizes[places].tolist(), values[places].tolist())
    rows.sort(key=lambda effect: -effect.size)
    return Effects(
        rows[:_LISTED], count, intercept, has_intercept(spec), are_scaled=terms.moments is not None
    )


def _text_column(
    result: FitResult, name: str, values: Floats, shares: Floats | None
) -> tuple[Effect, float]:
    """With its reference's coefficient. That is the baseline, or else the commonest value."""
    levels = result.labels.coding.levels(name)
    if has_baseline := len(levels) > len(values):
        values = np.append(0, values)
        shares = None if shares is None else np.append(max(1 - shares.sum(), 0), shares)
    reference = 0 if has_baseline or shares is None else int(shares.argmax())
    contrasts = values - values[reference]
    if shares is None:
        size, weights = np.abs(contrasts).max(), np.ones(len(levels))
    else:
        size, weights = shares @ np.abs(contrasts - shares @ contrasts), shares
    differing = np.flatnonzero(contrasts)
    listed = differing[largest((contrasts * weights)[differing], _LISTED_LEVELS)]
    effect = Effect(
        name,
        float(size),
        reference=levels[reference],
        contrasts=[Contrast(levels[place], float(contrasts[place])) for place in listed],
        n_unlisted=len(differing) - len(listed),
        n_alike=len(levels) - len(differing) - 1,
    )
    return effect, float(values[reference])
