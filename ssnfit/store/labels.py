"""Everything about a dataset but X and y: what checking a request or reading a model needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ssnfit import solver
from ssnfit.schema.spec import FitSpec
from ssnfit.store.bundle import Bundle
from ssnfit.store.dataset import LABEL_ROLES, Coding, Dataset, Floats, Integers, Matrix
from ssnfit.store.medians import column_medians, column_moments


@dataclass(frozen=True, eq=False)
class Labels:
    n_features: int
    feature_names: list[str] | None
    target_names: list[str] | None
    coding: Coding
    weights: Floats | None
    # Worked out when asked for. None for a dataset that was stored without them.
    medians: Callable[[], Floats] | None = None
    offset: Floats | None = None
    image_shape: tuple[int, ...] | None = None  # if X is a convolution
    # Each feature's weighted mean and standard deviation. Like `medians`, it may be None.
    moments: Callable[[], tuple[Floats, Floats]] | None = None
    fold_groups: Integers | None = None
    row_labels: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Dataset) -> Self:
        return cls(
            data.n_features,
            data.feature_names,
            data.target_names,
            data.coding,
            data.weights,
            partial(column_medians, data.X),
            data.offset,
            None if data.blur is None else data.blur.image_shape,
            None if data.blur else partial(column_moments, data.X, data.weights),
            data.fold_groups,
            data.row_labels,
        )

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Self:
        meta = bundle.meta
        return cls(
            meta["n_features"],
            meta["feature_names"],
            meta["target_names"],
            Coding.model_validate(meta["coding"]),
            bundle.arrays.get("weights"),
            partial(_stored_medians, bundle) if "medians" in bundle.arrays else None,
            bundle.arrays.get("offset"),
            tuple(meta["image_shape"]) if "image_shape" in meta else None,
            partial(_stored_moments, bundle) if "moments" in bundle.arrays else None,
            bundle.arrays.get("fold_groups"),
            {role: bundle.arrays[role] for role in LABEL_ROLES if role in bundle.arrays},
        )

    def dataset(self, X: Matrix, y: Floats) -> Dataset:
        names = self.feature_names, self.target_names
        return Dataset(
            X, y, self.weights, *names, self.coding, self.offset, self.fold_groups, self.row_labels
        )

    def to_bundle(self) -> Bundle:
        meta: dict[str, Any] = {
            "n_features": self.n_features,
            "feature_names": self.feature_names,
            "target_names": self.target_names,
            "coding": self.coding.model_dump(exclude_defaults=True),
        }
        arrays: dict[str, NDArray[Any]] = {} if self.weights is None else {"weights": self.weights}
        if self.medians is not None:
            medians = self.medians()
            columns = np.flatnonzero(medians)  # of sparse data, next to none
            arrays |= {"median_columns": columns.astype(np.int64), "medians": medians[columns]}
        if self.moments is not None:
            moments = np.array(self.moments())
            columns = np.flatnonzero(moments.any(axis=0))
            arrays |= {"moment_columns": columns.astype(np.int64), "moments": moments[:, columns]}
        if self.offset is not None:
            arrays["offset"] = self.offset
        if self.fold_groups is not None:
            arrays["fold_groups"] = self.fold_groups
        if self.image_shape is not None:
            meta["image_shape"] = self.image_shape
        return Bundle(meta, {**arrays, **self.row_labels}, version=self._oldest_version)

    @property
    def _oldest_version(self) -> int:
        """The first format whose release reads new rows as this dataset was read."""
        coding = self.coding
        if coding.baselines or coding.exposure or coding.na_values or coding.fold_column:
            return 3
        if self.row_labels or len(coding.classes or ()) > 2:
            return 3
        return 2 if self.offset is not None or self.image_shape else 1

    def coefficient_names(self, spec: FitSpec, indices: Sequence[int]) -> list[str] | None:
        """Names of these columns of the problem as solved; None if features have no names."""
        names = self.feature_names
        if names is None:
            return None
        if spec.polynomial_degree == 1:
            return [names[index] for index in indices]
        return solver.expanded_names(names, spec.polynomial_degree, spec.fit_intercept, indices)


def _stored_medians(bundle: Bundle) -> Floats:
    medians = np.zeros(bundle.meta["n_features"])
    medians[bundle.arrays["median_columns"]] = bundle.arrays["medians"]
    return medians


def _stored_moments(bundle: Bundle) -> tuple[Floats, Floats]:
    moments = np.zeros((2, bundle.meta["n_features"]))
    moments[:, bundle.arrays["moment_columns"]] = bundle.arrays["moments"]
    return moments[0], moments[1]
