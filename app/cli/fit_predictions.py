"""`--predict`: what to predict, how to read it, and the CSV file of the answers."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

import numpy as np

from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.cli.fit_flags import READING_FLAGS
from ssnfit.app.cli.flag_kinds import open_input
from ssnfit.app.cli.output_files import writable, writing
from ssnfit.app.readers import FIND_ID_COLUMN, SHARED_OPTIONS, ReadOptions
from ssnfit.app.schemas import Predictions
from ssnfit.predicting.output import Layout, write_predictions


@dataclass(frozen=True)
class PredictRequest:
    name: str
    source: Path | bytes
    options: ReadOptions
    id_column: str
    output: Path | None  # None for standard output

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Says which of the two files an error is about."""
        try:
            yield
        except CommandError as error:
            own = [
                f"`{name}{end}" for name in READING_FLAGS.keys() - SHARED_OPTIONS for end in "`="
            ]
            prose = str(error).partition("These options settle")[0]
            hint = " Options for this file alone go in --predict-options, as in sheet=2&n_rows=9."
            message = f"In {self.name}: {error}{hint * any(name in prose for name in own)}"
            raise type(error)(message) from error


def build_predict_request(args: argparse.Namespace, fitted: ReadOptions) -> PredictRequest | None:
    if args.predict is None:
        for name in ("output", "id_column", "predict_options"):
            if getattr(args, name) is not None:
                raise SettingError(f"--{name.replace('_', '-')} needs --predict FILE.")
        return None
    fields: dict[str, Any] = fitted.model_dump(include=SHARED_OPTIONS, exclude_defaults=True)
    # Names hold for both files, but a position does not if one of them lacks the target.
    dropped = (part for whole in fitted.drop for part in whole.split(","))
    fields["drop"] = [name for name in dropped if not name.strip().lstrip("-").isdecimal()]
    for name, values in parse_qs(args.predict_options or "", keep_blank_values=True).items():
        fields[name] = values if isinstance(getattr(fitted, name, None), list) else values[-1]
    return PredictRequest(
        name=args.predict,
        source=open_input(args.predict),
        options=ReadOptions.model_validate(fields),
        id_column=args.id_column or FIND_ID_COLUMN,
        output=None if args.output in (None, "-") else writable("--output", args.output, args),
    )


def write_csv(answer: Predictions, targets: list[str], output: Path | None) -> None:
    layout = Layout(targets, answer.id_column, answer.ids)
    with writing(output) if output else nullcontext(sys.stdout.buffer) as file:
        write_predictions(file, "csv", [np.array(answer.predictions)], layout)
        file.flush()
