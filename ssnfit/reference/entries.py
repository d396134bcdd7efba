"""All that is said of a public name, gathered from its source, the options and the meanings."""

import dataclasses
import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ssnfit.option_kinds import Choice, Matrix, Nested, Option, options_of
from ssnfit.reference.examples import EXAMPLES
from ssnfit.reference.meanings import MEANINGS, SHARED, SUMMARIES, UNLISTED

_PROPERTIES = (property, functools.cached_property)


class Row(NamedTuple):
    name: str
    meaning: str  # empty if nothing explains it
    default: str = ""


class Entry(NamedTuple):
    name: str
    summary: str
    sections: dict[str, list[Row]]
    example: str
    methods: list["Entry"]
    subject: Any


def entry_of(subject: Any, options: Mapping[str, Option], owners: tuple[str, ...] = ()) -> Entry:
    """`options` are those of a fit. A method's `owners` are its class and that one's bases."""
    name, is_class = subject.__name__, inspect.isclass(subject)
    classes = [cls for cls in getattr(subject, "__mro__", ()) if _is_ours(cls)]
    own: dict[str, str] = {}
    for cls in reversed(classes):
        own |= MEANINGS.get(cls.__name__, {})
    for owner in () if is_class else (*(f"{each}.*" for each in reversed(owners)), name):
        own |= MEANINGS.get(owner, {})

    def row(key: str, default: Any = inspect.Parameter.empty) -> Row:
        meaning = (
            own.get(key) or SHARED.get(key) or (_explain(options[key]) if key in options else "")
        )
        return Row(key, meaning, "" if default is inspect.Parameter.empty else repr(default))

    members = {
        key: member
        for cls in reversed(classes)
        for key, member in vars(cls).items()
        if key[0] != "_" and key not in UNLISTED
    }
    computed = [
        Row(key, " ".join(each.__doc__.split())) if each.__doc__ else row(key)
        for key, each in members.items()
        if isinstance(each, _PROPERTIES)
    ]
    parameters = [] if is_class and issubclass(subject, dict) else _parameters(subject)
    named = [each for each in parameters if each.kind != each.VAR_KEYWORD]
    if _holds_options(subject):
        sections = {"Options": list(_option_rows(options_of(subject)))}
    elif hasattr(subject, "fit") or not _is_record(subject):
        sections = {"Parameters": [row(each.name, each.default) for each in named]}
        taken = {each.name for each in named}
        attributes = [row(key) for key in own if key not in taken | members.keys() and is_class]
        sections["Attributes"] = attributes + computed
        if len(named) < len(parameters):
            sections["Options"] = list(_option_rows(options))
    else:
        sections = {"Fields": [row(each.name) for each in named] + computed}
    sections = {title: rows for title, rows in sections.items() if rows}

    bases = tuple(cls.__name__ for cls in classes)
    methods = [entry_of(m, options, bases) for m in members.values() if inspect.isfunction(m)]
    example = "" if owners else inspect.cleandoc(EXAMPLES.get(name, ""))
    return Entry(name, _summary(subject), sections, example, methods, subject)


@functools.cache  # the docstring is replaced afterwards
def _summary(subject: Any) -> str:
    text = inspect.cleandoc(subject.__doc__ or "")
    is_signature = text.startswith(f"{subject.__name__}(")  # what a dataclass gets if it has none
    return SUMMARIES.get(subject.__name__, "") if is_signature or not text else text


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("ssnfit.")


def _is_record(subject: Any) -> bool:
    return dataclasses.is_dataclass(subject) or hasattr(subject, "_fields")


def _holds_options(subject: Any) -> bool:
    hints = getattr(subject, "__annotations__", {}).values()
    return any(isinstance(getattr(hint, "__metadata__", [None])[0], Option) for hint in hints)


def _parameters(subject: Any) -> list[inspect.Parameter]:
    found = inspect.signature(subject).parameters.values()
    return [each for each in found if each.name != "self" and each.name[0] != "_"]


def _option_rows(options: Mapping[str, Option]) -> Iterator[Row]:
    for name, option in options.items():
        yield Row(name, _explain(option), "" if option.default is None else repr(option.default))


@functools.cache
def _explain(option: Option) -> str:
    kind = option.kind
    if isinstance(kind, Choice | Matrix):
        lead, words = (
            ("One of", kind.words) if isinstance(kind, Choice) else ("By name:", kind.names)
        )
        return f"{option.help} {lead} " + ", ".join(f'`"{word}"`' for word in words) + "."
    if isinstance(kind, Nested):
        fields = ", ".join(f"`{name}`" for name in options_of(kind.record))
        forms = [f"a `{kind.record.__name__}`", f"a mapping of its fields ({fields})"]
        forms += [f"just `{kind.shorthand}`"] * bool(kind.shorthand) + ["`True`"] * kind.switch
        return f"{option.help} Give {', '.join(forms[:-1])} or {forms[-1]}."
    return option.help
