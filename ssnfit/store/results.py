"""Reads a stored result. `result_format` says how it is laid out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ssnfit import solver
from ssnfit.schema.results import (
    ClassCoef,
    Coef,
    CrossValidation,
    Image,
    Model,
    OmittedCoef,
    Point,
    PointDetail,
    Result,
    Selection,
    Stability,
    Step,
    TargetFit,
    TargetsSummary,
)
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.fitted.links import loss_fields
from ssnfit.solver.fitted.prediction import by_output
from ssnfit.solver.model.losses.loss import Hazard
from ssnfit.solver.results.tabulate import l1_ratios
from ssnfit.store.bundle import Bundle
from ssnfit.store.dataset import Floats, Matrix
from ssnfit.store.errors import NotFound
from ssnfit.store.findings import finding_fields, stored_findings
from ssnfit.store.labels import Labels
from ssnfit.store.models import table_coding
from ssnfit.store.result_format import FIELDS, WORDS

MOST_LISTED_PIXELS = 128 * 128
_OMITTED = OmittedCoef(indices=[], values=[], names=None, omitted=True)


@dataclass(frozen=True, eq=False)
class FitResult:
    """Reads a result. A row is a point of the path, or a target when there are several."""

    bundle: Bundle
    spec: FitSpec
    labels: Labels

    def __len__(self) -> int:
        return len(self.bundle.arrays["table"])

    @property
    def model_index(self) -> int | None:
        """The row of the model; None when there are several targets."""
        index: int | None = self.bundle.meta["model"]
        return index

    @property
    def n_columns(self) -> int:
        """Columns of the problem as solved, after any polynomial expansion."""
        spec = self.spec
        return solver.expanded_size(
            self.labels.n_features, spec.polynomial_degree, spec.fit_intercept
        )

    @property
    def classes(self) -> list[str] | list[float] | None:
        """The values that were fitted as 0, 1 and so on. The library sees words as their places."""
        words, fitted = self.labels.coding.classes, self.bundle.meta.get("classes")
        return fitted if words is None else [words[int(at)] for at in fitted or range(len(words))]

    @property
    def n_outputs(self) -> int:
        """How many coefficient vectors a row has."""
        return int(self.intercepts.shape[1])

    @property
    def intercepts(self) -> Floats:
        """Rows × outputs."""
        stored: Floats | None = self.bundle.arrays.get("intercepts")
        return self.column("intercept")[:, None] if stored is None else stored

    @property
    def event(self) -> str | float | None:
        return self.classes[1] if self.classes and self.n_outputs == 1 else None

    def of_output(self, output: int) -> "FitResult":
        """The same rows, with one class's coefficients and intercept alone."""
        if self.n_outputs == 1:
            return self
        coef = self.coefficients()[:, output * self.n_columns : (output + 1) * self.n_columns]
        arrays = {"indptr": coef.indptr, "indices": coef.indices, "values": coef.data}
        arrays["intercepts"] = self.intercepts[:, [output]]
        return replace(self, bundle=Bundle(self.bundle.meta, {**self.bundle.arrays, **arrays}))

    @property
    def n_ratios(self) -> int:
        return int(self.bundle.meta.get("n_ratios", 1))

    @property
    def cv(self) -> CrossValidation | None:
        stored = self.bundle.meta["cv"]
        return None if stored is None else CrossValidation(**stored)

    @property
    def selection(self) -> Selection | None:
        stored = self.bundle.meta.get("selection")
        return None if stored is None else Selection(**stored)

    @property
    def image_shape(self) -> tuple[int, ...] | None:
        shape = self.labels.image_shape or self.spec.image_shape
        return None if shape is None else tuple(shape)

    def stability(self, most: int | None = None) -> Stability | None:
        stored, arrays = self.bundle.meta.get("stability"), self.bundle.arrays
        if stored is None:
            return None
        indices, frequency = (arrays[name][:most].tolist() for name in ("selected", "frequency"))
        return Stability(indices=indices, names=self.names(indices), frequency=frequency, **stored)

    def summary(self, fit_id: str | None = None) -> Result:
        """The id is for the links to an image."""
        meta, index, classes = self.bundle.meta, self.model_index, self.classes
        rows = [] if index is None else self.rows(0, len(self))
        return Result(
            converged=meta["converged"],
            **finding_fields(stored_findings(meta)),
            seconds=meta["seconds"],
            points=[Point(**row) for row in rows],
            cv=self.cv,
            model=None if index is None else Model(**rows[index], **self._solved(index)),
            targets=self._targets_summary() if index is None else None,
            loss=self.spec.loss,
            classes=classes,
            event=self.event,
            n_ratios=self.n_ratios,
            selection=self.selection,
            stability=self.stability(MOST_LISTED_PIXELS if self._is_large_image else None),
            image=self._describe_image(fit_id),
        )

    def point(self, index: int) -> PointDetail:
        if self.model_index is None:
            raise NotFound("This fit has several targets instead of points. Read its targets.")
        self._require_row(index)
        start, stop = self.bundle.arrays["trace_indptr"][index : index + 2]
        trace = [
            Step(residual=residual if math.isfinite(residual) else None, step=step, active=active)
            for residual, step, active in self.bundle.arrays["trace"][start:stop].tolist()
        ]
        return PointDetail(**self.rows(index, index + 1)[0], **self._solved(index), trace=trace)

    def targets(self, offset: int, limit: int) -> list[TargetFit]:
        if self.model_index is not None:
            raise NotFound("This fit has one target. Read its model or its points.")
        names = self.labels.target_names
        return [
            TargetFit(**row, **self._solved(index), name=names[index] if names else None)
            for index, row in enumerate(self.rows(offset, offset + limit), offset)
        ]

    def rows_within(self, start: int, coefficients: int) -> int:
        """The end of the rows from `start` that list at most so many. There is at least one."""
        ends = self.bundle.arrays["indptr"]
        if self._is_large_image or start >= len(self):
            return max(start, len(self))
        return max(
            start + 1, int(np.searchsorted(ends, int(ends[start]) + coefficients, "right")) - 1
        )

    def target(self, index: int) -> TargetFit:
        if self.model_index is None:
            self._require_row(index)
        return self.targets(index, 1)[0]

    def coef(self, index: int) -> Coef:
        if self.n_outputs > 1:
            places, numbers = self._coef_arrays(index)
            outputs, columns = (each.tolist() for each in np.divmod(places, self.n_columns))
            names = self.names(columns)
            return ClassCoef(indices=columns, values=numbers.tolist(), names=names, classes=outputs)
        indices, values = (array.tolist() for array in self._coef_arrays(index))
        return Coef(indices=indices, values=values, names=self.names(indices))

    def image(self, index: int | None = None) -> Floats:
        """One row's coefficients in the image's shape; by default the model or first target."""
        if self.image_shape is None:
            raise NotFound("This fit has no image, which takes a convolution or an image_shape.")
        index = (self.model_index or 0) if index is None else index
        self._require_row(index)
        pixels, (indices, values) = np.zeros(self.n_columns), self._coef_arrays(index)
        pixels[indices] = values
        return pixels.reshape(self.image_shape)

    def names(self, indices: Sequence[int]) -> list[str] | None:
        return self.labels.coefficient_names(self.spec, indices)

    def coefficients(self) -> sparse.csr_array:
        """Rows × columns, output after output. It may be a read-only view of the stored result."""
        arrays = self.bundle.arrays
        parts = (arrays["values"], arrays["indices"], arrays["indptr"])
        return sparse.csr_array(parts, shape=(len(self), self.n_outputs * self.n_columns))

    def rows(self, start: int, stop: int) -> list[dict[str, Any]]:
        """The fields of `Point`."""
        rows = []
        for index, numbers in enumerate(self.table[start:stop].tolist(), start):
            row: dict[str, Any] = dict.fromkeys(FIELDS)
            for name, number in zip(FIELDS, numbers, strict=True):
                if not math.isnan(number):
                    row[name] = WORDS[name][int(number)] if name in WORDS else number
            rows.append(row | {"index": index})
        return rows

    def column(self, field: str) -> Floats:
        """One numeric field of every row, such as "intercept", with NaN for null."""
        return self.table[:, FIELDS.index(field)]

    @cached_property
    def table(self) -> Floats:
        """Rows × today's fields. One newer than the result is derived from others, or null."""
        table, fields = self.bundle.arrays["table"], self.bundle.meta["fields"]
        if fields == FIELDS:
            return table
        stored = dict(zip(fields, table.T, strict=True))
        stored.setdefault("l1_ratio", l1_ratios(stored["l1"], stored["l2"]))
        stored.setdefault("certificate_scope", np.zeros(len(table)))
        return np.column_stack([stored.get(name, np.full(len(table), np.nan)) for name in FIELDS])

    def fitted(self, index: int | None = None) -> solver.FittedModel:
        """One row as a model on its own. By default it is the model, or all the targets."""
        index, spec, labels = self.model_index if index is None else index, self.spec, self.labels
        coef, intercepts = self.coefficients(), self.column("intercept")
        names, target = labels.target_names, labels.coding.target
        certificate = {"converged": self.bundle.meta["converged"]}
        if index is not None:
            self._require_row(index)
            coef = by_output(*self._coef_arrays(index), self.n_outputs, self.n_columns)
            intercepts = self.intercepts[index]
            target = target if self.model_index is not None else names[index] if names else None
            names = [target] if target else None
            certificate = Point(**self.rows(index, index + 1)[0]).model_dump()
            if cv := self.cv:
                certificate["cv_error"] = cv.mean_error[index]
        stated = spec.model_dump(mode="json", exclude_defaults=True)
        return solver.FittedModel(
            **loss_fields(spec.loss, stated, certificate.get("delta")),
            baseline_hazard=() if index is None else self._hazards(index),
            coefficients=coef,
            intercepts=intercepts,
            n_inputs=labels.n_features,
            feature_names=None if labels.feature_names is None else tuple(labels.feature_names),
            target_names=names,
            classes=None if self.classes is None else tuple(map(_as_written, self.classes)),
            has_many_targets=index is None,
            polynomial_degree=spec.polynomial_degree,
            fit_intercept=spec.fit_intercept,
            coding=table_coding(labels.coding),
            fill_values=labels.medians() if labels.medians else None,
            spec=stated,
            certificate=certificate,
        )

    def predict(self, X: Matrix, index: int | None = None, offset: Floats | None = None) -> Floats:
        """The means by `fitted(index)`."""
        return self.fitted(index).predict_coded(X, offset)

    @property
    def _is_large_image(self) -> bool:
        """Only a convolution's. The coefficients of a stored matrix are always listed."""
        return self.labels.image_shape is not None and self.n_columns > MOST_LISTED_PIXELS

    def _solved(self, index: int) -> dict[str, Any]:
        """What a `Model` has beside the fields of a `Point`."""
        arrays, multipliers = self.bundle.arrays, None
        if "multipliers" in arrays and not self._is_large_image:
            entries = np.split(arrays["multipliers"][index], arrays["constraint_ends"][1:-1])
            multipliers = [each.tolist() for each in entries]
        intercepts = self.intercepts[index].tolist() if self.n_outputs > 1 else None
        return {"coef": self._listed(index), "multipliers": multipliers, "intercepts": intercepts}

    def _hazards(self, index: int) -> list[Hazard]:
        if (strata := self.bundle.meta.get("strata")) is None:
            return []
        arrays = self.bundle.arrays
        ends, reference = arrays["hazard_ends"][1:-1], float(arrays["hazard_references"][index])
        times, steps = (
            np.split(arrays["hazard_times"], ends),
            np.split(arrays["hazards"][index], ends),
        )
        return [Hazard(*each, reference) for each in zip(strata, times, steps, strict=True)]

    def _listed(self, index: int) -> Coef:
        return _OMITTED if self._is_large_image else self.coef(index)

    def _describe_image(self, fit_id: str | None) -> Image | None:
        if (shape := self.image_shape) is None:
            return None
        link = fit_id and f"/v1/fits/{fit_id}/image?format="
        png = f"{link}png" if link and len(shape) > 1 else None
        return Image(shape=list(shape), npz=link and f"{link}npz", png=png)

    def _require_row(self, index: int) -> None:
        if not 0 <= index < len(self):
            noun = "target" if self.model_index is None else "point"
            raise NotFound(f"There is no {noun} {index}; this fit has 0 to {len(self) - 1}.")

    def _coef_arrays(self, index: int) -> tuple[NDArray[Any], Floats]:
        arrays = self.bundle.arrays
        start, stop = arrays["indptr"][index : index + 2]
        return arrays["indices"][start:stop], arrays["values"][start:stop]

    def _targets_summary(self) -> TargetsSummary:
        return TargetsSummary(
            count=len(self),
            n_converged=int(self.column("converged").sum()),
            max_kkt_relative=float(self.column("kkt_relative").max()),
        )


def _as_written(label: str | float) -> str | float:
    """A class of 1 is predicted as 1, and not as 1.0."""
    return label if isinstance(label, str) or label % 1 or abs(label) > 2**53 else int(label)
