"""What requests about a fit's model may say, and the model that they mean."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, TypeVar

from pydantic import Field, FiniteFloat, ValidationError

from ssnfit import solver
from ssnfit.app.bodies import Source
from ssnfit.app.dependencies import require_id
from ssnfit.app.problems import Refusal, refuse_mistakes
from ssnfit.app.readers import Model
from ssnfit.app.schemas import UploadQuery
from ssnfit.predicting.output import MEDIA_TYPES, OutputFormat
from ssnfit.predicting.rows import expected_by
from ssnfit.schema.validation import Request, list_mistakes
from ssnfit.solver.fitted.model import PredictionType
from ssnfit.store.dataset import Dataset, Floats
from ssnfit.store.errors import NotFound
from ssnfit.store.medians import column_medians
from ssnfit.store.service import Store

_LONGEST_REFERENCE = 1024  # bytes of a body that names a dataset
_LONGEST_HEADER = 3000  # proxies allow 4 kB for all of a reply's headers
_ACCEPTED: dict[str, OutputFormat] = {kind: name for name, kind in MEDIA_TYPES.items()} | {
    "application/x-parquet": "parquet",
    "application/parquet": "parquet",
    "application/*": "json",
    "*/*": "json",
}


class ModelChoice(Request):
    point: int | None = Field(
        default=None, ge=0, description="This point of the path, not the model."
    )
    target_index: int | None = Field(
        default=None, ge=0, description="Only this one of several targets, from 0."
    )

    def fitted(self, store: Store, owner: str, fit_id: str) -> solver.FittedModel:
        result = store.fits.result(owner, fit_id)
        if result.model_index is None and self.point is not None:
            raise Refusal(422, "point: this fit has several targets, no path; use target_index")
        if result.model_index is not None and self.target_index is not None:
            raise Refusal(422, "target_index: this fit has one target; use point for its path")
        return result.fitted(self.target_index if self.point is None else self.point)


class ExportQuery(ModelChoice):
    format: Literal["json", "csv", "sql"] = Field(
        default="json", description="The whole model, its coefficients, or a SELECT."
    )
    id_column: list[str] = Field(
        default_factory=list, description="SQL: columns to select beside the prediction."
    )
    missing: Literal["refuse", "fill"] | None = Field(
        default=None,
        description="SQL: whether a row with a gap or an unseen category gets NULL or is filled. "
        "Unset, it is filled if the fitted data was.",
    )


class ScoreQuery(UploadQuery, ModelChoice):
    pass


class PredictQuery(ScoreQuery):
    id_column: str | None = Field(
        default=None,
        description="A column to return as `ids`, or `auto` for the row names or identifiers.",
    )
    type: PredictionType = Field(
        default="mean", description="The mean, the linear predictor, or the likeliest class."
    )
    times: list[FiniteFloat] = Field(
        default_factory=list,
        max_length=1000,
        description="For the cox loss: give the probability of outliving each of these times. "
        "With strata, there is a column for each stratum and time.",
    )
    output_format: OutputFormat | None = Field(
        default=None, description="Unset, the `Accept` header chooses, and otherwise it is JSON."
    )


Query = TypeVar("Query", bound=ScoreQuery)


def accepted_format(accept: str) -> OutputFormat:
    """The best of those that an Accept header lists. A named type wins over a wildcard."""
    offers: list[tuple[float, bool, OutputFormat]] = []
    for entry in accept.lower().replace(" ", "").split(","):
        kind, *parameters = entry.split(";")
        quality = next((each[2:] for each in parameters if each.startswith("q=")), "1")
        if kind in _ACCEPTED and quality.replace(".", "", 1).isdecimal() and float(quality):
            offers.append((float(quality), "*" not in kind, _ACCEPTED[kind]))
    return max(offers, key=lambda offer: offer[:2])[2] if offers else "json"


def named_dataset(
    store: Store, owner: str, source: Source, options: Query
) -> tuple[Source | Dataset, Query]:
    """A body of {"dataset": id} stands for that dataset. Its other fields are options."""
    fields = _small_object(source)
    dataset_id = fields.pop("dataset", None)
    # Anything else is one record, with a column named dataset.
    if not isinstance(dataset_id, str) or not fields.keys() <= type(options).model_fields.keys():
        return source, options
    try:
        options = type(options).model_validate(options.model_dump(exclude_unset=True) | fields)
    except ValidationError as error:
        raise refuse_mistakes(list_mistakes(error)) from None
    for name in options.model_dump(exclude_defaults=True):
        if name in UploadQuery.model_fields and name not in ("missing", "match_levels"):
            raise Refusal(
                422, f"{name} is for reading a file, and a dataset has been read already."
            )
    stored = store.datasets.get(owner, require_id(dataset_id, "dataset"))
    return store.datasets.load(stored), options


def names_a_dataset(source: Source) -> bool:
    return isinstance(_small_object(source).get("dataset"), str)


def _small_object(source: Source) -> dict[str, Any]:
    if not isinstance(source, bytes) or len(source) > _LONGEST_REFERENCE:
        return {}
    try:
        value = json.loads(source)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def expected_rows(store: Store, owner: str, fit_id: str, model: solver.FittedModel) -> Model:
    return expected_by(model, partial(_required_medians, store, owner, fit_id))


def dataset_medians(store: Store, owner: str, fit_id: str) -> Floats | None:
    """For a fit whose dataset was stored by a release that kept no medians."""
    dataset_id = store.fits.get(owner, fit_id).dataset
    try:
        return column_medians(store.datasets.load(store.datasets.get(owner, dataset_id)).X)
    except NotFound:
        return None


def _required_medians(store: Store, owner: str, fit_id: str) -> Floats:
    if (medians := dataset_medians(store, owner, fit_id)) is None:
        raise Refusal(
            409,
            "This fit has no medians to fill gaps with, and its dataset is gone. Upload the "
            "fitted data again, then repeat this request.",
        )
    return medians


def prediction_headers(
    format: OutputFormat, n_rows: int, warnings: Sequence[str]
) -> dict[str, str]:
    """CSV and Parquet have no place for the warnings, so those go in a header."""
    headers = {"Content-Type": MEDIA_TYPES[format], "Ssnfit-Rows": str(n_rows), "Vary": "Accept"}
    if format == "csv":
        headers["Content-Type"] += "; charset=utf-8"
    listed, most = list(warnings), _LONGEST_HEADER
    while len(json.dumps(listed)) > _LONGEST_HEADER:
        most //= 2
        listed = [text if len(text) <= most else f"{text[:most]}…" for text in warnings[:most]]
    return headers | {"Ssnfit-Warnings": json.dumps(listed).replace("\x7f", "\\u007f")}
