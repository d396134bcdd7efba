"""Fits: submit, wait, list, change, cancel and delete."""

import asyncio
import contextlib
from typing import Annotated

from fastapi import Header, Query, Request, Response

from ssnfit.app.bodies import receive, receive_json
from ssnfit.app.dependencies import FitId, Owner, Runtime, Service, WaitSeconds
from ssnfit.app.fit_replies import ReadFit
from ssnfit.app.isolation import perform, read
from ssnfit.app.problems import problems
from ssnfit.app.routes.common import JSON, answer, json_body, keyed_router
from ssnfit.app.routes.datasets import EXAMPLE
from ssnfit.app.schemas import FitPage, FitPageQuery
from ssnfit.app.submission import Reply, Submit
from ssnfit.schema.catalog import FitNotes
from ssnfit.schema.records import Fit, FitSummary
from ssnfit.store.errors import Unavailable

_EXAMPLES = {
    "elastic net": {"dataset": EXAMPLE, "l1": 0.3, "l2": 0.1},
    "nonnegative path": {"dataset": EXAMPLE, "l1": 0.3, "l2": [1, 0.5, 0.1], "nonnegative": True},
    "cross-validated lasso": {"dataset": EXAMPLE, "l1_ratio": 1, "cv": {"folds": 3}},
}
_LOCATION = {"Location": {"description": "The fit's path.", "schema": {"type": "string"}}}

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Requests with the same key make one fit, so a retry is safe.",
    ),
]
# In the schema it would make the answer a union, and so break the clients generated from it.
DryRun = Annotated[bool, Query(include_in_schema=False)]

router = keyed_router("/v1/fits", "Fits")


@router.post(
    "",
    status_code=202,
    response_model=Fit,
    responses={
        200: {"model": Fit, "description": "It has ended: see `status`.", "headers": _LOCATION},
        202: {
            "description": "It is queued or running, and will not be lost.",
            "headers": _LOCATION,
        },
        **problems(400, 404, 413, 429, 507),
    },
    openapi_extra=json_body("FitRequest", _EXAMPLES),
)
async def create_fit(
    request: Request,
    service: Service,
    owner: Owner,
    wait: WaitSeconds,
    key: IdempotencyKey = None,
    dry_run: DryRun = False,
) -> Response:
    """Queue a fit. Whatever can be known to be wrong is refused here.

    With `?dry_run=true` nothing is stored or queued, and the answer is an `Estimate`.
    """
    async with receive(request, service, "max_json_bytes") as body:
        submit = Submit(
            owner=owner, request_id=request.state.request_id, idempotency_key=key, dry_run=dry_run
        )
        reply = await perform(submit, body, service)
    if dry_run:
        return Response(reply.body, media_type=JSON)
    request.state.log_fields["fit_id"] = reply.id
    headers = {"Location": f"{router.prefix}/{reply.id}", **_applied(wait)}
    if not reply.created:
        headers["Idempotent-Replayed"] = "true"
    # The fit is safe by now. An error in place of its id would make the client submit it again.
    with contextlib.suppress(Unavailable):
        reply = await _wait_for_end(service, owner, reply, wait)
    return Response(reply.body, 200 if reply.finished else 202, headers, JSON)


@router.get("", response_model=FitPage)
async def list_fits(
    service: Service, owner: Owner, page: Annotated[FitPageQuery, Query()]
) -> Response:
    """Your fits, newest first."""
    fits = service.store.fits
    return await answer(service, lambda: fits.page(owner, page.limit, page.position, page))


@router.get("/{fit_id}", response_model=Fit, responses=problems(404))
async def get_fit(service: Service, owner: Owner, fit_id: FitId, wait: WaitSeconds) -> Response:
    """The fit's status and, once it has succeeded, its result."""
    reply = await read(ReadFit(owner=owner, fit_id=fit_id), service)
    reply = await _wait_for_end(service, owner, reply, wait)
    return Response(reply.body, 200, _applied(wait), JSON)


@router.patch(
    "/{fit_id}",
    response_model=FitSummary,
    responses=problems(404, 413, 507),
    openapi_extra=json_body("FitNotes", {"name and keep": {"name": "Churn, v2", "keep": True}}),
)
async def update_fit(request: Request, service: Service, owner: Owner, fit_id: FitId) -> Response:
    """Change a fit's name, tags or keeping. A field that is left out stays as it is."""
    await service.run(service.store.fits.summary, owner, fit_id)  # 404 comes before 422
    notes = await receive_json(request, FitNotes)
    return await answer(service, lambda: service.store.fits.update(owner, fit_id, notes))


@router.post("/{fit_id}/cancel", response_model=Fit, responses=problems(404, 507))
async def cancel_fit(service: Service, owner: Owner, fit_id: FitId) -> Response:
    """Stop a queued or running fit. One that has already ended is returned unchanged."""
    return await answer(service, lambda: service.store.fits.cancel(owner, fit_id))


@router.delete("/{fit_id}", status_code=204, responses=problems(404, 507))
async def delete_fit(service: Service, owner: Owner, fit_id: FitId) -> None:
    """Delete a fit and its result, stopping it if need be."""
    await service.run(service.store.fits.delete, owner, fit_id)


async def _wait_for_end(service: Runtime, owner: str, known: Reply, seconds: float) -> Reply:
    if known.finished or not seconds:
        return known
    try:
        await service.changes.until_finished(known.id, seconds)
    except asyncio.CancelledError:
        return known  # the server is shutting down, and would otherwise answer 500
    return await read(ReadFit(owner=owner, fit_id=known.id), service)


def _applied(wait: float) -> dict[str, str]:
    # RFC 7240 asks for Vary whether or not this request had a preference.
    return {"Vary": "Prefer"} | ({"Preference-Applied": f"wait={wait:g}"} if wait else {})
