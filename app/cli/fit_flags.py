"""The flags of `ssnfit fit`. Each table is keyed by the field that its flags set."""

import argparse
import os
from typing import Any

from ssnfit.app.cli import spec_flags
from ssnfit.app.cli.flag_kinds import (
    Flags,
    choice,
    count,
    flag,
    switch,
)

_FORMATS = "csv tsv json libsvm npz xlsx parquet xls ods arrow arff npy mtx mat png tiff nifti"


def _columns(text: str) -> dict[str, Any]:
    return {"metavar": "COLUMNS", "action": "append", "help": text}


READING_FLAGS: Flags = {
    "target": _columns("what to predict: names, positions from 1, or patterns with * (default: y)"),
    "weights": flag("COLUMN", str, "the sample weights"),
    "offset": flag("COLUMN", str, "a term added to the linear predictor as it stands"),
    "exposure": flag("COLUMN", str, "an amount such as years at risk, whose logarithm is added"),
    "fold_column": flag("COLUMN", str, "rows with the same value there are held out together"),
    "status": flag("COLUMN", str, "for the cox loss: 1 for an event, and 0 if censored"),
    "strata": flag("COLUMN", str, "for the cox loss: each value has its own baseline hazard"),
    "drop": _columns("columns to leave out"),
    "categorical": _columns("columns to turn into indicators, whatever they look like"),
    "baseline": _columns("the value with no indicator: first, most_frequent or COLUMN=VALUE")
    | {"metavar": "LEVEL"},
    "na_values": _columns("more spellings of a missing value, such as ? or -999")
    | {"metavar": "VALUES"},
    "match_levels": switch("in rows to predict, take a value like Male for the model's male"),
    "missing": choice(
        "refuse drop fill",
        "refuse a missing value (default), drop its row, or fill it with a median or a category",
    ),
    "transpose": switch("whether the samples are in columns"),
    "format": choice(_FORMATS, "the file's format: %(choices)s") | {"metavar": "FORMAT"},
    "header": switch("whether the first row names the columns"),
    "skip_rows": flag("N", count, "lines above the table"),
    "n_rows": flag("N", count, "rows of data, if something else follows them"),
    "delimiter": flag("CHAR", str, "the character between fields, or tab or space"),
    "decimal": flag("MARK", str, "the decimal mark: point or comma"),
    "encoding": flag("NAME", str, "the text encoding, such as cp1252"),
    "sheet": flag("SHEET", str, "the worksheet, by name or position"),
    "boundary": choice(
        "reflect wrap constant", "with --kernel: what lies beyond the edges (default: reflect)"
    ),
    "index_base": flag("0|1", count, "LIBSVM: the first index"),
    "n_features": flag("N", count, "LIBSVM: the number of features"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--target COLUMN] [options]"
    parser.description = "Fit a sparse linear model. With no strength, cross-validation chooses it."
    parser.epilog = (
        "Exit status: 0 converged, 1 the fit or the service failed, 2 a flag or the data was "
        "refused, 3 the model did not converge."
    )
    parser.allow_abbrev = False  # an abbreviation would break when a flag is added
    parser.add_argument(
        "file", metavar="FILE", help="CSV, a workbook, Parquet, JSON, npz and more; - for stdin"
    )
    second = parser.add_mutually_exclusive_group()
    second.add_argument(
        "--y", metavar="FILE", help="a file of targets, joined by row name or else by position"
    )
    second.add_argument(
        "--kernel", metavar="FILE", help="the blur, if FILE is an image (PNG, TIFF, NIfTI or npy)"
    )
    groups = {
        "reading the file (what is left out is worked out from its content)": READING_FLAGS,
        **spec_flags.GROUPS,
    }
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for field, settings in flags.items():
            group.add_argument("--" + field.replace("_", "-"), **settings)

    group = parser.add_argument_group("predicting")
    group.add_argument("--predict", metavar="FILE", help="new rows, to predict as CSV")
    group.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="where the predictions go (default: stdout, and the model then goes to stderr)",
    )
    group.add_argument(
        "--id-column",
        metavar="COLUMN",
        help="the column to copy beside them (default: the row names or identifiers)",
    )
    group.add_argument(
        "--predict-options",
        metavar="QUERY",
        help="reading options for that file alone, as in 'sheet=2&skip_rows=3'",
    )

    group = parser.add_argument_group("through a service")
    group.add_argument("--url", default=os.environ.get("SSNFIT_URL"), help="(or SSNFIT_URL)")
    group.add_argument(
        "--api-key",
        metavar="KEY",
        default=os.environ.get("SSNFIT_API_KEY"),
        help="(or SSNFIT_API_KEY, which other users cannot see in the process list)",
    )
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the whole result as JSON")
    group.add_argument(
        "--top", metavar="N", type=count, default=30, help="rows to show; 0 for all (default: 30)"
    )
    group.add_argument(
        "--save",
        metavar="FILE",
        help="write the model as JSON, for `ssnfit predict` and `ssnfit.load_model`",
    )
    group.add_argument(
        "--save-image",
        metavar="FILE",
        action="append",
        help="write the restored image, as .png, or with its values as .npz, .tif or .nii",
    )
    group.add_argument(
        "--save-map",
        metavar="WHAT=FILE",
        action="append",
        help="for targets that came as a volume, write a figure or a coefficient likewise, as in "
        "l2=l2.png or coefficient:3=third.nii",
    )
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
