"""Finds the columns by which a file of targets is joined to a file of features."""

from collections.abc import Iterable
from itertools import islice

from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.columns import loosely
from ssnfit.app.readers.options import RowNames
from ssnfit.app.readers.row_names import could_name_rows, naming_columns, read_row_names
from ssnfit.app.readers.table import Table
from ssnfit.solver.diagnostics.columns import ID_NAME

_MOST_TRIED = 20  # columns of each file


def key_columns(
    features: Table | Arrays, table: Table, in_use: list[int]
) -> tuple[list[int], list[int]]:
    """The columns of row names in each file. A column that both have is the best evidence."""
    own = own_names(features)
    if table.n_columns == 1:
        return own, []
    free = [column for column in range(table.n_columns) if column not in in_use]
    found = [column for column in naming_columns(table, in_use) if column in free]
    if isinstance(features, Arrays):
        return own, found
    if shared := _of_one_name(features, table, free):
        return shared
    if shared := _of_like_text(features, own, table, free):
        return shared
    if found or 0 not in free or not could_name_rows(table, 0):
        return own, found
    # Plain numbers do not look like names, but the other file may know them.
    known = _key_set(features, own) & _key_set(table, [0])
    return own, [0] if 2 * len(known) > table.n_rows else []


def own_names(features: Table | Arrays) -> list[int]:
    return naming_columns(features) if isinstance(features, Table) else []


def _of_one_name(
    features: Table, table: Table, free: list[int]
) -> tuple[list[int], list[int]] | None:
    if not (features.names and table.names):
        return None
    for theirs in free:
        name = table.names[theirs]
        is_key = theirs == 0 or theirs in table.text_columns or ID_NAME.fullmatch(name)
        for ours in features.columns.named(name) if name and is_key else ():
            if could_name_rows(features, ours):
                return [ours], [theirs]
    return None


def _of_like_text(
    features: Table, own: list[int], table: Table, free: list[int]
) -> tuple[list[int], list[int]] | None:
    """The two columns that share the most names, wherever they stand and whatever they are called.

    A sheet of samples seldom has the accession first, and R puts a row counter before everything.
    """
    distinct = (j for j in sorted(features.text_columns) if could_name_rows(features, j))
    ours = [own, *_each_alone(distinct)]
    theirs = _each_alone(j for j in free if j in table.text_columns)
    if len(table.index) > 1:
        theirs.insert(0, table.index)
    offered = [(columns, _key_set(table, columns)) for columns in theirs]
    best, most = None, min(features.n_rows, table.n_rows) // 2
    for columns in ours:
        wanted = _key_set(features, columns)
        for other, names in offered:
            if (count := len(wanted & names)) > most:
                best, most = (columns, other), count
    return best


def _each_alone(columns: Iterable[int]) -> list[list[int]]:
    return [[column] for column in islice(columns, _MOST_TRIED)]


def _key_set(table: Table, columns: list[int]) -> set[str]:
    names = read_row_names(table, columns)
    return set(keys(names)) if names else set()


def with_default_index(
    features: Table, wanted: RowNames | None, table: Table, offered: RowNames | None
) -> tuple[RowNames | None, RowNames | None]:
    """pandas' default index labels its rows if the other file's index has been moved about."""
    for plain, names, other, others in [
        (table, offered, features, wanted),
        (features, wanted, table, offered),
    ]:
        is_indexed = others and (other.index or other.row_names)
        if others and is_indexed and plain.has_default_index and not names:
            numbers = RowNames("", range(plain.n_rows))
            if set(keys(others)) <= set(keys(numbers)) and keys(others) != keys(numbers):
                features.warnings.append(
                    "One file has pandas' default index, and the rows were joined by those labels. "
                    "To join them by position, save both files with index=False."
                )
                return (wanted, numbers) if plain is table else (numbers, offered)
    return wanted, offered


def keys(names: RowNames) -> list[str]:
    """A name that is a number may be written 7 in one file and 7.0 in the other."""
    texts = map(str, names.values)
    return [loosely(text) if text[-1:] == "0" and text[:1].isdigit() else text for text in texts]


def merely_count(wanted: RowNames, offered: RowNames) -> bool:
    """R counts rows from 1 and pandas from 0. Joining by such names would shift every row."""
    count = len(wanted.values)

    def is_counter(names: RowNames) -> bool:
        counters = ([str(start + row) for row in range(count)] for start in (0, 1))
        return not names.label and keys(names) in counters

    return (
        len(offered.values) == count
        and set(keys(wanted)) != set(keys(offered))
        and (is_counter(wanted) or is_counter(offered))
    )
