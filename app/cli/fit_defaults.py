"""The defaults of `ssnfit fit` that depend on the data, or on there being no strength."""

from typing import Any

from pydantic import BaseModel, Field

from ssnfit.app.cli.errors import SettingError
from ssnfit.app.readers import Reading
from ssnfit.schema.records import ConvolutionInfo
from ssnfit.schema.spec import CVSpec, FitSpec

# Whoever states one of these has said how the strength is to be found.
_WAYS_TO_CHOOSE = {"cv", "select", "path", "l1_ratio"}


class DataSummary(BaseModel):
    id: str
    n_samples: int
    n_features: int
    n_targets: int
    reading: Reading
    warnings: list[str]
    classes: list[str] | list[float] | None = None
    convolution: ConvolutionInfo | None = None
    target_shape: list[int] | None = None
    feature_names: list[str] | None = Field(default=None, exclude=True)


def with_defaults(spec: FitSpec, data: DataSummary) -> FitSpec:
    stated = spec.model_fields_set
    if data.reading.status and "loss" not in stated:  # no other loss takes one
        spec = spec.model_copy(update={"loss": "cox"})
    if data.convolution and "fit_intercept" not in stated:
        # A blur keeps a constant image constant, so an intercept would take the image's level.
        spec = spec.model_copy(update={"fit_intercept": False})
    if spec.states_strengths:
        return spec
    if data.n_samples == 1 and "cv" not in stated:
        raise SettingError(
            "The data has only one row, so no model can be chosen. If the file has more, check "
            "`header`, `skip_rows` and `transpose`."
        )
    if data.convolution and not stated & {"cv", "select", "path"}:
        raise SettingError(
            "An image is too large to cross-validate unasked. Give a strength, such as --l2 0.01, "
            "or the noise's deviation, as in --select noise --select-sd 0.01 --l1-ratio 0."
        )
    if _is_sparse_unpenalized(spec) and not stated & _WAYS_TO_CHOOSE:
        return spec.model_copy(update={"l1": 0.0, "l2": 0.0})
    added: dict[str, Any] = {}
    if "standardize" not in stated and not _shares_a_unit(spec, data):
        added["standardize"] = True  # or the columns' units would choose the model
    if "cv" not in stated and spec.select is None and not data.convolution:
        added["cv"] = CVSpec(folds=max(2, min(CVSpec().folds, data.n_samples)))
    return spec.model_copy(update=added)


def _is_sparse_unpenalized(spec: FitSpec) -> bool:
    """Whether the constraints select features by themselves."""
    return spec.max_nonzeros is not None or (spec.sum_to is not None and spec.nonnegative)


def _shares_a_unit(spec: FitSpec, data: DataSummary) -> bool:
    """Pixels, a signal and shares of a sum do, and so do the unnamed columns of a basis."""
    is_basis = data.feature_names is None and (data.n_targets > 1 or spec.select is not None)
    is_image = data.convolution is not None or spec.tikhonov == "gradient"
    return is_basis or is_image or spec.sum_to is not None or spec.l1_matrix is not None
