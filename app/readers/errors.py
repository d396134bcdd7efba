"""Why data was refused."""

from collections.abc import Sequence
from itertools import islice


class ReadError(ValueError):
    """The data cannot be read as it stands. The message names the cause and the remedy.

    `parameter` is the reading option that would settle it, if one would. `columns` lists the
    table's columns when the remedy is to choose among them.
    """

    def __init__(
        self, message: str, parameter: str | None = None, columns: Sequence[str] | None = None
    ) -> None:
        # JSON can carry lone surrogates, which no response could echo.
        super().__init__(message.encode(errors="backslashreplace").decode())
        self.parameter = parameter
        self.columns = None if columns is None else list(columns)


class TooLarge(ReadError):
    """The data passes one of the `ReadLimits`."""


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}…{text[-1]}"


def quote_some(values: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(quote(value) for value in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
