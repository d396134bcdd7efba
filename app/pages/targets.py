"""An overview of a fit with several targets."""

from dataclasses import dataclass

import numpy as np

from ssnfit.app.pages.axes import linear_axis
from ssnfit.app.pages.chart import Chart
from ssnfit.app.pages.choices import rule_chart
from ssnfit.app.pages.coefficients import Ranked, rank
from ssnfit.app.pages.terms import Terms
from ssnfit.app.pages.wording import counted, number
from ssnfit.app.vocabulary import quality_of
from ssnfit.schema.results import TargetFit
from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult

_LISTED = 10
_BINS = 25


@dataclass(frozen=True)
class Overview:
    charts: list[Chart]
    most_used: list[Ranked]
    weakest: list[TargetFit]


def overview(result: FitResult, terms: Terms) -> Overview:
    quality, spec = quality_of(result.spec.loss), result.spec
    explained = result.column(quality.field)
    charts = [
        _histogram(quality.title, quality.label, explained, whole=False),
        _histogram("Model sizes", "nonzero coefficients", result.column("nnz"), whole=True),
    ]
    if spec.cv or spec.select:
        charts.append(_strengths(result))
    if curve := result.selection:
        charts.append(rule_chart(curve, of_target=True))
    columns, uses = np.unique(terms.coefficients.indices, return_counts=True)
    # The targets that did not converge, then those that are least explained.
    weakest = np.lexsort((explained, result.column("converged")))[:_LISTED]
    return Overview(
        charts=charts,
        most_used=rank(result, columns, uses.astype(np.float64), _LISTED),
        weakest=[result.target(index) for index in weakest.tolist()],
    )


def _strengths(result: FitResult) -> Chart:
    name = "l1" if np.ptp(result.column("l1")) or not result.column("l2").any() else "l2"
    strengths = result.column(name)
    positive = strengths[strengths > 0]
    chart = _histogram("Chosen strengths", f"log₁₀ {name}", np.log10(positive), whole=False)
    chart.caption = _spread(strengths)
    if positive.size < strengths.size:
        chart.caption += (
            f" The {counted(strengths.size - positive.size, 'target')} at 0 have no bar."
        )
    return chart


def _spread(values: Floats) -> str:
    low, middle, high = (number(float(value)) for value in np.quantile(values, [0, 0.5, 1]))
    return f"From {low} to {high}, with a median of {middle}."


def _histogram(title: str, label: str, values: Floats, whole: bool) -> Chart:
    known = values[np.isfinite(values)]
    span = linear_axis(label, known, whole=whole)
    if whole:
        width = np.ceil((span.end - span.start) / _BINS)
        edges = np.arange(span.start, span.end + width + 0.5, width) - 0.5
    else:
        edges = np.linspace(span.start, span.end, _BINS + 1)
    counts, _ = np.histogram(known.clip(span.start, span.end), edges)
    chart = Chart(
        title,
        linear_axis(label, edges, whole=whole, tight=True),
        linear_axis("targets", [0, counts.max()], whole=True),
    )
    for left, right, count in zip(edges[:-1], edges[1:], counts.tolist(), strict=True):
        if count:
            chart.bar(left, right, count, counted(count, "target"))
    if known.size:
        chart.caption = _spread(known)
    if known.size < values.size:
        chart.caption += f" Undefined for {counted(values.size - known.size, 'constant target')}."
    return chart
