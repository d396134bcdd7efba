"""Files that a command writes. They are checked before its work, which may take long."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.solver.fitted.file import replacing


def writable(flag: str, name: str, args: argparse.Namespace) -> Path:
    path = Path(name)
    named = (getattr(args, role, None) for role in ("file", "y", "kernel", "predict", "model"))
    inputs = map(Path, filter(None, named))
    if path.is_file() and any(other.exists() and path.samefile(other) for other in inputs):
        raise SettingError(f"{flag} {path} would overwrite an input.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise SettingError(f"{flag} {path} cannot be written.")
    return path


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """A file that is there already is replaced only by a whole one."""
    try:
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from error
