"""A fit as text for a person, or as JSON for a program."""

import json
from bisect import bisect_left
from collections.abc import Sequence

from rich.cells import cell_len

from ssnfit.app.cli.advice import printable
from ssnfit.app.cli.fit_request import Outcome
from ssnfit.app.cli.fit_terms import Terms
from ssnfit.app.vocabulary import (
    RULES,
    best_of,
    class_name,
    describe_multipliers,
    describe_shape,
    has_intercept,
    measure_of,
    quality_of,
)
from ssnfit.schema.results import (
    ClassCoef,
    Coef,
    CrossValidation,
    Model,
    OmittedCoef,
    Point,
    Result,
    Stability,
    TargetFit,
)
from ssnfit.schema.spec import FitSpec

_LONGEST_NAME = 50


def as_json(outcome: Outcome) -> str:
    """The service's record of a fit, with what was read beside it."""
    record = {
        "id": outcome.fit_id,
        "status": "succeeded",
        "dataset": outcome.data.id,
        "data": outcome.data.model_dump(mode="json", exclude={"id"}),
        "spec": outcome.spec.model_dump(mode="json"),
        "result": outcome.result.model_dump(mode="json"),
        "targets": [target.model_dump(mode="json") for target in outcome.targets],
    }
    if outcome.predictions is not None:
        record["predictions"] = outcome.predictions.model_dump(mode="json")
    return json.dumps(record, indent=2)


def as_text(outcome: Outcome, top: int) -> str:
    result, spec, terms = outcome.result, outcome.spec, Terms(outcome.data, outcome.spec)
    facts = [("Data", _describe_data(outcome)), *_describe_problem(result, spec)]
    if result.model is None:
        facts += _describe_targets(outcome.targets, spec)
        tables = [_targets(outcome.targets, terms, top)]
    else:
        facts += _describe_model(result.model, result, spec)
        is_image = result.image is not None and len(result.image.shape) > 1
        is_listed = not is_image and not isinstance(result.model.coef, OmittedCoef)
        tables = _coefficient_tables(result, result.model, terms, top) if is_listed else []
        if result.cv is None and result.selection is None and len(result.points) > 1:
            tables.insert(
                0, _path(result.points, spec.loss, top) + "\n\nThe last point:" * is_listed
            )
        if result.stability is not None:
            tables.append(_stability(result.stability, terms, top))
    if result.image is not None:
        shape = describe_shape(result.image.shape)
        facts.append(("Image", f"{shape}, which --save-image FILE writes"))
    if outcome.predictions is not None:
        facts.append(("Predicted", _count(len(outcome.predictions.predictions), "row")))
    if outcome.report_url:
        facts.append(("Report", outcome.report_url))
    return "\n\n".join([*tables, "\n".join(f"{name:<13}{printable(text)}" for name, text in facts)])


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _describe_data(outcome: Outcome) -> str:
    data, reading = outcome.data, outcome.data.reading
    target = (
        _count(data.n_targets, "target") if data.n_targets > 1 else f"target {reading.target[0]}"
    )
    parts = [_count(data.n_samples, "row"), _count(data.n_features, "feature"), target]
    if reading.weights:
        parts.append(f"weighted by {reading.weights}")
    if reading.offset:
        parts.append(f"offset {reading.offset}")
    if reading.exposure:
        parts.append(f"exposure {reading.exposure}")
    if reading.fold_column:
        parts.append(f"folds by {reading.fold_column}")
    if reading.status:
        parts.append(f"status {reading.status}")
    if reading.strata:
        parts.append(f"strata {reading.strata}")
    how = [reading.format, *(["decimal comma"] if reading.decimal == "," else [])]
    how += ["no header"] if reading.header is False else []
    how += ["transposed"] if reading.transposed else []
    how += [f"joined by {reading.joined_by}"] if reading.joined_by else []
    return f"{', '.join(parts)} ({', '.join(how)})"


def _describe_problem(result: Result, spec: FitSpec) -> list[tuple[str, str]]:
    delta = result.model and result.model.delta
    parts = {
        f"{spec.loss} loss": spec.loss != "squared",
        f"delta {delta or 0:.6g}": delta,
        "shared support": spec.shared_support,
        "grouped features": spec.groups is not None,
        f"coefficients sum to {spec.sum_to or 0:.15g}": spec.sum_to is not None,
        f"at most {_count(spec.max_nonzeros or 0, 'nonzero')}": spec.max_nonzeros,
        f"at quantile {spec.quantile:g}": spec.loss == "quantile",
        "linear constraints": spec.constraints,
        "l1 acts through l1_matrix": spec.l1_matrix is not None,
        "penalized towards a prior": spec.prior is not None,
        "refitted with no l1": spec.relax,
    }
    stated = ", ".join(part for part, applies in parts.items() if applies)
    facts = [("Model", stated)] if stated else []
    if result.classes is not None and result.event is None:
        facts.append(("Classes", ", ".join(map(class_name, result.classes))))
    elif result.classes is not None:
        other, event = map(class_name, result.classes)
        is_logistic = spec.loss == "logistic"
        facts.append(
            ("Event", f"{event}, against {other}; predictions are its probability")
            if is_logistic
            else ("Coding", f"{event} is 1, and {other} is 0")
        )
    return facts


def _describe_targets(targets: Sequence[TargetFit], spec: FitSpec) -> list[tuple[str, str]]:
    facts = []
    if spec.cv or spec.select:
        rule = RULES[spec.select.rule] if spec.select else "cross-validation"
        facts.append(("Chosen by", f"{rule}, for each target"))
    worst = max(target.kkt_relative for target in targets)
    done = sum(target.converged for target in targets)
    summary = f"{done:,} of {len(targets):,} targets converged{_scope(targets, spec)}"
    return [*facts, ("Certificate", f"{summary}; largest relative KKT residual {worst:.1e}")]


def _describe_model(model: Model, result: Result, spec: FitSpec) -> list[tuple[str, str]]:
    penalty = f"l1 {model.l1:.6g}, l2 {model.l2:.6g}"
    if model.alpha:  # a ratio may lie very near 1, so it keeps its digits
        penalty += f" (alpha {model.alpha:.6g}, l1_ratio {model.l1_ratio:.15g})"
    facts = [("Penalty", penalty + ", on standardized features" * spec.standardize)]
    if result.cv is not None:
        facts += _describe_folds(result.cv, model.index, result.n_ratios)
    if (curve := result.selection) is not None:
        facts.append(("Chosen by", RULES[curve.rule] + ("" if curve.met else ", NOT MET")))
    if model.multipliers:
        facts.append(("Multipliers", describe_multipliers(model)))
    quality = [_count(model.nnz, "nonzero coefficient")]
    field, label, _ = quality_of(spec.loss)
    measures = {label: getattr(model, field), "leave-one-out error": model.loo_error}
    quality += [f"{name} {value:.4g}" for name, value in measures.items() if value is not None]
    verdict = f"converged{_scope([model], spec)}" if model.converged else "NOT CONVERGED"
    residuals = f"KKT residual {model.kkt_residual:.1e}, relative {model.kkt_relative:.1e}"
    return [*facts, ("Fit", ", ".join(quality)), ("Certificate", f"{verdict}; {residuals}")]


def _describe_folds(cv: CrossValidation, index: int, n_ratios: int) -> list[tuple[str, str]]:
    rule = best_of(cv) if cv.rule == "min" else "one-standard-error rule"
    points = _count(len(cv.mean_error), "point") + f" at {n_ratios} ratios" * (n_ratios > 1)
    scores = [f"{measure_of(cv)} {cv.mean_error[index]:.4g} ± {cv.standard_error[index]:.2g}"]
    for name, values in {"error rate": cv.error_rate, "AUC": cv.auc}.items():
        if values and values[index] is not None and name != measure_of(cv):
            scores.append(f"{name} {values[index]:.3g}")
    return [
        ("Chosen by", f"{cv.folds}-fold cross-validation of {points}, {rule}"),
        ("Held out", ", ".join(scores)),
    ]


def _scope(points: Sequence[Point], spec: FitSpec) -> str:
    is_partial = any(point.certificate_scope == "support" for point in points)
    gap = f" to a gap of {spec.max_gap:g}" if spec.max_gap else ""
    return gap + " on the chosen support, with no claim of a global optimum" * is_partial


def _coefficient_tables(result: Result, model: Model, terms: Terms, top: int) -> list[str]:
    if not isinstance(coef := model.coef, ClassCoef):
        return [_coefficients(model, terms, top)]
    tables = []
    for place, name in enumerate(map(class_name, result.classes or ())):
        own = slice(bisect_left(coef.classes, place), bisect_left(coef.classes, place + 1))
        part = Coef(indices=coef.indices[own], values=coef.values[own], names=None)
        alone = model.model_copy(
            update={"coef": part, "intercept": (model.intercepts or ())[place]}
        )
        tables.append(f"Class {printable(name)}\n{_coefficients(alone, terms, top)}")
    return tables


def _coefficients(model: Model, terms: Terms, top: int) -> str:
    ranked = terms.largest_first(model)
    rows = [("(intercept)", model.intercept)] * has_intercept(terms.spec) + ranked[: top or None]
    values = _align_points([f"{value:.6g}" for _, value in rows])
    cells = [[name, value] for (name, _), value in zip(rows, values, strict=True)]
    return _table(["feature", "coefficient"], cells, "<<") + _more(len(ranked), top, "smaller")


def _path(points: Sequence[Point], loss: str, top: int) -> str:
    step = -(-len(points) // (top or len(points)))
    rows = [
        [str(p.index), f"{p.l1:.4g}", f"{p.l2:.4g}", str(p.nnz), *_quality(p, loss)]
        for p in points[::-step][::-1]
    ]
    heads = ["point", "l1", "l2", "nonzero", quality_of(loss).label, "relative KKT"]
    return _table(heads, rows, ">>>>>>")


def _stability(stability: Stability, terms: Terms, top: int) -> str:
    names = terms.names(stability.indices)
    pairs = list(zip(names, stability.frequency, strict=True))[: top or None]
    heads = ["feature", f"selected in {stability.samples:,} half-samples"]
    rows = [[name, f"{frequency:6.1%}"] for name, frequency in pairs]
    return _table(heads, rows, "<<") + _more(len(names), top, "rarer")


def _targets(targets: Sequence[TargetFit], terms: Terms, top: int) -> str:
    spec = terms.spec
    own = {"l1": "l1", "l2": "l2"} if spec.cv or spec.select else {}
    own |= {"held out": "cv_error"} if spec.cv else {}
    rows = [
        [
            target.name or f"y[{target.index}]",
            *(f"{getattr(target, field):.4g}" for field in (*own.values(), "intercept")),
            str(target.nnz),
            *_quality(target, spec.loss),
            ", ".join(f"{name} {value:.3g}" for name, value in terms.largest_first(target)[:3]),
        ]
        for target in targets[: top or None]
    ]
    figures = [*own, "intercept", "nonzero", quality_of(spec.loss).label, "relative KKT"]
    table = _table(["target", *figures, "largest coefficients"], rows, f"<{'>' * len(figures)}<")
    return table + _more(len(targets), top, "more")


def _quality(point: Point, loss: str) -> list[str]:
    explained = getattr(point, quality_of(loss).field)
    return ["" if explained is None else f"{explained:.4f}", f"{point.kkt_relative:.1e}"]


def _more(count: int, top: int, word: str) -> str:
    return f"\nand {count - top:,} {word} (--top 0 shows all)" if 0 < top < count else ""


def _align_points(numbers: list[str]) -> list[str]:
    wholes = [len(number.partition(".")[0].partition("e")[0]) for number in numbers]
    return [" " * (max(wholes) - whole) + n for n, whole in zip(numbers, wholes, strict=True)]


def _table(heads: list[str], rows: list[list[str]], alignment: str) -> str:
    lines = [heads, *([printable(cell) for cell in row] for row in rows)]
    # One very long name overflows its column, rather than pushing every row's number away.
    widths = [min(max(map(cell_len, column)), _LONGEST_NAME) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def pad(cell: str, width: int, side: str) -> str:
        space = " " * (width - cell_len(cell))
        return cell + space if side == "<" else space + cell

    return "\n".join("  ".join(map(pad, line, widths, alignment)).rstrip() for line in lines)
