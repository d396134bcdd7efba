"""Warnings about a table: what is allowed but is more often a mistake."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ssnfit.app.readers.categories import Categories, bare_spelling
from ssnfit.app.readers.errors import quote, quote_some
from ssnfit.app.readers.faults import SUMMARY
from ssnfit.app.readers.roles import Roles
from ssnfit.app.readers.table import Table
from ssnfit.solver.diagnostics import columns as checks
from ssnfit.solver.diagnostics.wording import as_query

_MOST = 20
# Of the marks that are missing among numbers, those that are seldom a real value among text.
_DOUBTFUL_LEVELS = {"?", ".", "n.a.", "na", "NAN"}


def observe(table: Table, roles: Roles, categories: Mapping[int, Categories]) -> list[str]:
    numeric = [column for column in roles.features if column not in categories]
    notes = list(_missing_codes(table, numeric + roles.targets))
    for column in roles.row_names:
        if column not in table.index or (table.names and not table.names[column]):
            notes.append("The first column has no name and was left out as row names.")
        elif column not in roles.dropped:
            notes.append(f"Column {quote(table.label(column))} was left out as row names.")
    notes += unit_warning(table, [*numeric, *roles.targets, *roles.per_row.values()])
    notes += accounting_warning(table, numeric + roles.targets)
    marked: dict[str, list[str]] = {}
    for column in roles.features:
        name = table.label(column)
        if column in categories:
            notes += _about_levels(name, categories[column])
            if column not in roles.categorical:
                for mark in sorted(_DOUBTFUL_LEVELS.intersection(categories[column].levels)):
                    marked.setdefault(mark, []).append(name)
        elif is_identifier(table, column):
            notes.append(checks.identifier(name))
        elif column in table.padded:
            notes.append(
                f"Column {quote(name)} has numbers with a leading zero. If they are codes, set "
                f"{as_query(categorical=table.columns.reference(column))}."
            )
        elif table.names and not table.names[column]:
            notes.append(f"Column {column + 1} has no name and is called {quote(name)}.")
    notes += [
        f"Column {quote_some(names)} has {quote(mark)}, which was read as a category. If it means "
        f"a missing value, set {as_query(na_values=mark, missing='fill')}."
        for mark, names in marked.items()
    ]
    for column in sorted(table.text_columns)[:3]:
        if SUMMARY.fullmatch(last := table.cell(table.n_rows - 1, column)):
            notes.append(f"The last row is labelled {quote(last)} and was read as data.")
    if table.reading.transposed and SUMMARY.fullmatch(last := table.label(roles.features[-1])):
        notes.append(f"The last row is labelled {quote(last)} and was read as a feature.")
    return notes[:_MOST]


def is_identifier(table: Table, column: int) -> bool:
    return checks.is_identifier(table.label(column), table.numbers[:, column], column == 0)


def unit_warning(table: Table, columns: Sequence[int]) -> list[str]:
    found = [f"{quote(table.label(j))} ({table.units[j]})" for j in columns if j in table.units]
    more = f" and {len(found) - _MOST:,} more" * (len(found) > _MOST)
    percent = " So 7% is 7." * any(table.units.get(column) == "%" for column in columns)
    listed = ", ".join(found[:_MOST]) + more
    return [f"Read {listed} as numbers, without the symbol or unit.{percent}"] if found else []


def accounting_warning(table: Table, columns: Sequence[int]) -> list[str]:
    names = [table.label(column) for column in columns if column in table.accounting]
    warning = f"Numbers in brackets or before a minus were read as negative in {quote_some(names)}."
    return [warning] if names else []


def _missing_codes(table: Table, columns: list[int]) -> Iterator[str]:
    numbers = table.numbers
    suspects = checks.may_hold_code(np.fmin.reduce(numbers), np.fmax.reduce(numbers))
    for column in np.intersect1d(suspects, columns).tolist():
        if found := checks.missing_code(table.label(column), numbers[:, column]):
            yield found


def _about_levels(name: str, found: Categories) -> Iterator[str]:
    spellings: dict[str, list[str]] = {}
    for level in found.levels:
        spellings.setdefault(bare_spelling(level), []).append(level)
    if alike := next((same for same in spellings.values() if len(same) > 1), None):
        yield (
            f"Column {quote(name)} has values that differ only in letter case, accents, spacing or "
            f"punctuation, such as {quote_some(alike)}. Each is a category of its own."
        )
    if rare := checks.rare_levels(name, np.bincount(found.codes[found.codes >= 0])):
        yield rare
