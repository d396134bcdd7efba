"""Parses the command line. Each command imports what it needs, so `--help` is quick."""

import argparse
import os
import sys
from collections.abc import Sequence

from ssnfit import __version__
from ssnfit.app.cli import fit, predict, roles
from ssnfit.app.cli.errors import CommandError

INTERRUPTED = 130
BROKEN_PIPE = 141  # what a shell reports for SIGPIPE


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ssnfit", description="Exact sparse regression, as a service or from the shell."
    )
    parser.add_argument("--version", action="version", version=f"ssnfit {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, role in roles.ROLES.items():
        command = commands.add_parser(
            name,
            help=role.summary,
            description=f"{role.summary[0].upper()}{role.summary[1:]}.",
            epilog="Every setting is also an SSNFIT_* variable; see docs/operations.md.",
        )
        role.add_arguments(command)
        command.set_defaults(run_command=role.run)
    command = commands.add_parser("fit", help="fit a file, in this process or through a service")
    fit.add_arguments(command)
    command.set_defaults(run_command=fit.run)
    command = commands.add_parser("predict", help="predict a file with a saved model")
    predict.add_predict_arguments(command)
    command.set_defaults(run_command=predict.run_predict)
    command = commands.add_parser("score", help="score a saved model on a file")
    predict.add_score_arguments(command)
    command.set_defaults(run_command=predict.run_score)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(arguments)
    try:
        return int(args.run_command(args))
    except CommandError as error:
        print(f"ssnfit: {error}", file=sys.stderr)
        return error.status
    except BrokenPipeError:
        # Python flushes once more at exit, which would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
