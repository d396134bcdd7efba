"""The work of `ssnfit predict` and `ssnfit score`."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from pydantic import ValidationError

from ssnfit import solver
from ssnfit.app.cli.advice import print_advice, printable, with_flags
from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.cli.flag_kinds import given, open_input
from ssnfit.app.cli.output_files import writable, writing
from ssnfit.app.cli.predict import NEW_ROW_FLAGS
from ssnfit.app.cli.reading import read_limits, reading_errors
from ssnfit.app.readers import FIND_ID_COLUMN, ReadOptions, read_rows
from ssnfit.predicting.output import MEDIA_TYPES, OutputFormat, predict_blocks, write_predictions
from ssnfit.predicting.rows import expected_by, layout_of
from ssnfit.predicting.scoring import score_source
from ssnfit.schema.scores import Figures, Score
from ssnfit.schema.validation import list_mistakes
from ssnfit.solver.fitted.loading import parse_model
from ssnfit.solver.fitted.survival import at_times


def predict(args: argparse.Namespace) -> int:
    output = None if args.output in (None, "-") else writable("--output", args.output, args)
    endings = {f".{name}": name for name in MEDIA_TYPES}
    format: OutputFormat = args.output_format or endings.get(output.suffix if output else "", "csv")
    with _refusals():
        model, source, options = _inputs(args)
        model.require_type(args.type)
        model = at_times(model, args.times, args.type)
        with reading_errors():
            id_column = args.id_column or FIND_ID_COLUMN
            rows = read_rows(source, expected_by(model), options, read_limits(), id_column)
        print_advice(rows.warnings, ())
        blocks = predict_blocks(model, rows.X, rows.offset, args.type)
        with writing(output) if output else nullcontext(sys.stdout.buffer) as file:
            layout = layout_of(model, rows, args.type)
            write_predictions(file, format, blocks, layout)
            file.flush()
    return 0


def score(args: argparse.Namespace) -> int:
    with _refusals():
        model, source, options = _inputs(args)
        with reading_errors():
            found = score_source(model, source, expected_by(model), options, read_limits())
    print_advice(found.warnings, ())
    lines = [found.model_dump_json(exclude_unset=True)] if args.json else _score_lines(found)
    sys.stdout.buffer.write("".join(f"{line}\n" for line in lines).encode())
    sys.stdout.buffer.flush()
    return 0


def _inputs(args: argparse.Namespace) -> tuple[solver.FittedModel, Path | bytes, ReadOptions]:
    if args.model == args.file == "-":
        raise SettingError("Only one file can come from standard input.")
    saved = open_input(args.model)
    with reading_errors():
        model = parse_model(saved if isinstance(saved, bytes) else saved.read_bytes(), args.model)
    return model, open_input(args.file), ReadOptions.model_validate(given(args, NEW_ROW_FLAGS))


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise SettingError("; ".join(map(str, list_mistakes(error)))) from error
    except solver.InputError as error:
        raise SettingError(printable(str(error))) from error
    except MemoryError as error:
        raise CommandError(f"The rows do not fit in memory. {error}") from error
    except CommandError as error:
        raise type(error)(with_flags(str(error))) from error


def _score_lines(found: Score) -> list[str]:
    lines = [f"{'n_samples':<20}{found.n_samples}", *_figure_lines(found)]
    for target in found.targets or ():
        lines += ["", printable(target.name), *_figure_lines(target)]
    if found.classes and found.confusion:
        names = [printable(str(name)) for name in found.classes]
        width = max(10, *map(len, names)) + 2
        rows = [("true \\ predicted", names)]
        rows += [
            (n, [f"{c:.8g}" for c in row]) for n, row in zip(names, found.confusion, strict=True)
        ]
        lines += [
            "",
            *(f"{head:<18}" + "".join(f"{c:>{width}}" for c in row) for head, row in rows),
        ]
    return lines


def _figure_lines(figures: Figures) -> list[str]:
    stated = ((name, value) for name, value in figures if name in figures.model_fields_set)
    return [
        f"{name:<20}{'undefined' if value is None else format(value, '.6g')}"
        for name, value in stated
        if isinstance(value, float | None)
    ]
