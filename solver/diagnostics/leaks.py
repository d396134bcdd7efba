"""Columns that give the target away."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.diagnostics.wording import as_query, listed

# The share of the target's variance that one column must explain.
_OF_A_QUANTITY, _OF_TWO_CLASSES, _EXACT = 0.99, 0.9, 1 - 1e-6
_SUSPECT = 0.1  # a column that splits two classes explains at least this along a line
_LEAST_ROWS = 20
_LEAST_OF_A_CLASS = 5
_MOST_TRIED = 4


def find_leaks(subject: Subject, shares: Floats) -> Iterator[Finding]:
    """`shares` are the squared correlations of the screened features with the target."""
    if subject.n_rows < _LEAST_ROWS or subject.matrix.shape[1] < 2:
        return
    is_binary = subject.has_two_values
    if is_binary and subject.few_values and subject.few_values[1].min() < _LEAST_OF_A_CLASS:
        return
    # Arrays with no names are often simulated, with one strong effect and little noise.
    of_quantity = _EXACT if subject.names is None else _OF_A_QUANTITY
    enough = _OF_TWO_CLASSES if is_binary else of_quantity
    suspects = np.flatnonzero(shares >= (_SUSPECT if is_binary else 0.9 * enough))
    strongest = suspects[np.argsort(-shares[suspects])[:_MOST_TRIED]].tolist()
    found: dict[str, float] = {}
    for place in strongest:
        feature = int(subject.features[place])
        if (name := subject.source(feature)) not in found:
            found[name] = _share_of_column(subject, place, name, 0.9 * enough)
    if names := [name for name, share in found.items() if share >= enough]:
        what = "Column {} explains" if len(names) == 1 else "Columns {} each explain"
        share = min(found[name] for name in names)
        yield _leak(f"{what.format(listed(names))} {share:.1%} of the target alone", names)
    elif subject.names is not None and (subject.model.r_squared or 0) > _OF_A_QUANTITY:
        yield from _formula(subject)


def _leak(opening: str, names: list[str]) -> Finding:
    message = (
        f"{opening}. What is known only with the target, or was computed from it, gives it away, "
        f"and the model is then of no use on new rows. If so, {as_query(drop=','.join(names))} "
        "takes that away."
    )
    return Finding(message, "leak", names)


def _share_of_column(subject: Subject, place: int, name: str, suspect: float) -> float:
    target, feature = subject.target, int(subject.features[place])
    if not subject.has_two_values:
        return _share_of_fit(subject.block([feature]), target)
    if indicators := subject.text_columns.get(name):
        return _share_of_levels(subject, indicators)
    # Among thousands of genes in a few dozen patients, one may well split them.
    is_wide = subject.matrix.shape[1] > subject.n_rows and subject.n_rows < 200
    if is_wide or _share_of_split(subject.screen[:, place], target[subject.rows]) < suspect:
        return 0.0
    return _share_of_split(subject.column(feature), target)


def _share_of_fit(columns: Floats, target: Floats) -> float:
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    scaled = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    residual = target - scaled @ np.linalg.lstsq(scaled, target)[0]
    return 1 - float(residual @ residual) / (float(target @ target) or np.inf)


def _share_of_split(values: Floats, target: Floats) -> float:
    """What the best threshold explains."""
    order = np.argsort(values)
    ranked, centred, rows = values[order], target[order] - target.mean(), len(values)
    below = np.flatnonzero(ranked[1:] > ranked[:-1]) + 1
    between = np.cumsum(centred)[below - 1] ** 2 * rows / (below * (rows - below))
    return float(between.max(initial=0.0)) / (float(centred @ centred) or np.inf)


def _share_of_levels(subject: Subject, indicators: list[int]) -> float:
    """What the means of a text column's values explain. Rare values would fit by chance."""
    if 5 * len(indicators) > subject.n_rows:
        return 0.0
    for rows in (subject.rows, slice(None)):
        block = subject.stored_block(indicators, rows)
        centred = subject.target[rows] - subject.target[rows].mean()
        counts, sums = block.T @ np.ones(len(centred)), block.T @ centred
        # The rows with no indicator have the baseline.
        counts, sums = np.append(counts, len(centred) - counts.sum()), np.append(sums, -sums.sum())
        share = float((sums**2 / counts.clip(1)).sum()) / (float(centred @ centred) or np.inf)
        if share < 0.9 * _OF_TWO_CLASSES:
            break
    return share if counts.min() >= 0 and share <= 1 + 1e-9 else 0.0


def _formula(subject: Subject) -> Iterator[Finding]:
    """A total among its parts. Only a table's target is expected to have noise."""
    model = subject.model
    if model.polynomial_degree > 1 or not subject.features.size:
        return
    at = np.searchsorted(model.indices, subject.features).clip(max=max(model.nnz - 1, 0))
    coef = np.where(model.indices[at] == subject.features, model.values[at], 0.0)
    largest = np.argsort(-np.abs(coef) * subject.screen.std(axis=0))[:_MOST_TRIED].tolist()

    def is_exact(places: list[int]) -> bool:
        return _share_of_fit(subject.screen[:, places], subject.target[subject.rows]) >= _EXACT

    if not is_exact(largest):
        return
    subsets = (
        list(some) for size in range(1, len(largest) + 1) for some in combinations(largest, size)
    )
    features = subject.features[next(some for some in subsets if is_exact(some))]
    if _share_of_fit(subject.block(features), subject.target) >= _EXACT:
        names = list(dict.fromkeys(map(subject.source, sorted(features.tolist()))))
        yield _leak(f"The target is an exact formula of {listed(names)}", names)
