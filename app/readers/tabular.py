"""From a table to a dataset."""

from collections import Counter
from collections.abc import Mapping

from ssnfit.app.readers import faults
from ssnfit.app.readers.categories import Categories
from ssnfit.app.readers.decisions import refusal
from ssnfit.app.readers.design import build_matrix
from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.gaps import fill_gaps, plan_gaps
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.observations import observe
from ssnfit.app.readers.options import ReadOptions, ReadResult
from ssnfit.app.readers.outcome import Outcome, read_outcome
from ssnfit.app.readers.roles import ask_for_target, assign_roles, find_targets, listed
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table
from ssnfit.store.dataset import Coding, indicator_name


def table_to_dataset(
    table: Table, options: ReadOptions, limits: ReadLimits, outcome: Outcome | None = None
) -> ReadResult:
    """`outcome` is given if the targets, weights and offset came from another file."""
    if table.offset is not None:
        raise ReadError(
            "Options that choose columns of `X` exclude an array offset beside it. Make the offset "
            "a column too, and name it in `offset`."
        )
    if outcome is None:
        roles = assign_roles(table, options, find_targets(table, options))
    else:
        own = options.model_copy(update={"weights": None, "offset": None})
        roles = assign_roles(table, own, [])
    outputs = roles.targets + listed(roles.weights, roles.offset)
    undeclared = outputs + [column for column in roles.features if column not in roles.categorical]
    faults.refuse_stray_row(table, undeclared)
    outcome = outcome or read_outcome(table, roles.targets, roles.weights, roles.offset, limits)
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
    if not outcome.targets:
        raise refusal(doubts, options, lead=ask_for_target(table))
    if doubts:
        raise refusal(doubts, options)

    warnings = [*table.warnings, *observe(table, roles, survey.categories), *plan.warnings]
    categories = {column: found.filled() for column, found in survey.categories.items()}
    if plan.rows is not None:
        categories = {column: found.keep(plan.rows) for column, found in categories.items()}
    levels = {table.label(column): found.levels for column, found in categories.items()}
    names = _feature_names(table, roles.features, categories)
    X = build_matrix(table, roles.features, categories, plan.rows, limits)
    X = fill_gaps(X) if plan.filled else X
    coding = Coding(categories=levels, fills_gaps=options.missing == "fill", filled=plan.filled)
    dataset = outcome.dataset(X, names, coding, plan.rows)
    facts = outcome.facts | {
        "row_names": bool(roles.row_names) or table.reading.row_names,
        "dropped_columns": table.reading.dropped_columns + list(map(table.label, roles.dropped)),
        "dropped_rows": table.n_rows - dataset.n_samples,
        "filled": plan.filled,
        "categorical": levels,
    }
    return ReadResult(dataset, table.reading.model_copy(update=facts), warnings)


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
