"""Strict JSON types for requests, and validation errors in words that say what to change."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from ssnfit.spelling import MAX_NAME_LENGTH
from ssnfit.spelling import nearest_name as nearest_name

_JSON_TYPES = {int: "<number>", float: "<number>", str: "<text>", list: "<list>", tuple: "<list>"}


def _whole(value: Any) -> Any:
    # JSON has one number type, so 5.0 is the integer 5.
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Integer = Annotated[int, Field(strict=True, gt=-(2**53), lt=2**53), BeforeValidator(_whole)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**31), BeforeValidator(_whole)]


def _json_type(value: Any) -> str | None:
    return "<object>" if isinstance(value, dict | BaseModel) else _JSON_TYPES.get(type(value))


def by_json_type(expected: str) -> Discriminator:
    """Choose a union's member by JSON type, so that one mistake gives one error.

    Members are tagged "<number>", "<text>", "<list>" or "<object>".
    """
    return Discriminator(
        _json_type, custom_error_type="wrong_kind", custom_error_message=f"must be {expected}"
    )


class Record(BaseModel):
    """An immutable part of a reply."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Request(BaseModel):
    """An immutable part of a request, which refuses fields that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    hints: ClassVar[Mapping[str, str]] = {}
    """Advice for names that other tools use, where the nearest spelling would mislead."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, fields: Any) -> Any:
        for name in fields if isinstance(fields, dict) else ():
            if name not in cls.model_fields:
                raise PydanticCustomError(
                    "unknown_field",
                    "unknown field; {advice}",
                    {"name": ascii(name)[1:-1][:MAX_NAME_LENGTH], "advice": cls._advise(name)},
                )
        return fields

    @classmethod
    def _advise(cls, name: str) -> str:
        if name in cls.hints:
            return cls.hints[name]
        if nearest := nearest_name(name, cls.model_fields):
            return f"did you mean {nearest}?"
        return f"the fields are {', '.join(cls.model_fields)}"


class Mistake(NamedTuple):
    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


def list_mistakes(error: ValidationError, limit: int = 10) -> list[Mistake]:
    """The first errors, each with its field as a user writes it: `cv.folds`, `l1[2]`."""
    return [describe_mistake(details) for details in error.errors(include_url=False)[:limit]]


def describe_mistake(details: Mapping[str, Any]) -> Mistake:
    """One of Pydantic's errors. The input is never repeated: it may be huge, or not JSON."""
    location = list(details["loc"])
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    given = details.get("input")
    if details["type"] == "unknown_field":
        location.append(details["ctx"]["name"])
    elif details["type"] == "model_type":
        message = "should be an object"
    elif details["type"] == "missing":
        message = "is required"
    elif details["type"] == "literal_error" and location[-1:] == ["loss"]:
        from ssnfit.solver.model.losses.registry import advice_on_alias  # SciPy is slow to import

        message = advice_on_alias(given) or message
    elif isinstance(given, list) and len(given) == 1 and details["type"].endswith("_type"):
        message += ", not a list of one (in R, write JSON with auto_unbox = TRUE)"
    return Mistake(_field_path(location), message)


def _field_path(location: Sequence[str | int]) -> str:
    tags = {*_JSON_TYPES.values(), "<object>"}
    steps = (f"[{s}]" if isinstance(s, int) else f".{s}" for s in location if s not in tags)
    return "".join(steps).removeprefix(".")
