"""The flags of `ssnfit fit`. Each table is keyed by the field that its flags set."""

import argparse
import json
import math
import os
from pathlib import Path
from typing import Any, TypeAlias

Flags: TypeAlias = dict[str, dict[str, Any]]


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def count(text: str) -> int:
    if (value := int(text)) < 0:
        raise ValueError(text)
    return value


def numbers(text: str) -> float | list[float]:
    return [number(part) for part in text.split(",")] if "," in text else number(text)


def json_value(text: str) -> Any:
    """JSON, written out or in the file named after an @."""
    try:
        return json.loads(Path(text[1:]).read_bytes() if text.startswith("@") else text)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {text[1:]}: {error.strerror}") from error
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"not valid JSON: {error}") from error


def _is_json(text: str) -> bool:
    return text.startswith(("{", "[", "@"))


def per_feature(text: str) -> Any:
    """0, or 0,none,1 with an entry for each feature, or age=0,dose=1."""
    if _is_json(text):
        return json_value(text)
    parts = [part.rpartition("=") for part in text.split(",")]
    values = [None if v.strip() in ("", "none", "null") else number(v) for _, _, v in parts]
    if "=" not in text:
        return values if len(values) > 1 else values[0]
    if not all(name for name, _, _ in parts):
        raise argparse.ArgumentTypeError("give every value a name, as in age=0,dose=1")
    return {name.strip(): value for (name, _, _), value in zip(parts, values, strict=True)}


def integers(text: str) -> Any:
    return json_value(text) if _is_json(text) else [int(part) for part in text.split(",")]


def name_or_json(text: str) -> Any:
    return json_value(text) if _is_json(text) else text


def _flag(metavar: str, kind: Any, text: str) -> dict[str, Any]:
    return {"metavar": metavar, "type": kind, "help": text}


def _choice(choices: str, text: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


def _columns(text: str) -> dict[str, Any]:
    return {"metavar": "COLUMNS", "action": "append", "help": text}


READING_FLAGS: Flags = {
    "target": _columns("what to predict: names, positions from 1, or patterns with * (default: y)"),
    "weights": _flag("COLUMN", str, "the sample weights"),
    "drop": _columns("columns to leave out"),
    "categorical": _columns("columns to turn into indicators, whatever they look like"),
    "missing": _choice("refuse drop", "refuse a missing value (default), or drop its row"),
    "format": _choice("csv tsv json libsvm npz xlsx parquet", "the file's format"),
    "header": _switch("whether the first row names the columns"),
    "skip_rows": _flag("N", count, "lines above the table"),
    "delimiter": _flag("CHAR", str, "the character between fields, or tab or space"),
    "decimal": _flag("MARK", str, "the decimal mark: point or comma"),
    "encoding": _flag("NAME", str, "the text encoding, such as cp1252"),
    "sheet": _flag("SHEET", str, "the worksheet, by name or position"),
    "index_base": _flag("0|1", count, "LIBSVM: the first index"),
    "n_features": _flag("N", count, "LIBSVM: the number of features"),
}
STRENGTH_FLAGS: Flags = {
    "l1": _flag("X[,X...]", numbers, "weight of the sum of absolute coefficients"),
    "l2": _flag("X[,X...]", numbers, "weight of half the sum of squared coefficients"),
    "l1_fraction": _flag("X[,X...]", numbers, "l1 as a fraction of the least that zeroes all"),
    "alpha": _flag("X[,X...]", numbers, "both strengths, in scikit-learn's convention"),
}
PATH_FLAGS: Flags = {
    "points": _flag("N", int, "points on the automatic path (default: 100)"),
    "min_ratio": _flag("X", number, "its last strength over its first (default: 0.001)"),
}
CV_FLAGS: Flags = {
    "folds": _flag("K", int, "number of folds (default: 5)"),
    "seed": _flag("N", int, "seed of the shuffle (default: 0)"),
    "rule": _choice("min 1se", "least error (default), or sparsest within one standard error"),
    "scheme": _choice("shuffled time", "time tests each block of rows on those before it"),
    "fold_ids": _flag("I,I...", integers, "your own folds: a label for each row, or @FILE"),
}
MODEL_FLAGS: Flags = {
    "l1_ratio": _flag("X", number, "the l1 share of alpha or of the automatic path (default: 0.5)"),
    "nonnegative": _switch("keep every coefficient at or above zero"),
    "fit_intercept": _switch("fit an intercept (default: yes)"),
    "standardize": _switch("penalize as if every feature had unit standard deviation"),
    "polynomial_degree": _flag("D", int, "fit all monomials up to this degree"),
    "penalty_factors": _flag("VALUES", per_feature, "factors on both penalties, as in age=0"),
    "lower": _flag("VALUES", per_feature, "lower bounds: one, one for each feature, or by name"),
    "upper": _flag("VALUES", per_feature, "upper bounds, likewise"),
    "tikhonov": _flag("MATRIX", name_or_json, "difference1, difference2, or @FILE with CSR JSON"),
}
SOLVER_FLAGS: Flags = {
    "method": _choice("auto dssn pssn ssnal", "the method (default: auto)"),
    "tol": _flag("X", number, "bound on the relative KKT residual (default: 1e-10)"),
    "max_iterations": _flag("N", int, "Newton steps for each subproblem (default: 200)"),
    "criteria": _switch("report degrees of freedom, AIC and BIC (default: yes)"),
    "leave_one_out": _switch("report an approximate leave-one-out error"),
    "warm_start": _switch("use the service's cache of solutions (default: yes)"),
    "timeout_seconds": _flag("S", number, "fail if the fit runs longer (default: 3600)"),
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
        "file", metavar="FILE", help="CSV, TSV, xlsx, Parquet, JSON, npz or LIBSVM; - for stdin"
    )
    groups = {
        "reading the file (what is left out is worked out from its content)": READING_FLAGS,
        "strengths (several make a path)": STRENGTH_FLAGS | PATH_FLAGS,
        "the model": MODEL_FLAGS,
        "cross-validation": {"cv": _switch("cross-validate (default: if no strength is given)")}
        | CV_FLAGS,
        "solving": SOLVER_FLAGS
        | {"spec": _flag("JSON", json_value, "a fit request, or @FILE; flags override it")},
    }
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for field, settings in flags.items():
            group.add_argument("--" + field.replace("_", "-"), **settings)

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
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
