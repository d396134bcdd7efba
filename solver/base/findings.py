"""A warning or a notice: text for a person, with a code for programs."""

from collections.abc import Iterable, Sequence
from typing import Self

UNCLASSIFIED = "other"


class Finding(str):
    """It is its own message, so a list of warnings is still a list of strings.

    A code never changes its meaning, while a message may be reworded. A notice asks for no action.
    """

    code: str
    columns: tuple[str, ...]
    is_notice: bool

    def __new__(
        cls,
        message: str,
        code: str = UNCLASSIFIED,
        columns: Iterable[str] = (),
        is_notice: bool = False,
    ) -> Self:
        finding = super().__new__(cls, message)
        finding.code, finding.columns, finding.is_notice = code, tuple(columns), is_notice
        return finding

    def reworded(self, message: str) -> "Finding":
        return Finding(message, self.code, self.columns, self.is_notice)


def as_finding(text: str) -> Finding:
    return text if isinstance(text, Finding) else Finding(text)


def warnings_among(texts: Iterable[str]) -> tuple[Finding, ...]:
    return tuple(each for each in map(as_finding, texts) if not each.is_notice)


def notices_among(texts: Iterable[str]) -> tuple[Finding, ...]:
    return tuple(each for each in map(as_finding, texts) if each.is_notice)


def summarize(each: Sequence[tuple[str, ...]], noun: str) -> tuple[Finding, ...]:
    """Each different finding once, saying how many of the points or targets it concerns."""
    if len(each) == 1:
        return tuple(map(as_finding, each[0]))
    concerned: dict[str, list[int]] = {}
    for index, texts in enumerate(each):
        for text in texts:
            concerned.setdefault(text, []).append(index)
    return tuple(
        as_finding(text).reworded(f"{len(at)} of {len(each)} {noun}s, first {noun} {at[0]}: {text}")
        for text, at in concerned.items()
    )
