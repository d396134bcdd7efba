"""Everything that can be known to be wrong with a fit before it is queued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ssnfit import solver
from ssnfit.app.problems import Refusal, refuse_mistakes
from ssnfit.config.settings import Settings, quota_of
from ssnfit.options import STRENGTHS
from ssnfit.schema.limits import Estimate
from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec, PathSpec
from ssnfit.schema.validation import Mistake
from ssnfit.solver.base.limits import count_monomials, unstored_bytes
from ssnfit.solver.image_memory import image_bytes
from ssnfit.solver.inputs.spec import read_spec
from ssnfit.solver.memory import fit_bytes, matrix_bytes, multiplier_bytes
from ssnfit.solver.model.matrices.expansion import stays_unstored
from ssnfit.solver.model.terms.design import MOST_WRITTEN_OUT
from ssnfit.store.fit_input import solver_options
from ssnfit.store.labels import Labels
from ssnfit.store.memory_advice import advise_on_memory
from ssnfit.store.queue import SMALL_QUEUE, queue_for
from ssnfit.store.sizing import estimate_seconds

_LEAST_IMAGES = 8  # arrays of an image's size that any solve holds
_BYTES_PER_NONZERO = 12
_MAY_KEEP_FEWER = {  # coefficients or points than plain ridge
    *("l1", "l1_fraction", "nonnegative", "lower", "upper"),
    *("constraints", "max_nonzeros", "select", "cv"),
}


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
    def of(cls, info: DatasetInfo) -> Self:
        entries, blur = info.n_entries if info.sparse else None, info.convolution
        shapes = None if blur is None else (blur.shape, blur.kernel_shape)
        return cls(info.n_samples, info.n_features, info.n_targets, entries, shapes)


def admit(
    spec: FitSpec, info: DatasetInfo, labels: Labels, settings: Settings, owner: str
) -> Estimate:
    """What the fit would take, if it is valid and may be able to run within the limits.

    Sizes come first, because checking the rest allocates in proportion to them.
    """
    size, timeout = DataSize.of(info), _timeout(spec, settings, owner)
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
    unstored, limit = _stays_unstored(size, options), settings.max_job_memory_bytes
    least = least_memory(spec, size, points, unstored=unstored)
    likely = max(least, estimate_memory(spec, size, points, unstored=unstored))
    over = (
        f"and the limit is {limit:,} (max_job_memory_bytes). {advise_on_memory(info, spec, points)}"
    )
    if least > limit:
        raise Refusal(422, f"This fit needs at least {least:,} bytes of memory, {over}")
    return Estimate(
        points=points,
        memory_bytes=likely,
        least_memory_bytes=least,
        max_job_memory_bytes=limit,
        small=queue_for(estimate_seconds(info, spec, points), settings) == SMALL_QUEUE,
        timeout_seconds=timeout,
        warnings=[f"This fit may need {likely:,} bytes of memory, {over}"] * (likely > limit),
    )


def least_memory(spec: FitSpec, size: DataSize, points: int, *, unstored: bool = False) -> int:
    """Bytes that it cannot do without. The dataset is mapped, and does not count."""
    columns = solver.expanded_size(size.features, spec.polynomial_degree, spec.fit_intercept)
    numbers = _LEAST_IMAGES * columns if size.convolution else size.rows + columns
    is_dense = size.convolution or size.sparse_entries is None
    if is_dense and spec.polynomial_degree > 1 and not unstored:
        numbers += size.rows * columns
    kept = columns * max(points, size.targets) if is_dense and _keeps_every_coefficient(spec) else 0
    return 8 * numbers + _BYTES_PER_NONZERO * kept


def _keeps_every_coefficient(spec: FitSpec) -> bool:
    stated = spec.model_dump(include=_MAY_KEEP_FEWER, exclude_defaults=True)
    return not stated and (spec.l2 is not None or spec.l1_ratio == 0)


def estimate_memory(spec: FitSpec, size: DataSize, points: int, *, unstored: bool = False) -> int:
    """A guess at the peak. `unstored` is for an expansion that it never writes out."""
    columns = solver.expanded_size(size.features, spec.polynomial_degree, spec.fit_intercept)
    is_band = spec.tikhonov is not None and size.sparse_entries is not None
    is_picture = spec.l1_matrix == "gradient"
    has_rows = spec.constraints or spec.l1_matrix is not None or spec.loss == "quantile" or is_band
    usual = _usual_memory(spec, size, points, unstored)
    if not has_rows or (is_picture and spec.max_gap and size.convolution):
        return usual
    # A blur is written out only if it is small or narrow.
    entries = MOST_WRITTEN_OUT if size.convolution else size.sparse_entries
    matrix = matrix_bytes(
        size.rows, columns, entries and min(entries, size.rows * columns), spec.polynomial_degree
    )
    return usual + multiplier_bytes(matrix, size.rows, columns, is_picture and not spec.max_gap)


def _usual_memory(spec: FitSpec, size: DataSize, points: int, unstored: bool) -> int:
    if size.convolution:
        support = min(spec.max_nonzeros or 0, size.features)  # whose columns are written out
        return image_bytes(*size.convolution, points) + 8 * size.rows * support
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
        has_l1=_has_l1(spec) and not _is_mostly_ridge(spec),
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


def _is_mostly_ridge(spec: FitSpec) -> bool:
    return isinstance(spec.l1, float) and isinstance(spec.l2, float) and spec.l2 > 10 * spec.l1


def _timeout(spec: FitSpec, settings: Settings, owner: str) -> float:
    """The default gives way to the key's quota. A stated timeout above it is refused."""
    longest = quota_of(owner, settings.quota_timeout_seconds)
    if longest is None or spec.timeout_seconds <= longest:
        return spec.timeout_seconds
    if "timeout_seconds" in spec.model_fields_set:
        raise _over(
            "timeout_seconds", f"your key may ask for at most {longest:,} (quota_timeout_seconds)"
        )
    return float(longest)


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
