"""A finished fit's model at work on new rows. `results` includes these routes."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from ssnfit.app.bodies import receive
from ssnfit.app.dependencies import FitId, Owner, RespondAsync, Service, WaitSeconds
from ssnfit.app.intake import Predict, ScoreRows
from ssnfit.app.isolation import perform, perform_while_wanted
from ssnfit.app.predictions import PredictQuery, ScoreQuery, accepted_format
from ssnfit.app.problems import problems
from ssnfit.app.routes.common import JSON, data_body, with_form_fields
from ssnfit.app.routes.prediction_jobs import FILES, UNFINISHED, accept, see_through
from ssnfit.app.schemas import Predictions
from ssnfit.schema.scores import Score

_STORED_DATASET = {
    "type": "object",
    "title": "StoredDataset",
    "properties": {"dataset": {"type": "string", "description": "A stored dataset's id."}},
    "required": ["dataset"],
}

router = APIRouter()


def _rows_body(example: dict[str, Any], csv_example: str) -> dict[str, Any]:
    body = data_body("RowsJSON", example, csv_example)
    content = body["requestBody"]["content"][JSON]
    content["schema"] = {"anyOf": [content["schema"], _STORED_DATASET]}
    return body


@router.post(
    "/predict",
    response_model=Predictions,
    responses={200: {"content": FILES}, **UNFINISHED, **problems(400, 413, 429, 507)},
    openapi_extra=_rows_body({"X": [[40, 1.5], [58, 2.0]]}, "dose,age\n1.5,40\n"),
)
async def predict(
    request: Request,
    service: Service,
    owner: Owner,
    fit_id: FitId,
    options: Annotated[PredictQuery, Query()],
    is_async: RespondAsync,
    wait: WaitSeconds,
) -> Response:
    """Predict new rows, in any dataset format, or the rows of a stored dataset.

    Named columns are matched by name, and get the fit's coding of text and its expansion.
    With `Prefer: respond-async` the answer is 202, and `Location` is where to fetch the result.
    """
    accepted = accepted_format(request.headers.get("accept", ""))
    async with receive(request, service, "max_body_bytes") as body:
        options = with_form_fields(options, body)
        task = Predict(
            owner=owner,
            fit_id=fit_id,
            options=options,
            accepted=accepted,
            is_async=is_async,
            request_id=request.state.request_id,
        )
        reply = await perform(task, body, service)
    if not reply.id:
        return Response(reply.body, headers=reply.headers)
    request.state.log_fields["prediction_id"] = reply.id
    if is_async:
        return await accept(service, owner, reply, wait)
    return await see_through(request, service, owner, reply.id)


@router.post(
    "/score",
    response_model=Score,
    responses=problems(400, 413, 507),
    openapi_extra=_rows_body(
        {"X": [[40, 1.5], [58, 2.0]], "y": [3.1, 4.0]}, "dose,age,y\n1.5,40,3.1\n2.0,58,4.0\n"
    ),
)
async def score(
    request: Request,
    service: Service,
    owner: Owner,
    fit_id: FitId,
    options: Annotated[ScoreQuery, Query()],
) -> Response:
    """Score the model on rows that come with their target, or on a stored dataset."""
    async with receive(request, service, "max_body_bytes") as body:
        task = ScoreRows(owner=owner, fit_id=fit_id, options=with_form_fields(options, body))
        if await service.run(task.is_slow, service.store, body):
            reply = await perform_while_wanted(task, body, service, request)
        else:
            reply = await perform(task, body, service)
    return Response(reply.body, media_type=JSON)
