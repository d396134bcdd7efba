"""Matches a file of targets to a file of features: by row name, or else by position."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ssnfit.app.readers import faults
from ssnfit.app.readers.arrays import Arrays, own_outcome, require_rows
from ssnfit.app.readers.decisions import Doubt, refusal, suggested_choices
from ssnfit.app.readers.errors import ReadError, counted, quote, quote_some
from ssnfit.app.readers.expected import USUAL_TARGETS
from ssnfit.app.readers.gaps import Gap
from ssnfit.app.readers.join_keys import (
    key_columns,
    keys,
    merely_count,
    own_names,
    with_default_index,
)
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.observations import unit_warning
from ssnfit.app.readers.options import ROW_ROLES, TEXT_ROLES, ReadOptions, RowNames
from ssnfit.app.readers.outcome import Outcome, read_outcome
from ssnfit.app.readers.roles import (
    ask_for_target,
    find_row_roles,
    find_targets,
    unnamed_columns,
)
from ssnfit.app.readers.row_names import naming_columns, read_row_names
from ssnfit.app.readers.table import Table
from ssnfit.app.readers.transposition import transposed_table
from ssnfit.store.dataset import Floats, Matrix

# What R and pandas call columns without names. Two files may share these by chance.
_MADE_UP_NAME = re.compile(r"x|V?[0-9]+")


def has_counted_header(targets: Table | Arrays, n_samples: int) -> bool:
    """Whether the targets have one row too many, and it numbers their columns from 0."""
    return (
        isinstance(targets, Table)
        and targets.reading.header is False
        and targets.n_rows == n_samples + 1
        and all(targets.cell(0, column) == str(column) for column in range(targets.n_columns))
    )


def has_word_header(targets: Table | Arrays, n_samples: int) -> bool:
    """Whether the targets have one row too many, and it is a name such as y above y and n."""
    return (
        isinstance(targets, Table)
        and targets.reading.header is False
        and targets.n_rows == n_samples + 1
        and targets.cell(0, targets.n_columns - 1).lower() in USUAL_TARGETS
    )


def join(
    features: Table | Arrays, targets: Table | Arrays, options: ReadOptions, limits: ReadLimits
) -> Outcome:
    """The outcome of each row of `features`, which is told how it was joined."""
    features.reading.joined_by = "position"
    features.warnings += [f"In `y`: {warning}" for warning in targets.warnings]
    if isinstance(features, Arrays) and features.y is not None:
        features.warnings.append("The file's own target was replaced by the second file's.")
    if isinstance(targets, Arrays):
        return _from_arrays(features, targets, options, limits)
    if targets.n_rows == 1 < features.n_rows and targets.text_columns <= {0}:
        targets = transposed_table(targets, ReadOptions(header=True), limits)
    return _from_table(features, targets, options, limits)


def _shape(features: Table | Arrays) -> tuple[int, int]:
    if isinstance(features, Arrays):
        return features.n_rows, features.X.shape[1]
    return features.n_rows, features.n_columns - len(naming_columns(features))


def _from_arrays(
    features: Table | Arrays, targets: Arrays, options: ReadOptions, limits: ReadLimits
) -> Outcome:
    y: Matrix = targets.X if targets.y is None else targets.y
    if sparse.issparse(y):
        limits.check_dense(*y.shape)
        y = y.toarray()
    if y.ndim == 2 and len(y) != features.n_rows and (len(y) == 1 or options.transpose):
        y = y.T
    require_rows(_shape(features), "y", len(y) if y.ndim else 0)
    y = np.asfortranarray(y.reshape(len(y), -1))
    names_target = [name.lower() for name in options.target] not in ([], ["y"])
    if names_target or any(getattr(options, role) for role in ROW_ROLES):
        table = Arrays(y, targets.reading, feature_names=targets.target_names).as_table()
        outcome = _from_table(features, table, options, limits)
        return replace(outcome, classes=targets.coding.classes)
    _leave_out_names(features, own_names(features))
    return own_outcome(replace(targets, X=y, y=y))


def _from_table(
    features: Table | Arrays, table: Table, options: ReadOptions, limits: ReadLimits
) -> Outcome:
    chosen = find_targets(table, options)
    per_row = find_row_roles(table, options)
    in_use = chosen + [column for role, column in per_row.items() if role not in TEXT_ROLES]
    ours, theirs = key_columns(features, table, in_use)
    if not chosen:
        index, empty = unnamed_columns(table)
        left_out = {*theirs, *per_row.values(), *empty, *(index if theirs else ())}
        chosen = [column for column in range(table.n_columns) if column not in left_out]
        if len(chosen) != 1:
            raise ask_for_target(table)
    place = table.place
    table.place = lambda row: f"{place(row)} of `y`"
    outcome = read_outcome(table, chosen, per_row, limits)
    features.warnings += unit_warning(table, in_use)
    outcome = replace(
        outcome, doubts=faults.ambiguous_marks(table, chosen + in_use) + outcome.doubts
    )
    wanted = None
    if isinstance(features, Table):
        _refuse_leak(features, outcome, options)
        wanted = read_row_names(features, ours)
    offered = read_row_names(table, theirs)
    if isinstance(features, Table):
        wanted, offered = with_default_index(features, wanted, table, offered)
    if wanted and offered and not merely_count(wanted, offered):
        assert isinstance(features, Table)
        _refuse_unrelated(features, wanted, offered, options)
        features.index = list(dict.fromkeys(features.index + ours))
        features.reading.joined_by = "name"
        return by_name(outcome, wanted, offered, features.warnings)
    require_rows(_shape(features), "y", table.n_rows, _advise_on_header(features, table))
    _leave_out_names(features, ours)
    if wanted or offered:
        features.warnings.append("The two files share no row names, and were joined by position.")
    return outcome


def _advise_on_header(features: Table | Arrays, targets: Table) -> str:
    if features.reading.header is not False or features.n_rows < targets.n_rows:
        return ""
    return " No header was found in the features; if they have one, set `header=true`."


def _leave_out_names(features: Table | Arrays, columns: list[int]) -> None:
    """Names that are text can be nothing else. Numbers stay, as they would in a single file."""
    if isinstance(features, Table) and not features.index and features.n_rows > 2:
        features.index = [column for column in columns if column in features.text_columns]


def _refuse_leak(features: Table, outcome: Outcome, options: ReadOptions) -> None:
    if not (features.names and outcome.has_names):
        return
    dropped = features.columns.select(options.drop, "drop", features.reading.dropped_columns)
    for name, y in zip(outcome.targets, outcome.y.reshape(len(outcome.y), -1).T, strict=True):
        twins = set(features.columns.named(name)) - set(dropped)
        if _MADE_UP_NAME.fullmatch(name):
            twins = {j for j in twins if _same_values(features.numbers[:, j], y)}
        if twins:
            raise ReadError(
                f"Both files have a column {quote(name)}, so the target would be a feature too. "
                "Leave it out of the features with `drop`.",
                "drop",
            )


def _same_values(first: Floats, second: Floats) -> bool:
    return np.array_equal(np.sort(first), np.sort(second), equal_nan=True)


def _refuse_unrelated(
    features: Table, wanted: RowNames, offered: RowNames, options: ReadOptions
) -> None:
    ours, theirs = keys(wanted), keys(offered)
    across = keys(RowNames("", features.labels()))
    if len(set(theirs).intersection(across)) > len(set(theirs).intersection(ours)):
        message = "The rows of `y` are named like the columns of the features, not like their rows."
        choices = suggested_choices("transpose", str(not options.transpose).lower())
        raise refusal([Doubt([], "samples in columns", lambda: message, choices)], options)
    if set(ours).isdisjoint(theirs):
        raise ReadError(
            f"The two files have no row name in common: the features have {quote_some(ours, 3)}, "
            f"and `y` has {quote_some(theirs, 3)}. Make them agree or, if the rows are in the same "
            "order, remove the names from `y`."
        )


def by_name(outcome: Outcome, wanted: RowNames, offered: RowNames, warnings: list[str]) -> Outcome:
    ours, theirs = keys(wanted), keys(offered)
    for name, times in Counter(theirs).most_common(1):
        if times > 1:
            raise ReadError(f"`y` has {times} rows named {quote(name)}. Keep one of them.")
    position = {name: row for row, name in enumerate(theirs)}
    source = np.array([position.get(name, -1) for name in ours])
    if unused := sorted(set(theirs) - set(ours), key=position.__getitem__):
        warnings.append(
            f"Left out {counted(len(unused), 'row')} of `y` that the features lack: "
            f"{quote_some(unused)}."
        )

    def moved(values: Floats) -> Floats:
        taken: Floats = values[source]
        taken[source < 0] = np.nan
        return taken

    def describe(gap: Gap | None, row: int) -> str:
        if gap is None or source[row] < 0:
            return f"`y` has no row named {quote(ours[row])}."
        return gap.describe(int(source[row]))

    own = {gap.column: gap for gap in outcome.gaps}
    gaps = []
    for name in dict.fromkeys([outcome.targets[0], *own]):
        is_gap = (source < 0) | np.isin(source, own[name].rows if name in own else [])
        if is_gap.any():
            gaps.append(Gap(name, np.flatnonzero(is_gap), partial(describe, own.get(name))))
    return replace(
        outcome,
        y=moved(outcome.y),
        per_row={role: moved(values) for role, values in outcome.per_row.items()},
        place=lambda row: outcome.place(int(source[row])),
        gaps=gaps,
    )
