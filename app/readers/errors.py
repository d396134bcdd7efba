"""Why data was refused."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TypeAlias

from pydantic import BaseModel, Field

OptionValues: TypeAlias = dict[str, list[str] | str | bool | int]


class Choice(BaseModel):
    """A reading option that would settle a decision. Those that take lists add up."""

    parameter: str = Field(examples=["missing"])
    value: str = Field(examples=["fill"])
    suggested: bool = Field(default=False, description="Whether the error's `options` take it.")


class Decision(BaseModel):
    """Something about a file that only its owner can settle."""

    columns: list[str] = Field(description="Empty if it concerns the whole file.")
    detail: str
    choices: list[Choice] = Field(description="Empty if the file itself must be corrected.")


class ReadError(ValueError):
    """The data cannot be read as it stands. The message names the cause and the remedy.

    `parameter` is the reading option that would settle it, if one would. `columns` lists the
    table's columns when the remedy is to choose among them. `decisions` lists all that is open,
    and `options` are the request's own with a suggestion for each of those.
    """

    def __init__(
        self,
        message: str,
        parameter: str | None = None,
        columns: Sequence[str] | None = None,
        decisions: Sequence[Decision] = (),
        options: OptionValues | None = None,
    ) -> None:
        # JSON can carry lone surrogates, which no response could echo.
        super().__init__(message.encode(errors="backslashreplace").decode())
        self.parameter = parameter
        self.columns = None if columns is None else list(columns)
        self.decisions = list(decisions) or None
        self.options = options


class TooLarge(ReadError):
    """The data passes one of the `ReadLimits`."""


@contextmanager
def damage_to(kind: str) -> Iterator[None]:
    """Blames the file for whatever a library's parser raises, as each raises many kinds."""
    try:
        yield
    except (ReadError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise ReadError(
            f"The {kind} is damaged or cut short ({str(error)[:200] or type(error).__name__}). "
            "With curl, send it with --data-binary, not -d."
        ) from error


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}…{text[-1]}"


def quote_some(values: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(quote(value) for value in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
