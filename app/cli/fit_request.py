"""What `ssnfit fit` was asked to do, and what came of it, wherever the fit runs."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from ssnfit.app.cli.errors import SettingError
from ssnfit.app.cli.fit_defaults import DataSummary as DataSummary
from ssnfit.app.cli.fit_defaults import with_defaults
from ssnfit.app.cli.fit_flags import READING_FLAGS
from ssnfit.app.cli.fit_images import Wanted, require_image, wanted_images
from ssnfit.app.cli.fit_predictions import PredictRequest, build_predict_request
from ssnfit.app.cli.flag_kinds import given, open_input
from ssnfit.app.cli.output_files import writable
from ssnfit.app.cli.spec_flags import spec_fields
from ssnfit.app.readers import ReadOptions
from ssnfit.app.schemas import Predictions
from ssnfit.app.vocabulary import class_name
from ssnfit.schema.results import Result, TargetFit
from ssnfit.schema.spec import FitSpec
from ssnfit.schema.validation import list_mistakes


@dataclass(frozen=True)
class Request:
    source: Path | bytes
    options: ReadOptions
    spec: FitSpec
    y: Path | bytes | None
    predict: PredictRequest | None
    images: list[Wanted]
    save: Path | None  # for the model's file
    kernel: Path | bytes | None = None

    def spec_for(self, data: DataSummary) -> FitSpec:
        require_image(self.images, data, self.spec)
        return with_defaults(self.spec, data)


@dataclass(frozen=True)
class Outcome:
    data: DataSummary
    spec: FitSpec
    result: Result
    targets: list[TargetFit]
    predictions: Predictions | None
    fit_id: str | None = None
    report_url: str | None = None

    @property
    def target_names(self) -> list[str]:
        if self.result.classes and self.result.event is None:
            return list(map(class_name, self.result.classes))
        several = [target.name or f"y[{target.index}]" for target in self.targets]
        return several or self.data.reading.target


def build_request(args: argparse.Namespace) -> Request:
    if [args.file, args.y, args.kernel, args.predict].count("-") > 1:
        raise SettingError("Only one file can come from standard input.")
    try:
        options = ReadOptions.model_validate(given(args, READING_FLAGS))
        spec = FitSpec.model_validate(spec_fields(args))
        predict = build_predict_request(args, options)
    except ValidationError as error:
        raise SettingError("; ".join(map(str, list_mistakes(error)))) from error
    y = None if args.y is None else open_input(args.y)
    save = None if args.save is None else writable("--save", args.save, args)
    if save and predict and predict.output and save.resolve() == predict.output.resolve():
        raise SettingError("--save and --output name the same file.")
    kernel, images = None if args.kernel is None else open_input(args.kernel), wanted_images(args)
    return Request(open_input(args.file), options, spec, y, predict, images, save, kernel)
