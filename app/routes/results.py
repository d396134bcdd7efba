"""What a finished fit offers: points, targets, downloads and its model."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Annotated, Any, Literal

from fastapi import Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, FiniteFloat

from ssnfit.app import isolation
from ssnfit.app.dependencies import FitId, Owner, Runtime, Service
from ssnfit.app.exports import csv_chunks, model_csv_chunks, write_npz
from ssnfit.app.fit_replies import ReadFit
from ssnfit.app.maps import map_of
from ssnfit.app.pictures import ImageFormat, NoPicture, Picture, restored, write_picture
from ssnfit.app.predictions import ExportQuery, dataset_medians
from ssnfit.app.problems import Refusal, problems
from ssnfit.app.routes import predictions
from ssnfit.app.routes.common import (
    JSON,
    ModelQuery,
    answer,
    keyed_router,
)
from ssnfit.app.schemas import DownloadQuery, PageQuery, TargetPage
from ssnfit.app.tables import TableName, table_chunks
from ssnfit.schema.results import PointDetail, TargetFit
from ssnfit.schema.validation import Request
from ssnfit.solver.fitted.file import chunks as model_chunks
from ssnfit.store.blobs import disk_errors

_NPZ = "application/octet-stream"
_CHUNK_BYTES = 2**20
_FILE = {"schema": {"type": "string", "format": "binary"}}
_TEXT = {"schema": {"type": "string"}}
_CSV = {"text/csv": _TEXT}
_SQL = "application/sql"
_PICTURES = {"image/png": _FILE, "image/tiff": _FILE, _NPZ: _FILE}
_COEFFICIENTS_PER_PAGE = 100_000  # about 3 MB

Index = Annotated[int, Path(description="Counted from 0.")]


class PictureQuery(Request):
    format: ImageFormat = "png"
    black: FiniteFloat | None = Field(default=None, description="PNG: the least value, if unset.")
    white: FiniteFloat | None = Field(default=None, description="PNG: the largest, if unset.")
    bits: Literal["8", "16"] = Field(default="8", description="PNG: the depth of its grey levels.")


class ImageQuery(ModelQuery, PictureQuery):
    pass


class MapQuery(PictureQuery):
    of: str = Field(
        description="A figure such as `l2` or `r_squared`, or `coefficient:` and a name or number."
    )


router = keyed_router("/v1/fits/{fit_id}", "Results")
router.responses |= problems(404, 409)


@router.get("/points/{index}", response_model=PointDetail)
async def get_point(service: Service, owner: Owner, fit_id: FitId, index: Index) -> Response:
    """One point of the path, with its coefficients and the trace of its Newton iterations."""
    task = ReadFit(owner=owner, fit_id=fit_id, part="point", index=index)
    return Response((await isolation.read(task, service)).body, media_type=JSON)


@router.get("/targets", response_model=TargetPage)
async def list_targets(
    service: Service, owner: Owner, fit_id: FitId, page: Annotated[PageQuery, Query()]
) -> Response:
    """Each target's model and certificate, when the dataset has several targets.

    A page of large models has fewer than `limit`, so follow `next_cursor`.
    """

    def read() -> TargetPage:
        result = service.store.fits.result(owner, fit_id)
        start = page.position or 0
        stop = min(start + page.limit, result.rows_within(start, _COEFFICIENTS_PER_PAGE))
        return TargetPage(
            items=result.targets(start, stop - start),
            total=len(result),
            next_cursor=str(stop) if stop < len(result) else None,
        )

    return await answer(service, read)


@router.get("/targets/{index}", response_model=TargetFit)
async def get_target(service: Service, owner: Owner, fit_id: FitId, index: Index) -> Response:
    """One target's model and certificate."""
    task = ReadFit(owner=owner, fit_id=fit_id, part="target", index=index)
    return Response((await isolation.read(task, service)).body, media_type=JSON)


@router.get(
    "/coefficients",
    response_class=StreamingResponse,
    responses={
        200: {
            "description": "CSV has a line for each intercept and nonzero coefficient. "
            "`scipy.sparse.load_npz` opens the npz.",
            "content": _CSV | {_NPZ: _FILE},
        },
        **problems(507),
    },
)
async def download_coefficients(
    service: Service, owner: Owner, fit_id: FitId, query: Annotated[DownloadQuery, Query()]
) -> Response:
    """The coefficients of all points, or of all targets, in one file."""
    result = await service.run(service.store.fits.result, owner, fit_id)
    name = f"{fit_id}.{query.format}"
    if query.format == "csv":
        return _attachment(csv_chunks(result), name, "text/csv")
    return await service.run(_spooled, service, partial(write_npz, result), name, _NPZ)


@router.get(
    "/tables/{table}",
    response_class=StreamingResponse,
    responses={200: {"description": "A header, and a line for each row.", "content": _CSV}},
)
async def download_table(
    service: Service, owner: Owner, fit_id: FitId, table: TableName
) -> Response:
    """As CSV: the figures of every point or target, the rule's curve, or the frequencies."""
    chunks = await service.run(
        lambda: table_chunks(service.store.fits.result(owner, fit_id), table)
    )
    return _attachment(chunks, f"{fit_id}-{table}.csv", "text/csv")


@router.get(
    "/image",
    response_class=StreamingResponse,
    responses={
        200: {
            "description": "The npz has `image` in its own shape. A volume's PNG has its slices "
            "side by side.",
            "content": _PICTURES,
        },
        **problems(507),
    },
)
async def download_image(
    service: Service, owner: Owner, fit_id: FitId, query: Annotated[ImageQuery, Query()]
) -> Response:
    """The coefficients as an image, for a fit with a convolution or an `image_shape`."""
    result = await service.run(service.store.fits.result, owner, fit_id)
    index, is_whole = query.row_of(result), query.point is None and query.target_index is None
    picture = partial(restored, result, None if is_whole else index)
    return await service.run(_picture_file, service, picture, query, f"{fit_id}-image")


@router.get(
    "/map",
    response_class=StreamingResponse,
    responses={
        200: {"description": "A file as for an image.", "content": _PICTURES},
        **problems(507),
    },
)
async def download_map(
    service: Service, owner: Owner, fit_id: FitId, query: Annotated[MapQuery, Query()]
) -> Response:
    """One figure or coefficient of every target, in the shape of the volume that they came as."""
    result = await service.run(service.store.fits.result, owner, fit_id)
    picture = partial(map_of, result, query.of)
    return await service.run(_picture_file, service, picture, query, f"{fit_id}-map")


def _picture_file(
    service: Runtime, picture: Callable[[], Picture], query: PictureQuery, stem: str
) -> Response:
    if query.black is not None and query.white is not None and query.black >= query.white:
        raise Refusal(422, "white must be more than black.")
    media_type = f"image/{query.format}" if query.format in ("png", "tiff") else _NPZ
    try:
        levels: dict[str, Any] = {
            "black": query.black,
            "white": query.white,
            "bits": int(query.bits),
        }
        write = partial(write_picture, picture(), query.format, **levels)
        return _spooled(service, write, f"{stem}.{query.format}", media_type)
    except NoPicture as error:
        raise Refusal(422, str(error)) from None


@router.get(
    "/model",
    response_class=StreamingResponse,
    responses={
        200: {
            "description": "The JSON file holds all that prediction needs, and `ssnfit.load_model` "
            "reads it. The SQL is one SELECT over a table `data`.",
            "content": {JSON: {"schema": {"type": "object"}}, _SQL: _TEXT, **_CSV},
        }
    },
)
async def download_model(
    service: Service, owner: Owner, fit_id: FitId, query: Annotated[ExportQuery, Query()]
) -> Response:
    """The model on its own, to keep and to use with no service."""

    def export() -> Response:
        model, name = query.fitted(service.store, owner, fit_id), f"{fit_id}-model.{query.format}"
        if query.format != "sql" and (query.id_column or query.missing):
            raise Refusal(422, "id_column and missing are for format=sql.")
        if query.format == "csv":
            return _attachment(model_csv_chunks(model), name, "text/csv")
        if model.fill_values is None:
            model = replace(model, fill_values=dataset_medians(service.store, owner, fit_id))
        if query.format == "json":
            return _attachment(model_chunks(model), name, JSON)
        statement = model.to_sql(query.id_column, query.missing)
        return _attachment(iter([statement.encode()]), name, f"{_SQL}; charset=utf-8")

    return await service.run(export)


router.include_router(predictions.router)


def _attachment(chunks: Iterator[bytes], name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks, headers=headers, media_type=media_type)


def _spooled(
    service: Runtime, write: Callable[[IO[bytes]], None], name: str, media_type: str
) -> Response:
    with disk_errors():
        folder = str(service.settings.scratch_dir)
        file = tempfile.SpooledTemporaryFile(_CHUNK_BYTES, dir=folder)  # noqa: SIM115
        write(file)
        file.flush()
    response = _attachment(_drain(file), name, media_type)
    response.headers["Content-Length"] = str(file.tell())
    return response


def _drain(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
