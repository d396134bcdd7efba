"""All monomials of the features up to a degree, in scikit-learn's order.

That order is by degree, then by the features from the left. The constant comes first, and is
there exactly when the degree is above 1 and there is no intercept.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, as_matrix, take_columns


def expanded_size(n_features: int, degree: int, fit_intercept: bool) -> int:
    if degree == 1:
        return n_features
    return math.comb(n_features + degree, degree) - fit_intercept


def expand(A: Any, degree: int, fit_intercept: bool) -> AnyMatrix:
    """The expanded matrix, in Fortran order. Sparse stays sparse."""
    matrix = as_matrix(A)
    if degree == 1:
        return matrix
    # Overflow is reported by the first pass over the result.
    with np.errstate(all="ignore"):
        build = _expand_sparse if sparse.issparse(matrix) else _expand_dense
        return build(matrix, degree, not fit_intercept)


def _expand_dense(matrix: Floats, degree: int, constant: bool) -> Floats:
    n_samples, n_features = matrix.shape
    columns = np.empty((expanded_size(n_features, degree, not constant), n_samples))
    columns[: int(constant)] = 1.0
    features = columns[int(constant) : constant + n_features]
    features[:] = matrix.T
    end = constant + n_features
    for order in range(1, degree):
        # The monomials that use no feature before the ith are the last of their degree.
        previous_end = end
        for feature, count in enumerate(tail_counts(n_features, order).tolist()):
            tail = columns[previous_end - count : previous_end]
            np.multiply(tail, features[feature], out=columns[end : end + count])
            end += count
    return columns.T


def _expand_sparse(matrix: AnyMatrix, degree: int, constant: bool) -> AnyMatrix:
    n_samples, n_features = matrix.shape
    blocks = [matrix]
    for order in range(1, degree):
        parts = []
        for feature, count in enumerate(tail_counts(n_features, order).tolist()):
            part = blocks[-1][:, blocks[-1].shape[1] - count :].copy()
            part.data *= matrix[:, [feature]].toarray()[part.indices, 0]
            part.eliminate_zeros()
            parts.append(part.copy())  # a copy gives back the room of the zeros
        blocks.append(sparse.hstack(parts, format="csc"))
    ones = [sparse.csc_array(np.ones((n_samples, 1)))] if constant else []
    return sparse.hstack(ones + blocks, format="csc")


def expanded_columns(
    matrix: AnyMatrix, degree: int, fit_intercept: bool, indices: Integers
) -> AnyMatrix:
    """Only these columns of the expanded matrix."""
    if degree == 1:
        return matrix[:, indices]
    columns = np.ones((matrix.shape[0], indices.size))
    for features in factors_of(matrix.shape[1], degree, fit_intercept, indices).T:
        columns[:, features >= 0] *= take_columns(matrix, features[features >= 0])
    return columns


def expanded_names(
    names: Sequence[str], degree: int, fit_intercept: bool, indices: ArrayLike
) -> list[str]:
    """Names such as "1", "age" and "age^2*dose", for these columns of the expanded matrix."""
    wanted = np.asarray(indices, dtype=np.int64)
    if degree == 1:
        return [names[index] for index in wanted.tolist()]
    return [
        "*".join(
            names[feature] + (f"^{power}" if power > 1 else "")
            for feature, power in Counter(features).items()
            if feature >= 0
        )
        or "1"
        for features in factors_of(len(names), degree, fit_intercept, wanted).tolist()
    ]


def expanded_index(names: Sequence[str], degree: int, fit_intercept: bool, name: str) -> int:
    """The column with this name; its factors may come in any order. KeyError if there is none."""
    constant = int(degree > 1 and not fit_intercept)
    if name in names:
        return constant + names.index(name)
    if constant and name == "1":
        return 0
    features = sorted(_parse(names, name, degree) or [])
    if not features:
        raise KeyError(name)
    # Count back from the end of this degree, over the monomials that come later.
    end = constant + expanded_size(len(names), len(features), True)
    later = sum(
        math.comb(len(names) - feature - 2 + len(features) - place, len(features) - place)
        for place, feature in enumerate(features)
    )
    return end - 1 - later


def _parse(names: Sequence[str], text: str, most: int) -> list[int] | None:
    """At most `most` factors. Names may themselves hold * or ^, so every split is tried."""
    stars = [at for at, letter in enumerate(text) if letter == "*"]
    for end in [*stars[:64], len(text)]:
        name, power = text[:end], "1"
        if name not in names:
            name, _, power = name.rpartition("^")
        if name in names and power in map(str, range(1, most + 1)):
            rest = [] if end == len(text) else _parse(names, text[end + 1 :], most - int(power))
            if rest is not None:
                return [names.index(name)] * int(power) + rest
    return None


def tail_counts(n_features: int, order: int) -> Integers:
    """For each i, how many monomials of exactly this degree use no feature before the ith."""
    counts = np.ones(n_features, dtype=np.int64)
    for _ in range(order):
        counts = np.cumsum(counts)
    return counts[::-1]


def factors_of(n_features: int, degree: int, fit_intercept: bool, indices: Integers) -> Integers:
    """The features that multiply to each column, a row for each, padded with −1."""
    ends = np.array([math.comb(n_features + order, order) for order in range(degree + 1)])
    ranks = indices + fit_intercept
    orders = np.searchsorted(ends, ranks, side="right")
    later = ends[orders] - 1 - ranks
    factors = np.full((indices.size, degree), -1)
    for order in range(degree, 0, -1):
        rows = np.flatnonzero(orders >= order)
        counts = np.append(0, tail_counts(n_features, order)[::-1])
        passed = np.searchsorted(counts, later[rows], side="right") - 1
        factors[rows, degree - order] = n_features - 1 - passed
        later[rows] -= counts[passed]
    return factors
