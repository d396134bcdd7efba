"""The offset and the exposure of rows to predict, which a model that was fitted with them needs."""

from collections.abc import Mapping

import numpy as np

from ssnfit.app.readers import faults
from ssnfit.app.readers.amounts import read_amounts
from ssnfit.app.readers.decisions import refusal
from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Model, ReadOptions
from ssnfit.app.readers.outcome import whole_offset
from ssnfit.app.readers.roles import find_column
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table, row_place
from ssnfit.store.dataset import Floats

OFFSET_ROLES = ("offset", "exposure")


def with_offset_columns(table: Table, model: Model, options: ReadOptions) -> ReadOptions:
    """The options, with each role set if the table has a column of the fitted name."""
    found = {
        role: name
        for role in OFFSET_ROLES
        if (name := getattr(model.coding, role)) is not None
        and getattr(options, role) is None
        and role not in table.beside
        and table.names
        and table.columns.named(name)
    }
    return options.model_copy(update=found)


def offset_columns(
    table: Table, options: ReadOptions, limits: ReadLimits, units: Mapping[str, str]
) -> dict[str, Floats]:
    per_row = dict(table.beside)
    for role in OFFSET_ROLES:
        if (column := find_column(table, getattr(options, role), role)) is None:
            continue
        if column in table.text_columns and (unit := units.get(table.label(column))):
            read_amounts(table, column, unit)
        survey = Survey(table, limits)
        survey.numbers([column], f"An {role} must be one.", may_be_empty=True)
        if doubts := faults.ambiguous_marks(table, [column]) + survey.doubts:
            raise refusal(doubts, options)
        for gap in survey.gaps:
            raise ReadError(f"{gap.describe(int(gap.rows[0]))} An {role} is never filled in.")
        per_row[role] = table.numbers[:, column].copy()
    return per_row


def read_offset(
    per_row: Mapping[str, Floats], n_rows: int, model: Model, warnings: list[str]
) -> Floats | None:
    """All that is added to the linear predictor."""
    used = {}
    for role in OFFSET_ROLES:
        if (name := getattr(model.coding, role)) is not None:
            used[role] = _checked(role, name, per_row.get(role), n_rows)
        elif role in per_row:
            warnings.append(f"`{role}` was not used: the model was fitted without one.")
    return whole_offset(used, row_place)


def _checked(role: str, name: str, values: Floats | None, n_rows: int) -> Floats:
    if values is None:
        raise ReadError(
            f"The model was fitted with the {role} {quote(name)}, which the new rows lack. Give "
            f"them a column of that name, or name another in `{role}`. Beside an array X, it is "
            f"the array {role}.",
            role,
        )
    if values.shape != (n_rows,):
        raise ReadError(
            f"`{role}` has shape {list(values.shape)}. It must have one number for each of the "
            f"{n_rows:,} rows."
        )
    if not (is_finite := np.isfinite(values)).all():
        place = row_place(int(is_finite.argmin()))
        raise ReadError(f"`{role}` is missing or infinite in {place}, and is never filled in.")
    return values
