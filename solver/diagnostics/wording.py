"""How a finding names a column and a remedy."""

from collections.abc import Sequence
from urllib.parse import urlencode

_LONGEST = 60
_MOST_LISTED = 6


def quoted(name: object) -> str:
    text = repr(name)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 4]}…{text[-1]}"


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)


def as_query(**options: str) -> str:
    """Options to paste, which the shell shows as flags."""
    return f"`{urlencode(options, safe=',*?', errors='replace')}`"
