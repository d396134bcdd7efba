"""Predictions that run on a worker: wait for them, fetch, list and delete them."""

import asyncio
import contextlib
import mmap
from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from ssnfit.app.dependencies import Owner, PredictionId, Runtime, Service, WaitSeconds
from ssnfit.app.predictions import prediction_headers
from ssnfit.app.problems import RETRY_SECONDS, Refusal, problems
from ssnfit.app.routes.common import JSON, answer, keyed_router
from ssnfit.app.schemas import PageQuery, PredictionPage, Predictions
from ssnfit.app.submission import Reply
from ssnfit.config.settings import MIB
from ssnfit.predicting.output import MEDIA_TYPES
from ssnfit.schema.records import ErrorCode, PredictionJob
from ssnfit.store.errors import StoreError, Unavailable

FILES = {
    MEDIA_TYPES["csv"]: {"schema": {"type": "string"}},
    MEDIA_TYPES["parquet"]: {"schema": {"type": "string", "format": "binary"}},
}
UNFINISHED: dict[int | str, dict[str, Any]] = {
    202: {"model": PredictionJob, "description": "It is queued or running. Fetch `Location`."}
}
_STATUS_OF_FAILURE: dict[ErrorCode, int] = {
    "invalid": 422,
    "timeout": 413,
    "out_of_memory": 413,
    "storage": 507,
}
_WATCH_SECONDS = 0.25  # how soon a client that has left is noticed

router = keyed_router("/v1/predictions", "Results")


@router.get("", response_model=PredictionPage)
async def list_predictions(
    service: Service, owner: Owner, page: Annotated[PageQuery, Query()]
) -> Response:
    """Your predictions on the workers, newest first."""
    predictions = service.store.predictions
    return await answer(service, lambda: predictions.page(owner, page.limit, page.position))


@router.get(
    "/{prediction_id}",
    response_model=Predictions,
    responses={200: {"content": FILES}, **UNFINISHED, **problems(404, 413, 507)},
)
async def get_prediction(
    service: Service, owner: Owner, prediction_id: PredictionId, wait: WaitSeconds
) -> Response:
    """What `predict` would have answered, or 202 until that is ready."""
    job = await service.run(service.store.predictions.get, owner, prediction_id)
    if wait and not job.is_final:
        with contextlib.suppress(asyncio.CancelledError):  # the server is shutting down
            await service.changes.until_finished(job.id, wait)
            job = await service.run(service.store.predictions.get, owner, job.id)
    if not job.is_final:
        return _unfinished(job.id, job.model_dump_json().encode())
    return await service.run(_outcome, service, owner, job)


@router.delete("/{prediction_id}", status_code=204, responses=problems(404, 507))
async def delete_prediction(service: Service, owner: Owner, prediction_id: PredictionId) -> None:
    """Delete a prediction, stopping it if need be."""
    await service.run(service.store.predictions.delete, owner, prediction_id)


async def accept(service: Runtime, owner: str, queued: Reply, wait: float) -> Response:
    """The job is safe by now, so an outage must not hide its id."""
    if wait:
        with contextlib.suppress(Unavailable):
            response = await get_prediction(service, owner, queued.id, wait)
            response.headers["Location"] = f"{router.prefix}/{queued.id}"
            return response
    response = _unfinished(queued.id, queued.body)
    response.headers["Preference-Applied"] = "respond-async"
    return response


async def see_through(request: Request, service: Runtime, owner: str, job_id: str) -> Response:
    """Waits for as long as the client does. Nothing of the job outlasts the request."""
    predictions, loop = service.store.predictions, asyncio.get_running_loop()

    def forget() -> None:
        with contextlib.suppress(StoreError):  # then its time limit and retention see to it
            predictions.delete(owner, job_id)

    try:
        workers_seen_at = loop.time()
        while not (job := await service.run(predictions.get, owner, job_id)).is_final:
            if await request.is_disconnected():
                raise ClientDisconnect
            if await service.run(service.store.count_workers):
                workers_seen_at = loop.time()
            elif loop.time() - workers_seen_at > 2 * service.settings.lease_seconds:
                raise Refusal(503, "So large a prediction needs a worker, and none is ready.")
            await service.changes.until_finished(job_id, _WATCH_SECONDS)
        return await service.run(_outcome, service, owner, job)
    except asyncio.CancelledError:
        raise Refusal(503, "The service was stopped while predicting. Try again.") from None
    finally:
        await service.run(forget)


def _unfinished(job_id: str, record: bytes) -> Response:
    headers = {"Location": f"{router.prefix}/{job_id}", "Retry-After": str(RETRY_SECONDS)}
    return Response(record, 202, headers | {"Vary": "Prefer"}, JSON)


def _outcome(service: Runtime, owner: str, job: PredictionJob) -> Response:
    if job.error is not None:
        raise Refusal(_STATUS_OF_FAILURE.get(job.error.code, 500), job.error.detail)
    file = service.store.predictions.open(owner, job.id)
    headers = prediction_headers(job.output_format, job.progress.total, job.warnings)
    return StreamingResponse(_chunks(file), headers=headers | {"Content-Length": str(len(file))})


def _chunks(file: mmap.mmap) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(MIB), b"")
