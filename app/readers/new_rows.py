"""Reads new rows with the columns and the coding of a fitted model."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from scipy import sparse

from ssnfit.app.readers import faults
from ssnfit.app.readers.amounts import read_amounts
from ssnfit.app.readers.arrays import Arrays, array_gaps, feature_names, laid_out
from ssnfit.app.readers.columns import Columns, loosely
from ssnfit.app.readers.decisions import MOST_NAMED, refusal
from ssnfit.app.readers.design import build_matrix
from ssnfit.app.readers.errors import ReadError, quote_some
from ssnfit.app.readers.gaps import fill_gaps, plan_new_gaps, rows_with_gaps
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.new_levels import NewLevels
from ssnfit.app.readers.numerals import MISSING
from ssnfit.app.readers.observations import accounting_warning
from ssnfit.app.readers.options import Model, NewRows, ReadOptions, RowNames
from ssnfit.app.readers.roles import assign_roles, find_targets
from ssnfit.app.readers.row_names import could_name_rows, naming_columns, read_row_names
from ssnfit.app.readers.survey import Survey
from ssnfit.app.readers.table import Table, cell_text
from ssnfit.store.dataset import Coding, Matrix, column_label

FIND_ID_COLUMN = "auto"


def table_to_rows(
    table: Table, model: Model, options: ReadOptions, limits: ReadLimits, id_column: str | None
) -> NewRows:
    features, fitted_as, coding = _match_columns(table, model, options)
    names = None if id_column is None else _row_names(table, id_column, features, options)
    text = {column: name for column, name in fitted_as.items() if name in coding.categories}
    numeric = [column for column in features if column not in text]
    for column in table.text_columns.intersection(numeric).difference(table.unreadable):
        if unit := coding.units.get(fitted_as[column]):
            read_amounts(table, column, unit)
    faults.refuse_stray_row(table, numeric)
    survey, levels, categories = Survey(table, limits), NewLevels(table, options), {}
    for column in numeric:
        unit = coding.units.get(fitted_as[column])
        reason = f"The model was fitted with numbers{f' in {unit}' if unit else ''} there."
        survey.numbers([column], reason, may_be_empty=True)
    for column, name in text.items():
        if column in table.unreadable:
            survey.doubts.append(faults.unreadable(table, column))
            continue
        known = coding.levels(name)
        found = survey.text(column, MISSING - set(known), may_be_empty=True)
        categories[column] = levels.match(column, found, known).recode(coding.categories[name])
    plan = plan_new_gaps(survey.gaps, options, model.coding)
    doubts = [*faults.ambiguous_marks(table, numeric), *plan.doubts, *survey.doubts]
    if doubts := levels.doubts() + doubts:
        raise refusal(doubts, options)

    warnings = [*table.warnings, *accounting_warning(table, numeric), *plan.warnings]
    X = build_matrix(table, features, categories, None, limits)
    X = fill_gaps(X, model.medians) if plan.filled else X
    return NewRows(X, warnings + levels.warnings(), names, gap_rows=rows_with_gaps(survey.gaps))


def with_fitted_labels(table: Table, model: Model, options: ReadOptions) -> Table:
    """Rows with no header, laid out as the fitted file was, get the labels that its columns had."""
    labels = _fitted_labels(model, table.n_columns)
    is_told = options.target or options.offset or options.exposure
    if table.names or not labels or is_told or not set(options.drop) <= set(labels):
        return table
    return replace(table, names=labels)


def _fitted_labels(model: Model, width: int) -> list[str] | None:
    """Of a fitted file with no header, if it has this width with its target or without."""
    if not model.coding.left_out:
        return None
    whole = list(map(column_label, range(len(_source_columns(model)) + len(model.coding.left_out))))
    without_target = [label for label in whole if label != model.coding.target]
    return next((labels for labels in (whole, without_target) if len(labels) == width), None)


def _source_columns(model: Model) -> list[str]:
    if model.feature_names:
        return model.coding.source_columns(model.feature_names)
    left_out = set(model.coding.left_out)
    columns = range(model.n_features + len(left_out))
    return [column_label(column) for column in columns if column not in left_out]


def arrays_to_rows(arrays: Arrays, model: Model, options: ReadOptions) -> NewRows:
    names, X = feature_names(arrays), arrays.X
    if names and model.feature_names and names != list(model.feature_names):
        columns = match_names(Columns(names), model.feature_names)
        X, names = laid_out(X[:, columns]), [names[column] for column in columns]
    if X.shape[1] != model.n_features:
        is_turned = X.shape[0] == model.n_features and not options.transpose
        raise ReadError(
            f"`X` has {X.shape[1]} columns, but the model takes {model.n_features}."
            + " If the samples are in columns, set `transpose=true`." * is_turned
        )
    gaps = array_gaps(X, "X", names)
    plan = plan_new_gaps(gaps, options, model.coding)
    if plan.doubts:
        raise refusal(plan.doubts, options)
    X = fill_gaps(X, model.medians) if plan.filled else X
    warnings = arrays.warnings + plan.warnings + _header_warning(X, model)
    return NewRows(X, warnings, gap_rows=rows_with_gaps(gaps))


def _header_warning(X: Matrix, model: Model) -> list[str]:
    """An array has no header, but numpy.loadtxt turns one of wavelengths into its first row."""
    names = model.feature_names
    if not names or len(names) < 2 or sparse.issparse(X):
        return []
    if any(
        loosely(name) != cell_text(float(value)) for name, value in zip(names, X[0], strict=True)
    ):
        return []
    return ["The first row equals the model's column names, but it was predicted like the others."]


def needs_table(arrays: Arrays, model: Model) -> bool:
    """Whether the offset is among the columns, or codes still have to become indicators."""
    if sparse.issparse(arrays.X):
        return False
    width, coding = arrays.X.shape[1], model.coding
    if width != model.n_features and (coding.categories or _fitted_labels(model, width)):
        return True
    return bool({coding.offset, coding.exposure}.intersection(arrays.feature_names or ()))


def _match_columns(
    table: Table, model: Model, options: ReadOptions
) -> tuple[list[int], dict[int, str], Coding]:
    """The model's columns in the table, the name that each was fitted with, and their coding.

    They are matched by name where both sides have names, and otherwise by position.
    """
    names, coding, wanted = model.feature_names, model.coding, _source_columns(model)
    if table.names and (names or table.names == _fitted_labels(model, table.n_columns)):
        is_named = table.columns.named
        if names and not all(map(is_named, wanted)) and all(map(is_named, names)):
            wanted, coding = list(names), Coding()  # the indicators come ready-made
        features = match_names(table.columns, wanted)
    else:
        targets = find_targets(table, options) if options.target else []
        features = assign_roles(table, options, targets).features
        if names and len(features) == model.n_features != len(wanted):
            wanted, coding = list(names), Coding()
        elif len(features) != len(wanted):
            raise ReadError(
                f"The new rows have {len(features)} columns, but the model takes {len(wanted)}, "
                "matched by position. Leave out the others with `target` or `drop`.",
                "drop",
            )
    return features, dict(zip(features, wanted, strict=True)), coding


def match_names(columns: Columns, wanted: Sequence[str]) -> list[int]:
    alike = defaultdict(list)
    for column, label in enumerate(columns.labels):
        alike[loosely(label)].append(column)
    found = [columns.named(name) or alike[loosely(name)] for name in wanted]
    if absent := [name for name, hits in zip(wanted, found, strict=True) if not hits]:
        raise ReadError(
            f"The new rows lack the model's column{'s' * (len(absent) > 1)} "
            f"{quote_some(absent, MOST_NAMED)}. Their columns are {quote_some(columns.labels)}."
        )
    chosen = [hits[0] for hits in found]
    repeated = [name for name, hits in zip(wanted, found, strict=True) if len(hits) > 1]
    if repeated or len(set(chosen)) < len(chosen):
        raise ReadError(
            f"The model's columns {quote_some(repeated or wanted)} do not each match exactly one "
            "column of the new rows. Name them as in the fitted data."
        )
    return chosen


def _row_names(
    table: Table, id_column: str, features: list[int], options: ReadOptions
) -> RowNames | None:
    if id_column != FIND_ID_COLUMN or table.columns.named(id_column):
        if table.row_names and loosely(id_column) == loosely(table.row_names.label):
            return table.row_names
        return read_row_names(table, table.columns.select([id_column], "id_column"))
    columns = naming_columns(table, set(features))
    if not columns and not table.row_names:
        dropped = table.columns.present(options.drop)
        columns = next(([column] for column in dropped if could_name_rows(table, column)), [])
    return read_row_names(table, columns)
