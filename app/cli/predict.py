"""`ssnfit predict` and `ssnfit score`: a saved model at work, with no service."""

import argparse

from ssnfit.app.cli.fit_flags import READING_FLAGS
from ssnfit.app.cli.flag_kinds import number

# The model settles these.
_OF_THE_FIT = ("categorical", "baseline", "fold_column")
NEW_ROW_FLAGS = {name: flag for name, flag in READING_FLAGS.items() if name not in _OF_THE_FIT}
NEW_ROW_FLAGS["target"] = NEW_ROW_FLAGS["target"] | {
    "help": "the target's column, if its name is not the fitted one"
}


def add_predict_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Predict the rows of a file with a saved model."
    _add_shared_arguments(parser, "the rows to predict")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: stdout)")
    parser.add_argument(
        "--output-format",
        choices=("csv", "json", "parquet"),
        help="(default: as the name of --output ends, or else csv)",
    )
    parser.add_argument(
        "--type",
        choices=("mean", "link", "class"),
        default="mean",
        help="the mean (default), the linear predictor, or the likeliest class",
    )
    parser.add_argument(
        "--times",
        metavar="T[,T...]",
        type=lambda text: list(map(number, text.split(","))),
        help="for the cox loss: give the probability of outliving each of these times",
    )
    parser.add_argument(
        "--id-column",
        metavar="COLUMN",
        help="the column to copy beside them (default: the row names or identifiers)",
    )


def add_score_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Score a saved model on rows that come with their target."
    _add_shared_arguments(parser, "the rows with their target")
    parser.add_argument("--json", action="store_true", help="print all the scores as JSON")


def _add_shared_arguments(parser: argparse.ArgumentParser, rows: str) -> None:
    parser.usage = "%(prog)s MODEL FILE [options]"
    parser.allow_abbrev = False
    parser.add_argument("model", metavar="MODEL", help="a file from `ssnfit fit --save`")
    parser.add_argument("file", metavar="FILE", help=f"{rows}, in any format; - for stdin")
    group = parser.add_argument_group("reading the file")
    for field, settings in NEW_ROW_FLAGS.items():
        group.add_argument("--" + field.replace("_", "-"), **settings)


def run_predict(args: argparse.Namespace) -> int:
    from ssnfit.app.cli.saved_model import predict  # so that `--help` is quick

    return predict(args)


def run_score(args: argparse.Namespace) -> int:
    from ssnfit.app.cli.saved_model import score

    return score(args)
