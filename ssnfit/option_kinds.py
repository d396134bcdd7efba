"""The kinds of value that an option takes.

They only describe. `solver/base/checks.py` checks a value of each kind, `schema/fields.py` gives
it a JSON type, and `app/cli/spec_flags.py` a flag.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal, TypeAlias, get_origin, get_type_hints

# Products of a few such numbers must not overflow.
LARGEST = 1e100


@dataclass(frozen=True)
class Switch:
    pass


@dataclass(frozen=True)
class Whole:
    least: int
    most: int = 2**31 - 1


@dataclass(frozen=True)
class Real:
    """A finite number. `positive` excludes 0."""

    least: float = -math.inf
    most: float = math.inf
    positive: bool = False


@dataclass(frozen=True)
class Choice:
    words: tuple[str, ...]


@dataclass(frozen=True)
class Numbers:
    """A number from 0 to `most`, or a list of them."""

    most: float = LARGEST


@dataclass(frozen=True)
class PerFeature:
    """One number for all features, a list, or a mapping for some. The others get `fill`."""

    fill: float


@dataclass(frozen=True)
class Label:
    """A value of the data: a word or a number."""


@dataclass(frozen=True)
class PerClass:
    """A mapping from some classes to numbers of 0 or more, or one of these words."""

    words: tuple[str, ...]


@dataclass(frozen=True)
class RowLabels:
    """A label for each row."""


@dataclass(frozen=True)
class ColumnLabels:
    """A label for each feature, a mapping for some, or in a request one of these words."""

    words: tuple[str, ...]


@dataclass(frozen=True)
class Shape:
    """The lengths of an array's axes."""


@dataclass(frozen=True)
class Matrix:
    """A matrix, or one of these names."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class LinearConstraints:
    """A list of matrices, each with lower and upper limits."""


@dataclass(frozen=True)
class Nested:
    """A dataclass whose fields are options. Each field has a flag, named with `flag_prefix`."""

    record: type
    flag_prefix: str = ""
    switch: bool = False  # True stands for the record's defaults, and False for none
    shorthand: str | None = None  # the field that a bare number or word sets


@dataclass(frozen=True)
class Object:
    """A Python object, which only the library takes. Whatever uses it checks it."""


_Single: TypeAlias = Switch | Whole | Real | Choice | Label
_Several: TypeAlias = Numbers | PerFeature | PerClass | RowLabels | ColumnLabels | Shape | Matrix
Kind: TypeAlias = _Single | _Several | LinearConstraints | Nested | Object


@dataclass(frozen=True)
class Option:
    """`help` is a sentence in ASCII, for any terminal. Other options' names go in backticks."""

    kind: Kind
    help: str
    _: KW_ONLY
    default: Any = None
    request_default: Any = None  # where a fit request's differs from the library's
    section: Literal["strengths", "model", "selection", "solving"] = "model"
    library_only: bool = False

    @property
    def default_in_request(self) -> Any:
        return self.default if self.request_default is None else self.request_default


def options_of(declaration: type) -> dict[str, Option]:
    """The options of a class whose fields are `Annotated[type, Option(...)]`, in order."""
    options = {}
    for name, hint in get_type_hints(declaration, include_extras=True).items():
        assert get_origin(hint) is Annotated, f"{name} is declared without an Option"
        option: Option = hint.__metadata__[0]
        # A dataclass states its defaults as any other does.
        options[name] = replace(option, default=getattr(declaration, name, option.default))
    return options


def in_requests(options: dict[str, Option]) -> dict[str, Option]:
    return {name: option for name, option in options.items() if not option.library_only}
