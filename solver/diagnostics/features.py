"""Codes for missing, identifiers and rare values among the columns of a fit."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics import columns
from ssnfit.solver.diagnostics.subject import Subject


def find_missing_codes(subject: Subject) -> Iterator[Finding]:
    screen, target = subject.screen, subject.target
    lowest = np.append(screen.min(axis=0), target.min())
    highest = np.append(screen.max(axis=0), target.max())
    for place in columns.may_hold_code(lowest, highest).tolist():
        if place == len(subject.features):
            found = columns.missing_code(subject.target_name, target)
        else:
            feature = int(subject.features[place])
            found = columns.missing_code(subject.name(feature), subject.column(feature))
        if found:
            yield found


def find_identifiers(subject: Subject) -> Iterator[Finding]:
    """Only those that the model uses. An unnamed counter is as likely the time of a signal."""
    if subject.names is None:
        return
    screen, model = subject.screen, subject.model
    first_rows = screen[:8]
    is_whole = (first_rows == np.round(first_rows)).all(axis=0)
    is_spread = screen.max(axis=0) - screen.min(axis=0) >= len(screen) - 1
    for place in np.flatnonzero(is_whole & is_spread).tolist():
        feature, name = int(subject.features[place]), subject.name(subject.features[place])
        is_used = model.polynomial_degree > 1 or feature in model.indices
        may_be = columns.has_name_of_identifier(name) or (np.diff(screen[:, place]) > 0).all()
        if (
            is_used
            and may_be
            and columns.is_identifier(name, subject.column(feature), feature == 0)
        ):
            yield columns.identifier(name)


def find_rare_levels(subject: Subject) -> Iterator[Finding]:
    matrix = subject.matrix
    for name, indicators in subject.text_columns.items():
        if len(indicators) < columns.MANY_RARE:
            continue
        if sparse.issparse(matrix) and matrix.format == "csc":
            counts = np.diff(matrix.indptr)[indicators]
        else:
            counts = np.asarray((matrix[:, indicators] != 0).sum(axis=0)).ravel()
        if found := columns.rare_levels(name, counts):
            yield found
