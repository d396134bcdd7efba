"""From solved points to the fields that users read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, overload

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.labels import Names
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.model.losses.loss import Classes
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.results.choices import Selection
from ssnfit.solver.results.figures import OPTIONAL_FIELDS, Figures, figures_of
from ssnfit.solver.results.solution import POINT_FIELDS, Solution, summarize_warnings

_OPTIONAL = {"delta", "l1_ratio", "cv_error", "deviance", "deviance_explained", *OPTIONAL_FIELDS}
_SHARED = ("n_features", "polynomial_degree", "fit_intercept", "feature_names", "loss", "classes")


@dataclass(frozen=True, eq=False)
class Solutions(Sequence[Solution]):
    """Many solutions, held as arrays. Each `Solution` is built when it is asked for."""

    fields: dict[str, np.ndarray]  # an entry for each solution; NaN stands for None
    _points: Points
    _warnings: list[tuple[str, ...]]
    _model: dict[str, Any]  # what all the solutions share
    selection: Selection | None = None  # with `select`, the curve of a typical target

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        wanted = range(len(self))[index]
        if isinstance(wanted, int):
            return next(self._build(wanted, wanted + 1))
        return [self[each] for each in wanted]

    def __iter__(self) -> Iterator[Solution]:
        return self._build(0, len(self))

    def __len__(self) -> int:
        return len(self._points)

    @cached_property
    def coef(self) -> AnyMatrix:
        """A CSR array with a row for each target."""
        points, shape = self._points, (len(self), self._model["n_features"])
        return sparse.csr_array(
            (points.values, points.indices, points.support_ends), shape, copy=True
        )

    @property
    def feature_names(self) -> Names | None:
        names: Names | None = self._model["feature_names"]
        return names

    @property
    def loss(self) -> str:
        return str(self._model["loss"])

    @property
    def classes(self) -> Classes | None:
        classes: Classes | None = self._model["classes"]
        return classes

    @property
    def converged(self) -> bool:
        return bool(self.fields["converged"].all())

    @property
    def warnings(self) -> tuple[str, ...]:
        return summarize_warnings(self._warnings, "target")

    def _build(self, first: int, stop: int) -> Iterator[Solution]:
        points = self._points
        columns = {name: column[first:stop].tolist() for name, column in self.fields.items()}
        for name in _OPTIONAL & columns.keys():
            columns[name] = [None if value != value else value for value in columns[name]]
        supports = _slices(points.support_ends[first : stop + 1])
        columns["indices"] = map(points.indices.__getitem__, supports)
        columns["values"] = map(points.values.__getitem__, supports)
        columns["_steps"] = map(
            points.steps.__getitem__, _slices(points.step_ends[first : stop + 1])
        )
        columns["warnings"] = self._warnings[first:stop]
        # A frozen dataclass's __init__, or a dict that grows, would be a third of a small path.
        blank = dict.fromkeys(columns) | self._model
        for row in zip(*columns.values(), strict=True):
            solution, attributes = object.__new__(Solution), blank.copy()
            attributes.update(zip(columns, row, strict=False))
            object.__setattr__(solution, "__dict__", attributes)
            yield solution


def _slices(ends: Integers) -> list[slice]:
    places = ends.tolist()
    return list(map(slice, places, places[1:]))


def tabulate(
    problem: Problem,
    points: Points,
    l1: Floats,
    l2: Floats,
    warm_starts: list[str],
    seconds: float,
    known: Figures | None = None,
) -> Solutions:
    """`seconds` is the whole fit's time. Work that served all the points is shared among them.

    `known` are the figures of a loss other than squared error.
    """
    spec, count = problem.spec, len(points)
    figures, warnings = known or figures_of(problem, points, l1, l2)
    stated = spec.strengths.l1_ratio
    fields = {
        "index": np.arange(count),
        "l1": l1,
        "l2": l2,
        "alpha": (l1 + l2) / problem.loss.total_weight,
        "l1_ratio": l1_ratios(l1, l2) if stated is None else np.full(count, stated),
        "seconds": points.seconds + max(seconds - points.seconds.sum(), 0.0) / count,
        "warm_start": np.array(warm_starts),
        **figures,
    }
    if "delta" in spec.loss_options:
        fields["delta"] = np.full(count, spec.loss_options["delta"])
    if spec.n_outputs > 1:
        fields["intercept"] = np.fromiter(points.intercepts(spec.n_outputs).copy(), object)
    points.indices.flags.writeable = points.values.flags.writeable = False
    model = {
        "n_features": problem.n_features // spec.n_outputs,
        "polynomial_degree": spec.polynomial_degree,
        "fit_intercept": spec.fit_intercept,
        "feature_names": spec.feature_names,
        "loss": spec.loss_type.name,
        "classes": spec.classes,
    }
    return Solutions(fields, points, warnings, model)


def stack(models: Sequence[Solution]) -> Solutions:
    """The models of targets that were fitted apart."""
    fields = {
        name: np.array(
            [getattr(each, name) for each in models], float if name in _OPTIONAL else None
        )
        for name in POINT_FIELDS
    }
    if models[0].multipliers is not None:
        fields["multipliers"] = np.fromiter((each.multipliers for each in models), object)
    points = Points(
        np.zeros((len(models), 0)),
        np.cumsum([0, *(each.nnz for each in models)]),
        np.concatenate([each.indices for each in models]),
        np.concatenate([each.values for each in models]),
        np.cumsum([0, *(each.iterations for each in models)]),
        np.concatenate([each._steps for each in models]),
        fields["seconds"],
    )
    shared = {name: getattr(models[0], name) for name in _SHARED}
    warnings = [each.warnings for each in models]
    return Solutions(fields | {"index": np.arange(len(models))}, points, warnings, shared)


def interleave(parts: Sequence[Solutions], places: Integers) -> Solutions:
    """As one. `places` says where each target is when the parts are laid end to end."""
    fields = {
        name: np.concatenate([part.fields[name] for part in parts])[places]
        for name in parts[0].fields
    }
    # Only some routes leave their figures with the points, and none is read from here on.
    bare = [replace(part._points, figures=np.zeros((len(part), 0))) for part in parts]
    points = join(bare).take(places)
    points.indices.flags.writeable = points.values.flags.writeable = False
    warnings = [each for part in parts for each in part._warnings]
    ordered = [warnings[at] for at in places.tolist()]
    return Solutions(fields | {"index": np.arange(places.size)}, points, ordered, parts[0]._model)


def l1_ratios(l1: Floats, l2: Floats) -> Floats:
    """NaN where there is no penalty."""
    total = l1 + l2
    return l1 / np.where(total, total, np.nan)
