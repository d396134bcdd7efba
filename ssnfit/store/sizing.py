"""A guess at a job's work, from its shape."""

from typing import NamedTuple, Self

from ssnfit import solver
from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.spec import GOAL_RULES
from ssnfit.store.fold_groups import count_folds

# Seconds on one 2 GHz core, fitted to Gaussian data from 50 × 20 to 20,000 × 300.
_TO_LOAD_AN_ENTRY = 3e-9
_TO_SCREEN_AN_ENTRY = 4e-10
_TO_MULTIPLY = 3e-11  # two entries, within a product of matrices or a factorization
_TO_REPORT_A_POINT = 5e-5
_TO_SOLVE_A_POINT_APART = 2e-4  # outside the loop that runs a whole plain path
_TO_WRITE_A_VALUE = 1e-6
_LARGEST_USUAL_SUPPORT = 1000

# In points of a plain path, each of which starts from its neighbour.
COLD_START = 20
_A_HALF_SAMPLE = 10
_REWEIGHTING = 4
_SEARCH_FOR_A_NONZERO = 5
_ENTRIES_FOR_A_PIXEL = 1000  # a solve takes hundreds of transforms
_IMAGE_UNITS = 100  # an image's one solve is long, so its progress is in parts


class Units(NamedTuple):
    """How a fit's progress is counted. A unit is one solved problem, or a part of an image's."""

    run: int  # for one target's points, on all rows or in one fold
    folds: int
    targets: int
    samples: int

    @classmethod
    def of(cls, info: DatasetInfo, spec: FitSpec, points: int) -> Self:
        return cls(
            run=points if info.convolution is None else max(points, _IMAGE_UNITS),
            folds=0
            if spec.cv is None
            else count_folds(solver.CV(**dict(spec.cv)), info.n_fold_groups),
            targets=info.n_targets,
            samples=0 if spec.stability is None else spec.stability.samples,
        )

    @property
    def target(self) -> int:
        return self.run * (1 + self.folds)

    @property
    def models(self) -> int:
        """All but the half-samples."""
        return self.target * self.targets

    @property
    def total(self) -> int:
        return self.models + self.samples


def count_work(info: DatasetInfo, spec: FitSpec, solves: int) -> int:
    """Matrix entries × points solved, or what would take as long on a plain path.

    `solves` counts the points of all folds and targets.
    """
    each = _size_as_solved(info, spec)[1] * _cost_of_a_solve(info, spec)
    if _solves_points_apart(spec):
        each += round(_TO_SOLVE_A_POINT_APART / _TO_SCREEN_AN_ENTRY)
    elif info.n_targets > 1 and _chooses(spec):
        each += round(_TO_REPORT_A_POINT / _TO_SCREEN_AN_ENTRY)
    return each * solves


def estimate_seconds(info: DatasetInfo, spec: FitSpec, points: int) -> float:
    """It errs low, since a hard problem has the same shape as an easy one.

    A fit that is wrongly judged small loses only the small queue's time.
    """
    rows, (columns, entries) = info.n_samples, _size_as_solved(info, spec)
    once = _TO_LOAD_AN_ENTRY * (entries + rows + columns)
    if columns**2 < entries:  # tall data is solved on AᵀA
        once += _TO_MULTIPLY * entries * (entries / rows + info.n_targets)
        entries = columns**2
    each = (
        _TO_SCREEN_AN_ENTRY * (entries + rows + columns) * _cost_of_a_solve(info, spec)
        + _TO_MULTIPLY * min(rows, columns, _LARGEST_USUAL_SUPPORT) ** 3
        + _TO_REPORT_A_POINT
        + _TO_SOLVE_A_POINT_APART * _solves_points_apart(spec)
    )
    units = Units.of(info, spec, points)._replace(run=points)
    return once + each * (units.models + units.samples * _A_HALF_SAMPLE)


def estimate_prediction_seconds(model: solver.FittedModel, rows: int, entries: int) -> float:
    """For rows with so many stored entries in all."""
    coef, degree = model.coefficients, model.polynomial_degree
    factors = degree * min(coef.nnz, coef.shape[1]) if degree > 1 else 0
    products = coef.nnz * min(1, entries / (rows * model.n_inputs))
    each = _TO_LOAD_AN_ENTRY * factors + _TO_MULTIPLY * products + _TO_WRITE_A_VALUE * coef.shape[0]
    return float(_TO_LOAD_AN_ENTRY * entries + each * rows)


def _size_as_solved(info: DatasetInfo, spec: FitSpec) -> tuple[int, int]:
    """Columns and entries."""
    if info.convolution is not None:
        return info.n_features, info.n_features * _ENTRIES_FOR_A_PIXEL
    columns = solver.expanded_size(info.n_features, spec.polynomial_degree, spec.fit_intercept)
    return columns, info.n_entries * columns // info.n_features


def _cost_of_a_solve(info: DatasetInfo, spec: FitSpec) -> int:
    cost = COLD_START if info.n_targets > 1 and not _chooses(spec) else 1
    if spec.select is not None and spec.select.rule in GOAL_RULES:  # one point, by several solves
        cost = 2 * COLD_START
    if spec.loss != "squared":
        cost *= _REWEIGHTING
    if spec.max_nonzeros is not None:
        cost *= _SEARCH_FOR_A_NONZERO * min(spec.max_nonzeros, info.n_samples)
    return cost


def _chooses(spec: FitSpec) -> bool:
    return spec.cv is not None or spec.select is not None


def _solves_points_apart(spec: FitSpec) -> bool:
    stated = (spec.sum_to, spec.groups, spec.max_nonzeros, spec.constraints, spec.l1_matrix)
    return spec.loss != "squared" or spec.relax or any(each is not None for each in stated)
