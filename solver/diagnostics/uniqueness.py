"""Coefficients that other values would replace with no change to the objective."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.diagnostics.wording import listed
from ssnfit.solver.model.losses.registry import LOSSES

# Any of these may single out one solution.
_RESTRICTIONS = (
    "lower", "upper", "nonnegative", "sum_to", "constraints", "max_nonzeros", "groups",
    "penalty_factors", "l1_matrix", "relax",
)  # fmt: skip
_MOST_COLUMNS = 300
_DEPENDENT = 1e-12  # an eigenvalue of the correlation matrix
_RATIOS = {"logit": "odds ratio", "log": "ratio of rates"}
_CODE = "not_unique"
_BASELINE = (
    "Only the differences between a text column's values have a meaning; `baseline=first` makes "
    "each coefficient such a difference."
)


def question_uniqueness(subject: Subject, shares: Floats) -> Iterator[Finding]:
    """`shares` are the squared correlations of the screened features with the target."""
    model, options = subject.model, subject.options
    if model.l2 or not model.nnz or model.polynomial_degree > 1:
        return
    if any(options.get(name) is not None and options[name] is not False for name in _RESTRICTIONS):
        return
    if not model.l1 and subject.matrix.shape[1] >= subject.n_rows:
        message = (
            "The coefficients are not unique: with no penalty, more of them than rows can fit the "
            "target in countless ways. Give a strength, or `cv`."
        )
        yield Finding(message, _CODE)
        return
    features = _copies(subject, shares) if model.l1 else _dependent(subject)
    if not features:
        return
    names = list(dict.fromkeys(map(subject.source, features)))
    message = (
        f"The coefficients of {listed(names)} are not unique, though the predictions are: those "
        "features and the intercept are linearly dependent."
    )
    message += f" {_BASELINE}" * any(name in subject.text_columns for name in names)
    if any(name not in subject.text_columns for name in names):
        message += " Leave out a column that others determine, or give l2 above 0."
    # The lasso's choice of one copy is harmless. Unpenalized values are read as effects.
    yield Finding(message, _CODE, names, is_notice=bool(model.l1))


def explain_levels(subject: Subject) -> Iterator[Finding]:
    """With no baseline, a coefficient is not the logarithm of a ratio, as it is taken to be."""
    ratios = _RATIOS.get(LOSSES[subject.model.loss].link)
    if ratios is None or not subject.text_columns or subject.model.polynomial_degree > 1:
        return
    used = set(subject.model.indices.tolist())
    names = [
        name
        for name, indicators in subject.text_columns.items()
        if len(used.intersection(indicators)) == len(indicators) > 1
        and _is_complete(subject, indicators, subject.rows)
    ]
    if names:
        message = (
            f"Every value of {listed(names)} has a coefficient, whose exponential is therefore no "
            f"{ratios}. {_BASELINE}"
        )
        yield Finding(message, "no_baseline", names, is_notice=True)


def _copies(subject: Subject, shares: Floats) -> list[int]:
    """Used features with a copy or a mirror image, which has the same correlation."""
    order = np.argsort(shares)
    ranked, features = shares[order], set[int]()
    for at in np.flatnonzero(np.diff(ranked) < 1e-10 * ranked[1:]).tolist():
        pair = subject.features[order[at : at + 2]]
        if any(feature in subject.model.indices for feature in pair.tolist()):
            first, second = subject.block(pair).T
            if not np.ptp(first - second) or not np.ptp(first + second):
                features.update(pair.tolist())
    return sorted(features)


def _dependent(subject: Subject) -> list[int]:
    count = subject.matrix.shape[1]
    if count > _MOST_COLUMNS:
        return [each[0] for each in subject.text_columns.values() if _is_complete(subject, each)]
    # Columns that are independent on some rows are so on all.
    for step in dict.fromkeys([max(1, subject.n_rows // (4 * count + 20)), 1]):
        gram = _centred_gram(subject, slice(None, None, step))
        norms = np.sqrt(gram.diagonal().clip(0))
        varies = norms > 0
        correlation = gram[np.ix_(varies, varies)] / np.outer(norms[varies], norms[varies])
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(correlation - _DEPENDENT * np.eye(len(correlation)))
            if varies.all():
                return []
    values, vectors = np.linalg.eigh(correlation)
    is_dependent = ~varies
    is_dependent[varies] = (vectors[:, values <= _DEPENDENT] ** 2).sum(axis=1) > 1e-8
    return [int(feature) for feature in np.flatnonzero(is_dependent)]


def _centred_gram(subject: Subject, rows: slice) -> Floats:
    block = subject.matrix[rows] if rows.step > 1 else subject.matrix
    if sparse.issparse(block):
        sums = np.asarray(block.sum(axis=0)).ravel()
        return np.asarray((block.T @ block).toarray() - np.outer(sums, sums) / block.shape[0])
    # Less the first row, a constant column is exactly 0 and little is lost in centring.
    gram, sums = np.zeros((block.shape[1],) * 2), np.zeros(block.shape[1])
    for start in range(0, block.shape[0], 8192):
        part = np.subtract(block[start : start + 8192], block[:1], dtype=np.float64)
        gram, sums = gram + part.T @ part, sums + part.sum(axis=0)
    return np.asarray(gram - np.outer(sums, sums) / block.shape[0])


def _is_complete(subject: Subject, indicators: list[int], rows: slice = slice(None)) -> bool:
    return bool((np.asarray(subject.stored_block(indicators, rows).sum(axis=1)) == 1).all())
