"""From a table to a dataset."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from ssnfit.app.readers import faults
from ssnfit.app.readers.arrays import with_arrays
from ssnfit.app.readers.baselines import choose_baselines
from ssnfit.app.readers.categories import Categories
from ssnfit.app.readers.decisions import Doubt, refusal
from ssnfit.app.readers.design import build_matrix
from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.gaps import fill_gaps, plan_gaps
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.observations import is_identifier, observe
from ssnfit.app.readers.options import TEXT_ROLES, ReadOptions, ReadResult
from ssnfit.app.readers.outcome import Outcome, read_outcome
from ssnfit.app.readers.roles import Roles, ask_for_target, assign_roles, find_targets
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table
from ssnfit.solver.diagnostics.columns import ID_NAME
from ssnfit.store.dataset import Coding, indicator_name


def table_to_dataset(
    table: Table,
    options: ReadOptions,
    limits: ReadLimits,
    joined: Outcome | None = None,
    own: ReadOptions | None = None,
) -> ReadResult:
    """With a second file, `joined` is what it gave, and `own` the options for this one."""
    roles = assign_roles(table, own or options, [] if joined else find_targets(table, options))
    declared = {*roles.categorical, *table.nominal.intersection(roles.features)}
    declared |= {column for role, column in roles.per_row.items() if role in TEXT_ROLES}
    chosen = [*roles.targets, *roles.per_row.values(), *roles.features]
    undeclared = [column for column in chosen if column not in declared]
    faults.refuse_stray_row(table, undeclared)
    outcome = read_outcome(table, roles.targets, roles.per_row, limits)
    outcome = joined.along_with(outcome) if joined else outcome
    beside = {role: values for role, values in table.beside.items() if role not in roles.per_row}
    outcome = with_arrays(outcome, beside, table.numbers.shape)
    survey = Survey(table, limits)
    survey.features(roles.features, roles.categorical)
    plan = plan_gaps(survey.gaps, outcome.gaps, table.n_rows, options)
    doubts = [
        *faults.ambiguous_marks(table, undeclared),
        *plan.doubts,
        *outcome.doubts,
        *faults.repeated_names(table, roles.targets + roles.features),
        *survey.doubts,
    ]
    if doubts or not outcome.targets:
        lead = None if outcome.targets else ask_for_target(table)
        doubts += _counters(table, roles, survey)
        raise refusal(doubts, options, lead, also=outcome.needs_of_fit)

    warnings = [*table.warnings, *observe(table, roles, survey.categories), *plan.warnings]
    categories = {column: found.filled() for column, found in survey.categories.items()}
    if plan.rows is not None:
        categories = {column: found.keep(plan.rows) for column, found in categories.items()}
    values = {table.label(column): found.levels for column, found in categories.items()}
    baselines = choose_baselines(table, categories, options.baseline)
    for column, level in baselines.items():
        others = [each for each in categories[column].levels if each != level]
        categories[column] = categories[column].recode(others)
    names = _feature_names(table, roles.features, categories)
    left_out = set() if table.names else set(range(table.n_columns)).difference(roles.features)
    shared: dict[str, Any] = {
        "baselines": {table.label(column): level for column, level in baselines.items()},
        "units": {table.label(column): unit for column, unit in table.units.items()},
        "left_out": sorted(left_out),
    }
    levels = {table.label(column): found.levels for column, found in categories.items()}
    X = build_matrix(table, roles.features, categories, plan.rows, limits)
    X = fill_gaps(X) if plan.filled else X
    coding = Coding(categories=levels, **plan.coding(options), **shared)
    dataset = outcome.dataset(X, names, coding, plan.rows)
    facts = {
        "row_names": bool(roles.row_names) or table.reading.row_names,
        "dropped_columns": table.reading.dropped_columns + list(map(table.label, roles.dropped)),
        "dropped_rows": table.n_rows - dataset.n_samples,
        "filled": plan.filled,
        "categorical": values,
    }
    reading = table.reading.model_copy(update=outcome.facts | shared | facts)
    return ReadResult(dataset, reading, warnings)


def _counters(table: Table, roles: Roles, survey: Survey) -> list[Doubt]:
    """Only those that are named as such, since a column that merely rises may be a dose."""
    in_doubt = {name for doubt in survey.doubts for name in doubt.columns}
    free = [column for column in roles.features if table.label(column) not in in_doubt]
    found = [
        column
        for column in free
        if column not in survey.categories
        and ID_NAME.fullmatch(table.label(column))
        and is_identifier(table, column)
    ]
    return [faults.counts_rows(table, column) for column in found if len(found) < len(free)]


def _feature_names(
    table: Table, features: list[int], categories: Mapping[int, Categories]
) -> list[str] | None:
    if table.names is None and not categories:
        return None
    names = []
    for column in features:
        label = table.label(column)
        if column in categories:
            names += [indicator_name(label, level) for level in categories[column].levels]
        else:
            names.append(label)
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise ReadError(
            f"{count} columns are named {quote(name)}, indicators included. Rename or `drop` one.",
            "drop",
        )
    return names
