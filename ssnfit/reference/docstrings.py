"""An entry as a docstring, in the layout of NumPy's."""

from collections.abc import Iterable, Mapping
from typing import Any

from ssnfit.option_kinds import Option
from ssnfit.reference.entries import Entry, entry_of
from ssnfit.reference.examples import with_setup

ENTRIES: dict[str, Entry] = {}
_WIDTH = 88


def document(subjects: Iterable[Any], options: Mapping[str, Option]) -> None:
    """Complete the docstrings of these functions and classes, and of their methods."""
    for subject in filter(callable, subjects):
        if subject.__name__ not in ENTRIES:
            entry = ENTRIES[subject.__name__] = entry_of(subject, options)
            for each in (entry, *entry.methods):
                each.subject.__doc__ = as_docstring(each)


def as_docstring(entry: Entry) -> str:
    parts = [entry.summary]
    for title, rows in entry.sections.items():
        lines = [title, "-" * len(title)]
        for name, meaning, default in rows:
            lines += [f"{name} : default {default}" if default else name, *_indented(meaning)]
        parts.append("\n".join(lines))
    if entry.example:
        parts.append(f"Examples\n--------\n{with_setup(entry.example)}")
    return "\n\n".join(parts)


def _indented(text: str) -> Iterable[str]:
    """textwrap would make importing the library noticeably slower."""
    while text:
        end = len(text) if len(text) <= _WIDTH else text.rfind(" ", 0, _WIDTH) % len(text)
        yield f"    {text[:end]}"
        text = text[end:].lstrip()
