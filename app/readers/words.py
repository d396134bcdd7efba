"""A target of words, which is stored as 0, 1 and so on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import ReadError, counted, quote_some
from ssnfit.app.readers.numerals import MISSING, is_number
from ssnfit.store.dataset import BOOLEANS, Floats

# Beside two words these are gaps. Other marks of a missing number, such as None, may be a third.
_MARKS = {"?", "."}
_MOST_CLASSES = 1000


@dataclass(frozen=True)
class Target:
    values: Floats  # NaN for a gap
    classes: tuple[str, ...] | None = None


def from_words(distinct: Sequence[str], codes: NDArray[np.intp]) -> Target | None:
    """`codes` index `distinct`. None unless they are classes, which are numbered in order."""
    texts = [clean(text) for text in distinct]
    if {word.lower() for word in _words(texts)} == set(BOOLEANS):
        texts = [text.lower() if text.lower() in BOOLEANS else "" for text in texts]
    words = _words(texts)
    if not 2 <= len(words) <= max(2, min(len(codes) // 2, _MOST_CLASSES)):
        return None
    if len({word.casefold() for word in words}) < len(words) or any(map(is_number, words)):
        return None
    meaning = {word: float(place) for place, word in enumerate(words)}
    values = np.array([meaning.get(text, np.nan) for text in texts])[codes]
    return Target(values, tuple(words))


def require_words(distinct: Sequence[str], codes: NDArray[np.intp]) -> Target:
    """For an array `y` that holds text."""
    if (target := from_words(distinct, codes)) is None:
        raise ReadError(f"`y` holds text. {advise(distinct)}")
    return target


def advise(distinct: Sequence[str]) -> str:
    words = _words([clean(text) for text in distinct])
    return (
        "A target must be numbers, or classes such as yes and no, each spelled in one way and "
        "found in several rows. This one has "
        f"{counted(len(words), 'value')}: {quote_some(words)}."
    )


def _words(texts: Sequence[str]) -> list[str]:
    return sorted(set(texts) - MISSING - _MARKS)
