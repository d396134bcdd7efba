"""Datasets: store, list, describe and delete."""

from typing import Annotated

from fastapi import Query, Request, Response

from ssnfit.app.bodies import receive
from ssnfit.app.dependencies import DatasetId, Owner, Service
from ssnfit.app.held_uploads import held, remove_if_forgotten
from ssnfit.app.isolation import perform
from ssnfit.app.problems import Refusal, problems
from ssnfit.app.routes.common import JSON, answer, data_body, keyed_router, with_form_fields
from ssnfit.app.schemas import DatasetDetail, DatasetPage, DatasetQuery, PageQuery, UploadedDataset
from ssnfit.app.sources import Sources
from ssnfit.app.submission import Upload

EXAMPLE = {
    "X": [[34, 1.0], [51, 2.5], [47, 0.5], [62, 2.0], [29, 3.0], [55, 1.5]],
    "y": [5.1, 9.8, 5.4, 10.1, 8.6, 8.3],
    "feature_names": ["age", "dose"],
}

router = keyed_router("/v1/datasets", "Datasets")


@router.post(
    "",
    status_code=201,
    response_model=UploadedDataset,
    response_description="Stored.",
    responses={
        200: {"model": UploadedDataset, "description": "The same data was already stored."},
        **problems(400, 404, 413, 507),
    },
    openapi_extra=data_body(
        "DatasetJSON", EXAMPLE, "age,dose,y\n34,1,5.1\n51,2.5,9.8\n", ("file", "y", "kernel")
    ),
)
async def create_dataset(
    request: Request, service: Service, owner: Owner, options: Annotated[DatasetQuery, Query()]
) -> Response:
    """Store a table or arrays: CSV, JSON, a workbook, Parquet, npz and more, told by the content.

    A multipart part `y` brings the targets in a file of their own, or a part `kernel` the blur of
    an image. The id is a hash of the parsed data, so uploading again is harmless.
    """
    async with (
        receive(request, service, "max_body_bytes", takes_y=True) as received,
        held(received, options.hold, owner, service) as reading,
    ):
        named, options = (options.source, options.y_source), with_form_fields(options, reading.body)
        upload = Upload(owner=owner, options=options, has_kernel=reading.body.is_kernel)
        if any(named) or options.source or options.y_source:
            if received.size or options.hold or not named[0]:
                raise Refusal(400, "Give `source` in the query, with no body and no `hold`.")
            locate = Sources(service.store).locate
            upload.place = await service.run(locate, named[0])
            upload.y_place = named[1] and await service.run(locate, named[1])
        reply = await perform(upload, reading.body, service)
        reading.dataset_id = reply.id
    request.state.log_fields["dataset_id"] = reply.id
    headers = {"Location": f"{router.prefix}/{reply.id}"}
    return Response(reply.body, 201 if reply.created else 200, headers, JSON)


@router.get("", response_model=DatasetPage)
async def list_datasets(
    service: Service, owner: Owner, page: Annotated[PageQuery, Query()]
) -> Response:
    """Your datasets, newest first."""
    datasets = service.store.datasets
    return await answer(service, lambda: datasets.page(owner, page.limit, page.position))


@router.get("/{dataset_id}", response_model=DatasetDetail, responses=problems(404))
async def get_dataset(service: Service, owner: Owner, dataset_id: DatasetId) -> Response:
    """A dataset's shape and names."""

    def describe() -> DatasetDetail:
        stored = service.store.datasets.get(owner, dataset_id)
        return DatasetDetail.of(stored.info, service.store.datasets.labels(stored))

    return await answer(service, describe)


@router.delete("/{dataset_id}", status_code=204, responses=problems(404, 507))
async def delete_dataset(service: Service, owner: Owner, dataset_id: DatasetId) -> None:
    """Fits that were accepted still run, and finished ones still predict."""
    await service.run(service.store.datasets.delete, owner, dataset_id)
    await service.run(remove_if_forgotten, service.store, owner)
