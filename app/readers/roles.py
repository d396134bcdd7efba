"""Which columns are the targets, the weights, the offset and the features."""

import re
from dataclasses import dataclass

import numpy as np

from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.expected import USUAL_TARGETS
from ssnfit.app.readers.options import ROW_ROLES, ReadOptions
from ssnfit.app.readers.table import Table

# What R, pandas and readr call a column that had no name.
_NO_NAME = re.compile(r"|Unnamed: 0|\.\.\.1")


@dataclass(frozen=True)
class Roles:
    targets: list[int]
    per_row: dict[str, int]  # by role, such as "weights"
    features: list[int]
    categorical: set[int]
    dropped: list[int]
    row_names: list[int]


def assign_roles(table: Table, options: ReadOptions, targets: list[int]) -> Roles:
    per_row = find_row_roles(table, options)
    outputs = [*targets, *per_row.values()]
    gone = table.reading.dropped_columns  # before the table was transposed
    dropped = table.columns.select(options.drop, "drop", except_for=gone)
    categorical = table.columns.select(options.categorical, "categorical")
    # A column that only sets the folds is as good as dropped, so both may be said of it.
    dropped = [column for column in dropped if column != per_row.get("fold_column")]
    alone = {role: [column] for role, column in per_row.items()}
    _refuse_overlap(table, target=targets, **alone, drop=dropped, categorical=categorical)

    index, empty = unnamed_columns(table)
    row_names = [column for column in index if column not in {*outputs, *categorical}]
    taken = {*outputs, *dropped, *empty, *row_names}
    features = [column for column in range(table.n_columns) if column not in taken]
    if not features:
        advice = " If it has more, set `delimiter`." if table.reading.delimiter else ""
        raise ReadError(
            f"No feature is left: the table's columns are {quote_some(table.labels())}.{advice}",
            "delimiter" if advice else None,
        )
    return Roles(targets, per_row, features, set(categorical), dropped, row_names)


def find_row_roles(table: Table, options: ReadOptions) -> dict[str, int]:
    found = {role: find_column(table, getattr(options, role), role) for role in ROW_ROLES}
    return {role: column for role, column in found.items() if column is not None}


def unnamed_columns(table: Table) -> tuple[list[int], set[int]]:
    """The columns of row names, and the columns with neither name nor content."""
    names = table.names or [""] * table.n_columns
    has_content = table.text_columns | set(table.unreadable)
    empty = {
        column
        for column in np.flatnonzero(np.isnan(table.numbers[0])).tolist()
        if not names[column]
        and column not in has_content
        and np.isnan(table.numbers[:, column]).all()
        and not any(map(str.strip, table.distinct(column)[0].to_pylist()))
    }
    first = next((column for column in range(table.n_columns) if column not in empty), 0)
    is_unnamed = table.names and not table.row_names and _NO_NAME.fullmatch(names[first])
    return list(dict.fromkeys([first] * bool(is_unnamed) + table.index)), empty


def find_targets(table: Table, options: ReadOptions) -> list[int]:
    """Empty if the options name none, and no one column has a usual name."""
    if options.target in (["last"], ["-1"]) and not table.columns.named("last"):
        # pandas shows its index first but stores it last, and a separator may end every line.
        unseen = {*table.index, *unnamed_columns(table)[1]}
        return [column for column in range(table.n_columns) if column not in unseen][-1:]
    if options.target:
        try:
            return table.columns.select(options.target, "target")
        except ReadError as error:
            if options.transpose or not _names_rows(table, options.target):
                raise
            hint = " It names a row: if the samples are in columns, set `transpose=true`."
            raise ReadError(f"{error}{hint}", error.parameter, error.columns) from None
    usual = [column for name in USUAL_TARGETS for column in table.columns.named(name)]
    return usual if len(usual) == 1 else []


def _names_rows(table: Table, names: list[str]) -> bool:
    return 0 in table.text_columns and set(names) <= set(table.distinct(0)[0].to_pylist())


def find_column(table: Table, reference: str | None, parameter: str) -> int | None:
    found = table.columns.select([] if reference is None else [reference], parameter)
    if len(found) > 1:
        raise ReadError(f"`{parameter}` must name one column.", parameter, table.labels())
    return next(iter(found), None)


def ask_for_target(table: Table) -> ReadError:
    advice = f"one of {quote_some(table.labels())}"
    if not table.names:
        advice = f"a position from 1 to {table.n_columns}, or to `last`"
    if table.reading.header is False and not table.reading.transposed:
        advice += (
            ". No header was found; if there is one, set `header=true`, and `skip_rows` to the "
            "number of lines above it"
        )
    sheet = f" of `sheet` {quote(table.reading.sheet)}" if table.reading.sheet else ""
    return ReadError(
        f"Which column{sheet} is to be predicted? Set `target` to {advice}.",
        "target",
        table.labels(),
    )


def _refuse_overlap(table: Table, **chosen: list[int]) -> None:
    role: dict[int, str] = {}
    for parameter, columns in chosen.items():
        for column in columns:
            if role.setdefault(column, parameter) != parameter:
                raise ReadError(
                    f"Column {quote(table.label(column))} is in both `{role[column]}` and "
                    f"`{parameter}`. Choose one.",
                    parameter,
                )
