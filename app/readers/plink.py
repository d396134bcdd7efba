"""PLINK 1 genotypes, which stay in their two bits, with the targets of their samples."""

from collections import Counter
from pathlib import Path

import numpy as np

from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.decisions import refusal
from ssnfit.app.readers.errors import ReadError, quote
from ssnfit.app.readers.gaps import plan_gaps
from ssnfit.app.readers.join_keys import keys
from ssnfit.app.readers.joining import by_name, join
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions, ReadResult, RowNames
from ssnfit.app.readers.outcome import Outcome, read_outcome
from ssnfit.app.readers.read import FOR_TARGETS, parse_targets
from ssnfit.app.readers.roles import ask_for_target, find_row_roles, find_targets, unnamed_columns
from ssnfit.app.readers.table import Table, table_from_values
from ssnfit.solver import InputError
from ssnfit.solver.model.matrices.genotypes import Genotypes, map_bed
from ssnfit.store.dataset import Coding

_NO_PHENOTYPE = "-9"


def read_plink(
    bed: Path, fam: Path, bim: Path, y: Path | None, options: ReadOptions, limits: ReadLimits
) -> ReadResult:
    """The target is in `y`, or else it is the phenotype of the .fam file."""
    for name in options.model_dump(exclude_defaults=True, include=set(ReadOptions.model_fields)):
        if name not in {"missing", "format", "na_values", *(FOR_TARGETS if y else ())}:
            need = "needs a `y_source`" if name in FOR_TARGETS else "is for a table"
            raise ReadError(f"`{name}` {need}. A .bed file has only genotypes.", name)
    if options.format not in (None, "bed"):
        raise ReadError(f"`format` is {options.format}, but the content is bed.", "format")
    samples = _fields(fam, ".fam", (1, 5), limits, "max_rows")
    variants = _fields(bim, ".bim", (1, 4), limits, "max_table_columns")
    limits.check("max_array_bytes", bed.stat().st_size, "The genotypes take {} bytes")
    try:
        X = map_bed(bed, len(samples), len(variants), "The .bed file")
    except InputError as error:
        raise ReadError(f"{error}.") from error
    arrays = Arrays(X, Reading(format="bed"))
    ids = RowNames("IID", [sample for sample, _ in samples])
    if y is None:
        outcome = _phenotypes([value for _, value in samples], options, limits)
    else:
        targets = parse_targets(y, len(samples), options, limits)
        outcome = _joined(arrays, ids, targets, options, limits)
    plan = plan_gaps([], outcome.gaps, len(samples), options)
    if doubts := plan.doubts + outcome.doubts:
        raise refusal(doubts, options, also=outcome.needs_of_fit)
    # With its allele, as PLINK exports it, a variant cannot be taken for its mirror image.
    names = [f"{variant}_{allele}" for variant, allele in variants]
    if not (are_distinct := len(set(names)) == len(names)):
        arrays.warnings.append("Some variants have the same id, so the features have no names.")
    X = X if plan.rows is None else X.of_samples(plan.rows, limits.room)
    coding = Coding(**plan.coding(options))
    dataset = outcome.dataset(X, names if are_distinct else None, coding, plan.rows)
    facts = outcome.facts | {"dropped_rows": len(samples) - dataset.n_samples}
    warnings = arrays.warnings + plan.warnings + _gap_warning(X)
    return ReadResult(dataset, arrays.reading.model_copy(update=facts), warnings)


def _fields(
    path: Path, kind: str, wanted: tuple[int, int], limits: ReadLimits, limit: str
) -> list[tuple[str, str]]:
    found = []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if len(fields := line.split()) == 6:
                found.append((fields[wanted[0]], fields[wanted[1]]))
                limits.check(limit, len(found), f"The {kind} file has at least {{}} lines")
            elif fields:
                raise ReadError(
                    f"Line {number} of the {kind} file has {len(fields)} fields, not 6."
                )
    if not found:
        raise ReadError(f"The {kind} file is empty.")
    return found


def _phenotypes(values: list[str], options: ReadOptions, limits: ReadLimits) -> Outcome:
    """As PLINK reads them: if they are 0, 1 and 2, those are a gap, a control and a case."""
    rows = [[value] for value in values]
    table = table_from_values(["phenotype"], rows, Reading(format="bed"), ".", True)
    table.place = lambda row: f"line {row + 1} of the .fam file"
    table.mark_missing([_NO_PHENOTYPE, *options.missing_spellings])
    numbers = table.numbers[:, 0]
    if not table.text_columns and np.isin(numbers[~np.isnan(numbers)], (0, 1, 2)).all():
        numbers[:] = np.where(numbers > 0, numbers - 1, np.nan)
    if not table.text_columns and np.isnan(numbers).all():
        raise ReadError("The .fam file has no phenotypes. Name a table of them in `y_source`.")
    return read_outcome(table, [0], {}, limits)


def _joined(
    arrays: Arrays, ids: RowNames, targets: Table | Arrays, options: ReadOptions, limits: ReadLimits
) -> Outcome:
    """An array is in the order of the .fam file. A table seldom is, so it must name its samples."""
    if isinstance(targets, Arrays):
        return join(arrays, targets, options, limits)
    labels = [label.lstrip("#").upper() for label in targets.labels()]
    if "IID" not in labels:
        raise ReadError("`y` needs a header with a column IID, for the samples of the .fam file.")
    for name, times in Counter(keys(ids)).most_common(1):
        if times > 1:
            raise ReadError(f"The .fam file has {times} samples whose IID is {quote(name)}.")
    offered = RowNames("IID", targets.texts(labels.index("IID")))
    targets.mark_missing([_NO_PHENOTYPE, *options.missing_spellings])
    per_row = find_row_roles(targets, options)
    rest = [j for j, label in enumerate(labels) if label not in ("FID", "IID")]
    left_out = {*per_row.values(), *unnamed_columns(targets)[1]}
    rest = [j for j in rest if j not in left_out]
    if not (chosen := find_targets(targets, options)) and len(rest) != 1:
        raise ask_for_target(targets)
    arrays.reading.joined_by = "name"
    outcome = read_outcome(targets, chosen or rest, per_row, limits)
    return by_name(outcome, ids, offered, arrays.warnings)


def _gap_warning(X: Genotypes) -> list[str]:
    count = int(X.gaps.sum())
    return [f"Missing calls ({count:,}) are read as their variant's mean."] if count else []
