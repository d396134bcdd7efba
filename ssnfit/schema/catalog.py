"""How users name their fits and datasets, and find them again."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator

from ssnfit.schema.records import Status
from ssnfit.schema.spec import FitSpec
from ssnfit.schema.validation import Request

LONGEST_NAME = 200


def _one_line(text: str) -> str:
    if any(letter < " " or "\x7f" <= letter <= "\x9f" for letter in text):
        raise ValueError("must be one line, with no control characters")
    return text


Name = Annotated[str, Field(max_length=LONGEST_NAME), AfterValidator(_one_line)]
Tag = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_one_line)]


class FitNotes(Request):
    """What can be changed about a fit. None of it affects the model."""

    name: Name | None = Field(default=None, description="Null or empty for none.")
    tags: list[Tag] = Field(default_factory=list, max_length=32)
    keep: bool = Field(default=False, strict=True, description="A kept fit never expires.")

    @field_validator("tags", "keep", mode="before")
    @classmethod
    def _null_is_default(cls, value: Any, info: Any) -> Any:
        field = cls.model_fields[info.field_name]
        return field.get_default(call_default_factory=True) if value is None else value

    @field_validator("tags")
    @classmethod
    def _each_once(cls, tags: list[str]) -> list[str]:
        return list(dict.fromkeys(tags))


class NotedSpec(FitNotes, FitSpec):
    """A fit's request, but for its dataset."""


class FitFilter(Request):
    """A fit must pass every filter that is given."""

    status: list[Status] = Field(default_factory=list, description="Any of these.")
    name: Name | None = Field(default=None, description="Exactly this name.")
    tag: list[Tag] = Field(default_factory=list, description="All of these tags.")
    dataset: Name | None = Field(default=None, description="A dataset's id or name.")
    keep: bool | None = None
    search: Name | None = Field(
        default=None,
        description="Words that are each part of the name, a tag, the target, the dataset's name "
        "or the loss, or that begin the id. Case is ignored.",
    )
