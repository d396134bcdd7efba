"""What the checks look at: a model, and the data and options that it came from."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, is_stored
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.matrices.polynomial import factors_of
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.results.solution import Path, Solution

_SCREENED_ROWS = 512
_SCREENED_COLUMNS = 32
_OF_SIGNALS = ("tikhonov", "image_shape", "l1_matrix")


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit of one target to a stored matrix, before any expansion.

    To cost little beside the fit, a check looks at the `screen` first, and reads a whole column
    only to confirm what it suspects.
    """

    path: Path
    matrix: AnyMatrix
    target: Floats
    options: Mapping[str, Any]  # as they were stated
    weights: Floats | None = None
    offset: Floats | None = None
    has_exposure: bool = False
    states_loss: bool = True
    names: Sequence[Hashable] | None = None
    unnamed: Callable[[int], str] = lambda feature: f"column{feature + 1}"
    target_name: str = "b"
    offset_name: str = "offset"
    class_names: Sequence[Hashable] | None = None  # if the target's numbers stand for words

    @classmethod
    def of(
        cls, path: Path, matrix: AnyMatrix, target: Floats, spec: Spec, options: Mapping[str, Any]
    ) -> Self:
        """Of a call to the library."""
        return cls(
            path,
            matrix,
            target,
            options,
            weights=None if options.get("weights") is None else spec.weights,
            offset=spec.offset,
            has_exposure=options.get("exposure") is not None,
            states_loss=options.get("loss") is not None,
            names=spec.feature_names,
        )

    @cached_property
    def model(self) -> Solution:
        return self.path.model

    @property
    def rule(self) -> str | None:
        """What chose the model, if anything did."""
        path = self.path
        return path.selection.rule if path.selection else "cv" if path.cv else None

    @property
    def n_rows(self) -> int:
        return len(self.target)

    @property
    def is_table(self) -> bool:
        """An inverse problem has no intercept, or a penalty on its signal's shape."""
        has_level = self.model.fit_intercept or LOSSES[self.model.loss].ignores_level
        has_shape = any(self.options.get(name) is not None for name in _OF_SIGNALS)
        return has_level and not has_shape and is_stored(self.matrix)

    def name(self, feature: int) -> str:
        return self.unnamed(feature) if self.names is None else str(self.names[feature])

    def source(self, feature: int) -> str:
        """The table's column that a feature was made of."""
        name = self.name(feature)
        column = name.partition("=")[0]
        return column if column in self.text_columns else name

    @cached_property
    def text_columns(self) -> dict[str, list[int]]:
        """The indicators of each, known by names such as city=Oslo."""
        found: dict[str, list[int]] = {}
        for feature, name in enumerate(self.names or ()):
            if isinstance(name, str) and "=" in name:
                found.setdefault(name.partition("=")[0], []).append(feature)
        return found

    @cached_property
    def rows(self) -> slice:
        return slice(None, None, -(-self.n_rows // _SCREENED_ROWS))

    @cached_property
    def features(self) -> Integers:
        """All of a narrow table's, or else those that the model leans on."""
        model, count = self.model, self.matrix.shape[1]
        if count <= _SCREENED_COLUMNS:
            return np.arange(count)
        used = (
            np.unique(model.indices % model.n_features)
            if np.ndim(model.intercept)
            else model.indices
        )
        if model.polynomial_degree > 1:
            used = np.unique(factors_of(count, model.polynomial_degree, True, used))
            return used[used >= 0][:_SCREENED_COLUMNS]
        if len(used) <= _SCREENED_COLUMNS:
            return used
        # A few rows tell each coefficient's unit well enough.
        few = self.block(used, slice(None, None, -(-self.n_rows // 16)))
        spread = np.ptp(few, axis=0)
        sizes = (
            np.abs(model.coef).max(axis=0)[used]
            if np.ndim(model.intercept)
            else np.abs(model.values)
        )
        effects = sizes * np.where(spread > 0, spread, 1.0)
        return np.sort(used[np.argpartition(-effects, _SCREENED_COLUMNS)[:_SCREENED_COLUMNS]])

    @cached_property
    def screen(self) -> Floats:
        """`rows` × `features`."""
        return self.block(self.features, self.rows)

    def block(self, features: Integers | list[int], rows: slice = slice(None)) -> Floats:
        block = self.stored_block(features, rows)
        return np.asarray(block.toarray() if sparse.issparse(block) else block, np.float64, "F")

    def stored_block(self, features: Integers | list[int], rows: slice = slice(None)) -> AnyMatrix:
        """Sparse if the matrix is."""
        matrix = self.matrix
        return matrix[:, features][rows] if sparse.issparse(matrix) else matrix[rows, features]

    def column(self, feature: int) -> Floats:
        return self.block([feature])[:, 0]

    @cached_property
    def few_values(self) -> tuple[Floats, Integers] | None:
        """The target's values and how many rows have each, if they are at most ten."""
        if len(set(self.target[self.rows][:64].tolist())) > 10:
            return None
        counted = self.target if self.weights is None else self.target[self.weights > 0]
        values, counts = np.unique(counted, return_counts=True)
        return (values, counts) if len(values) <= 10 else None

    @property
    def has_two_values(self) -> bool:
        return self.few_values is not None and len(self.few_values[0]) == 2

    def class_name(self, place: int) -> str:
        """Of one of `few_values`."""
        assert self.few_values is not None
        names = self.class_names or self.model.classes or ()
        values = self.few_values[0]
        name = names[place] if len(names) == len(values) else values[place]
        return repr(name[:60]) if isinstance(name, str) else f"{name:g}"
