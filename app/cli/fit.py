"""`ssnfit fit`: a model from a file, in this process or through a service."""

import argparse
import io
import sys

from ssnfit.app.cli.errors import CommandError
from ssnfit.app.cli.fit_flags import add_arguments

__all__ = ["add_arguments", "run"]

NOT_CONVERGED = 3


def run(args: argparse.Namespace) -> int:
    # Imported here, so that `--help` and the other commands start quickly.
    from ssnfit.app.cli.advice import print_advice, with_flags
    from ssnfit.app.cli.fit_output import as_json, as_text
    from ssnfit.app.cli.fit_predictions import write_csv
    from ssnfit.app.cli.fit_progress import ProgressBar
    from ssnfit.app.cli.fit_request import build_request

    try:
        request = build_request(args)
        with ProgressBar(enabled=not args.quiet) as bar:
            if args.url:
                from ssnfit.app.cli.fit_remote import fit_through_service

                outcome = fit_through_service(request, args.url, args.api_key, bar)
            else:
                from ssnfit.app.cli.fit_local import fit_in_process

                outcome = fit_in_process(request, bar)
    except CommandError as error:
        raise type(error)(with_flags(str(error), adds_loss=args.loss is None)) from error

    warnings = [*outcome.data.warnings, *outcome.result.warnings]
    if outcome.predictions:
        warnings += [f"In {args.predict}: {warning}" for warning in outcome.predictions.warnings]
    print_advice(warnings, outcome.result.notices)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    output = request.predict.output if request.predict else None
    takes_stdout = bool(outcome.predictions) and not output and not args.json
    model = as_json(outcome) if args.json else as_text(outcome, args.top)
    if outcome.predictions and (output or takes_stdout):
        write_csv(outcome.predictions, outcome.target_names, output)
    print(model, file=sys.stderr if takes_stdout else sys.stdout, flush=True)
    return 0 if outcome.result.converged else NOT_CONVERGED
