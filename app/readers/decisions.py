"""Gathers all that is open about a file into one error, with the options that would settle it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from urllib.parse import urlencode

from ssnfit.app.readers.errors import Choice, Decision, OptionValues, ReadError, quote_some
from ssnfit.app.readers.options import ReadOptions

MOST_NAMED = 100  # columns in one sentence; an error's `decisions` has them all
_MOST_EXPLAINED = 8


@dataclass(frozen=True)
class Doubt:
    columns: list[str]
    summary: str  # what the columns hold, in a few words
    explain: Callable[[], str]  # in full; finding a cell's line takes a pass over the file
    choices: list[Choice]


def open_choices(parameter: str, *values: str) -> list[Choice]:
    """For a question on which a guess could misread the file."""
    return [Choice(parameter=parameter, value=value) for value in values]


def suggested_choices(parameter: str, best: str, *others: str) -> list[Choice]:
    return [
        Choice(parameter=parameter, value=best, suggested=True),
        *open_choices(parameter, *others),
    ]


def refusal(
    doubts: Sequence[Doubt], options: ReadOptions, lead: ReadError | None = None, also: str = ""
) -> ReadError:
    """`lead` is a question that comes before these, and whose answer they do not depend on."""
    explained, rest = doubts[:_MOST_EXPLAINED], doubts[_MOST_EXPLAINED:]
    details = [doubt.explain() for doubt in explained]
    sentences = [str(lead), *details] if lead else list(details)
    alike: dict[str, list[str]] = {}
    for doubt in rest:
        details.append(f"Column {quote_some(doubt.columns)} holds {doubt.summary}.")
        alike.setdefault(doubt.summary, []).extend(doubt.columns)
    sentences += [f"Also {what}: {quote_some(names, MOST_NAMED)}." for what, names in alike.items()]

    suggested = [choice for doubt in doubts for choice in doubt.choices if choice.suggested]
    settled = _with_choices(options, suggested) if suggested else None
    if settled:
        is_whole = not lead and all(any(c.suggested for c in d.choices) for d in doubts)
        extent = "this" if len(sentences) == 1 else "all of this" if is_whole else "the rest"
        sentences += [also, f"These options settle {extent}: `{_as_query(settled)}`"]
    else:
        sentences.append(also)
    decisions = [
        Decision(columns=doubt.columns, detail=detail, choices=doubt.choices)
        for doubt, detail in zip(doubts, details, strict=True)
    ]
    first = next((choice.parameter for doubt in doubts for choice in doubt.choices), None)
    parameter, columns = (lead.parameter, lead.columns) if lead else (first, None)
    return ReadError(" ".join(filter(None, sentences)), parameter, columns, decisions, settled)


def _with_choices(options: ReadOptions, choices: list[Choice]) -> OptionValues:
    values = options.model_dump(exclude_defaults=True)
    for choice in choices:
        if isinstance(getattr(options, choice.parameter), list):
            merged = [*values.get(choice.parameter, []), *choice.value.split(",")]
            values[choice.parameter] = list(dict.fromkeys(merged))
        else:
            values[choice.parameter] = choice.value
    return type(options).model_validate(values).model_dump(exclude_defaults=True)


def _as_query(values: OptionValues) -> str:
    pairs: list[tuple[str, object]] = []
    for name, value in values.items():
        if not isinstance(value, list):
            pairs.append((name, str(value).lower() if isinstance(value, bool) else value))
        elif any("," in item for item in value):  # which may be part of a name
            pairs += [(name, item) for item in value]
        else:
            pairs.append((name, ",".join(dict.fromkeys(value))))
    return urlencode(pairs, safe=",*", errors="replace")
