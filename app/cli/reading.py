"""Reading a file in the command's own process."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.readers import ReadError, ReadLimits, TooLarge
from ssnfit.config.settings import ENV_PREFIX, Settings
from ssnfit.schema.validation import list_mistakes


def read_limits() -> ReadLimits:
    try:
        return ReadLimits.from_settings(Settings())
    except ValidationError as error:
        mistake = list_mistakes(error)[0]
        raise SettingError(f"{ENV_PREFIX}{mistake.field.upper()}: {mistake.message}") from error


@contextmanager
def reading_errors() -> Iterator[None]:
    try:
        yield
    except TooLarge as error:
        raise SettingError(f"{error} The {ENV_PREFIX}* variable of that name raises it.") from error
    except ReadError as error:
        raise SettingError(str(error)) from error
    except OSError as error:
        raise CommandError(f"Reading failed: {error}") from error
