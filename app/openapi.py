"""The OpenAPI schema: FastAPI's, completed with the bodies that handlers read themselves."""

import functools
import json
from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic.alias_generators import to_camel
from pydantic.json_schema import models_json_schema

from ssnfit.app.problems import Problem
from ssnfit.app.schemas import FitRequest, RowsJSON
from ssnfit.schema.catalog import FitNotes
from ssnfit.schema.limits import Estimate

_REQUEST_PARTS = ("FitRequest", "PathSpec", "CVSpec", "DatasetJSON")


def operation_id(route: APIRoute) -> str:
    """Generated clients name their methods after it."""
    return to_camel(route.name)


def complete_schema(app: FastAPI, keyless: bool) -> None:
    """On the first request for it, since building it would be a tenth of the API's start."""
    generate = app.openapi
    app.openapi = functools.cache(lambda: _completed(generate(), keyless))  # type: ignore[method-assign]


def _completed(schema: dict[str, Any], keyless: bool) -> dict[str, Any]:
    _, ours = models_json_schema(
        [(model, "validation") for model in (FitRequest, FitNotes, RowsJSON, Problem, Estimate)],
        ref_template="#/components/schemas/{model}",
    )
    components = dict(sorted((schema["components"]["schemas"] | ours["$defs"]).items()))
    schema["components"]["schemas"] = components
    for name in _REQUEST_PARTS:
        for field in components[name]["properties"].values():
            _describe_default(field)
    for path in schema["paths"].values():
        for operation in path.values():
            if keyless and "security" in operation:
                operation["security"].append({})
    return schema


def _describe_default(field: dict[str, Any]) -> None:
    """openapi-typescript makes a field with a default required, so say it in words instead."""
    if (default := field.pop("default", None)) is not None:
        field["description"] += f" Default: `{json.dumps(default)}`."
