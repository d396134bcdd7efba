"""Numbers, names and requests as a person reads them."""

import json
import math
import re
import sys
from datetime import datetime
from typing import Any

from markupsafe import Markup

from ssnfit.schema.spec import FitSpec

_MOST_LISTED = 4


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "–"
    if isinstance(value, int):
        return f"{value:,}"
    if value == 0:
        return "0"
    if 1e-4 < abs(value) < 1e6:
        text = f"{float(f'{value:.{digits}g}'):,.15g}"
    else:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        text = f"{float(mantissa):.15g}e{int(exponent)}" if exponent else mantissa
    return text.replace("-", "−")


def share(value: float | None) -> str:
    """A number from 0 to 1, with digits enough to show how far it is from 1."""
    nines = int(-math.log10(1 - value)) if value is not None and value < 1 else 0
    return number(value, 4 + nines)


def counted(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def day(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y}"


def ratio(logarithm: float) -> str:
    """The exponential, with digits enough to show how far it is from 1."""
    if logarithm > math.log(sys.float_info.max):
        return "∞"
    zeros = int(-math.log10(abs(logarithm))) if 0 < abs(logarithm) < 1 else 0
    return number(math.exp(logarithm), min(3 + zeros, 6))


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= size:
            return f"{number(seconds / size, 3)} {unit}"
    return f"{number(seconds * 1000, 2)} ms"


def shorten(name: str, most: int) -> str:
    """Cuts the middle, because names that share a prefix differ at the end."""
    if len(name) <= most:
        return name
    head = most // 2
    return f"{name[:head]}…{name[head + 1 - most :]}"


def breakable(name: str) -> Markup:
    """Escaped, with a place to wrap after each joint, as in `region=northeast` or `LotArea`."""
    return Markup("<wbr>").join(re.split(r"(?<=\w[=*_./])(?=\D)|(?<=[a-z])(?=[A-Z])", name))


def with_code(message: str) -> Markup:
    """Escaped, with the parts in backticks as code."""
    parts = enumerate(re.split("`([^`]+)`", message))
    return Markup().join(Markup("<code>%s</code>") % part if k % 2 else part for k, part in parts)


def checked_on(certificate_scope: str) -> str:
    return "its support" if certificate_scope == "support" else "all features"


def chosen_options(spec: FitSpec) -> dict[str, str]:
    """The fields that differ from their defaults, with long lists cut short."""
    given = spec.model_dump(mode="json", exclude_defaults=True)
    return {name: _brief(value) if value != {} else "defaults" for name, value in given.items()}


def _brief(value: Any) -> str:
    if isinstance(value, list):
        parts = [_brief(item) for item in value[:_MOST_LISTED]]
    elif isinstance(value, dict):
        shown = list(value)[:_MOST_LISTED]
        parts = [f"{shorten(key, 40)}: {_brief(value[key])}" for key in shown]
    else:
        return f"{value:g}" if isinstance(value, float) else json.dumps(value)
    if len(value) > _MOST_LISTED:
        parts.append(f"and {len(value) - _MOST_LISTED:,} more")
    return ("[{}]" if isinstance(value, list) else "{{{}}}").format(", ".join(parts))
