"""Everything that can be known to be wrong with a fit before it is queued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ssnfit import solver
from ssnfit.app.problems import Refusal, refuse_mistakes
from ssnfit.config.settings import Settings
from ssnfit.options import STRENGTHS
from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec, PathSpec
from ssnfit.schema.validation import Mistake
from ssnfit.solver.base.limits import count_monomials, unstored_bytes
from ssnfit.solver.image_memory import image_bytes
from ssnfit.solver.inputs.spec import read_spec
from ssnfit.solver.memory import fit_bytes, matrix_bytes
from ssnfit.solver.model.matrices.expansion import stays_unstored
from ssnfit.store.dataset import Dataset
from ssnfit.store.datasets import describe
from ssnfit.store.fit_input import solver_options
from ssnfit.store.labels import Labels


@dataclass(frozen=True)
class DataSize:
    rows: int
    features: int
    targets: int
    sparse_entries: int | None  # None for a dense matrix
    convolution: tuple[Sequence[int], Sequence[int]] | None = (
        None  # the image's and kernel's shapes
    )

    @classmethod
    def of(cls, data: Dataset | DatasetInfo) -> Self:
        info = describe("", data) if isinstance(data, Dataset) else data
        entries, blur = info.n_entries if info.sparse else None, info.convolution
        shapes = None if blur is None else (blur.shape, blur.kernel_shape)
        return cls(info.n_samples, info.n_features, info.n_targets, entries, shapes)


def admit(spec: FitSpec, size: DataSize, labels: Labels, settings: Settings) -> int:
    """The number of points, if the fit is valid and within the limits.

    Sizes come first, because checking the rest allocates in proportion to them.
    """
    _check_path_length(spec, settings.max_path_points)
    most = settings.max_expanded_features
    if (
        spec.polynomial_degree > 1
        and not size.convolution
        and (
            count_monomials(size.features, spec.polynomial_degree, most + 1) - spec.fit_intercept
            > most
        )
    ):
        raise _over(
            "polynomial_degree",
            f"degree {spec.polynomial_degree:,} on {size.features:,} features makes more than "
            f"{most:,} columns (max_expanded_features); lower it or drop features",
        )
    options = solver_options(labels, spec)
    points = solver.check(size.rows, size.features, size.targets, **options)
    needed = estimate_memory(spec, size, points, unstored=_stays_unstored(size, options))
    if needed > settings.max_job_memory_bytes:
        advice = "a lower polynomial_degree, or fewer features, points or targets"
        if size.convolution:
            advice = "one strength or fewer points, since each keeps an image, or a smaller image"
        raise Refusal(
            422,
            f"This fit needs about {needed:,} bytes of memory, and the limit is "
            f"{settings.max_job_memory_bytes:,} (max_job_memory_bytes). Use {advice}.",
        )
    return points


def estimate_memory(spec: FitSpec, size: DataSize, points: int, *, unstored: bool = False) -> int:
    """Bytes that a worker needs. `unstored` is for an expansion that it never writes out."""
    if size.convolution:
        return image_bytes(*size.convolution, points)
    leaves_one_out = spec.leave_one_out or (spec.select is not None and spec.select.rule == "loo")
    degree = spec.polynomial_degree
    columns = solver.expanded_size(size.features, degree, spec.fit_intercept)
    return fit_bytes(
        unstored_bytes(size.rows, columns, size.features, degree)
        if unstored
        else matrix_bytes(size.rows, columns, size.sparse_entries, degree),
        size.rows,
        columns,
        targets=size.targets,
        points=points,
        has_l1=_has_l1(spec) and spec.groups is None,  # one group may hold every column
        copies_rows=spec.cv is not None or spec.stability is not None,
        factors_active=spec.loss != "squared" or leaves_one_out,
    )


def _stays_unstored(size: DataSize, options: Mapping[str, Any]) -> bool:
    """By the solver's own rule."""
    if options.get("polynomial_degree", 1) == 1:
        return False
    many, is_dense = size.targets > 1, size.sparse_entries is None
    spec = read_spec(size.rows, size.features, options, many)
    return stays_unstored(spec, size.rows, size.features, is_dense=is_dense, many_targets=many)


def _has_l1(spec: FitSpec) -> bool:
    given = spec.l1 if spec.l1 is not None else spec.l1_fraction
    if given is None:
        ratio = spec.l1_ratio
        return spec.l2 is None and 0 not in (ratio if isinstance(ratio, list) else [ratio])
    return (min(given) if isinstance(given, list) else given) > 0


def _check_path_length(spec: FitSpec, most: int) -> None:
    lengths = {
        name: len(strengths) if isinstance(strengths, list) else 1
        for name in STRENGTHS
        if (strengths := getattr(spec, name)) is not None
    }
    if spec.path is not None or not lengths:
        lengths["path.points"] = (spec.path or PathSpec()).points
    ratios = len(spec.l1_ratio) if isinstance(spec.l1_ratio, list) else 1
    for field, length in lengths.items():
        if length > most:
            raise _over(field, f"{length:,} points are more than {most:,} (max_path_points)")
        if length * ratios > most:
            each = f"{ratios:,} ratios of {length:,} points each"
            raise _over("l1_ratio", f"{each} are more than {most:,} (max_path_points)")


def _over(field: str, message: str) -> Refusal:
    return refuse_mistakes([Mistake(field, message)])
