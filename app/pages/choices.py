"""The evidence for a choice of model: a rule's curve, the ratios' errors, and stability."""

from dataclasses import dataclass

import numpy as np

from ssnfit.app.pages.axes import Axis, linear_axis, log_axis
from ssnfit.app.pages.chart import Chart, series_kind
from ssnfit.app.pages.coefficients import Ranked, feature_names, row_of
from ssnfit.app.pages.wording import counted, number, share
from ssnfit.app.vocabulary import RULES, best_of, measure_of
from ssnfit.options import RANKING_MEASURES
from ssnfit.schema.results import CrossValidation, Selection
from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult

_MOST_POINTS = 150
_FEW_POINTS = 25
_LISTED = 100
_CRITERIA = {"gcv": "GCV score", "robust_gcv": "robust GCV score", "loo": "leave-one-out error"}


def thinned(count: int, *kept: int) -> np.ndarray:
    """As many places as a plot has room for."""
    spread = np.linspace(0, count - 1, _MOST_POINTS).round().astype(np.int64)
    return np.union1d(spread, np.array(kept, np.int64))


def axis_to_suit(label: str, values: Floats) -> Axis:
    known = values[np.isfinite(values)]
    is_wide = known.size and known.max() > 100 * known.min() > 0
    return (log_axis if is_wide else linear_axis)(label, known)


def strength_axis(name: str, values: Floats) -> Axis:
    return log_axis(f"{name}, from a strong penalty to a weak one", values, tight=True).flipped()


def rule_chart(curve: Selection, of_target: bool = False) -> Chart:
    name = "l1" if len(set(curve.l1)) > 1 or not any(curve.l2) else "l2"
    strengths = np.array(getattr(curve, name))
    if curve.rule == "lcurve":
        x, y = np.array(curve.residual_norm), np.array(curve.penalty_norm)
        across = log_axis("norm of the residual", x, tight=True)
        chart = Chart("L-curve", across, log_axis("norm in the penalty", y))
    else:
        x, y = strengths, np.array(curve.values, np.float64)
        label = _CRITERIA.get(curve.rule, RULES[curve.rule])
        if curve.goal is None:
            up = axis_to_suit(label, y)
        else:
            up = axis_to_suit("residual sum of squares", np.append(y, curve.goal))
        chart = Chart(f"Choice by {RULES[curve.rule]}", strength_axis(name, x), up)
    if curve.goal is not None:
        chart.horizontal("limit", curve.goal, f"the goal, {number(curve.goal)}")
    places = thinned(len(x), curve.chosen)
    places = places[
        (x[places] > 0) & ((y[places] > 0) | (not chart.y.is_log))
    ]  # 0 has no logarithm
    chart.line("main", x[places], y[places])
    for place in places if len(places) <= _FEW_POINTS else ():
        text = f"{name} {number(strengths[place])}: {number(y[place])}"
        chart.dot("main", x[place], y[place], text)
    kind, chosen = "best" if curve.met else "failure", f"{name} {number(strengths[curve.chosen])}"
    chart.dot(kind, x[curve.chosen], y[curve.chosen], chosen)
    chart.legend[kind] = f"chosen: {chosen}" + ("" if curve.met else ", short of the rule")
    if of_target:
        chart.caption = f"For target {curve.index}. Each target has a curve of its own."
    return chart


def ratios_chart(result: FitResult, cv: CrossValidation) -> Chart:
    runs = (result.n_ratios, -1)
    alphas, errors = result.column("alpha").reshape(runs), np.reshape(cv.mean_error, runs)
    ratios = result.column("l1_ratio").reshape(runs)[:, 0].tolist()
    up = axis_to_suit(f"held-out {measure_of(cv)}", errors.ravel())
    chart = Chart("Choice of l1_ratio", strength_axis("alpha", alphas.ravel()), up)
    chart.caption = "A line for each ratio, all scored on the same folds."
    for rank, run in enumerate(errors.min(axis=1).argsort(kind="stable")):
        places = thinned(errors.shape[1], errors[run].argmin())
        places = places[alphas[run, places].argsort()]
        kind, name = series_kind(rank), f"l1_ratio {share(ratios[run])}"
        chart.line(kind, alphas[run, places], errors[run, places], name)
        chart.legend[kind] = "the other ratios" if kind == "faint" else name
    best = cv.best_index
    chart.dot("best", alphas.flat[best], errors.flat[best], f"Point {best}: {best_of(cv)}")
    chart.legend["best"] = best_of(cv)
    return chart


def best_at_each_ratio(result: FitResult) -> list[tuple[str, int]]:
    """Each ratio with its best point, or its last."""
    length, cv = len(result) // result.n_ratios, result.cv
    firsts = range(0, len(result), length)
    ratios = result.column("l1_ratio")[::length].tolist()
    find = np.argmax if cv and cv.measure in RANKING_MEASURES else np.argmin
    points = [
        first + (int(find(cv.mean_error[first : first + length])) if cv else length - 1)
        for first in firsts
    ]
    return list(zip(map(share, ratios), points, strict=True))


@dataclass(frozen=True)
class Frequencies:
    rows: list[Ranked]  # values are percentages
    chart: Chart
    samples: int
    count: int


def frequencies(result: FitResult) -> Frequencies | None:
    if (listed := result.stability(_LISTED)) is None or result.model_index is None:
        return None
    percentages = 100 * result.bundle.arrays["frequency"]
    in_model = np.isin(
        listed.indices, row_of(result.coefficients(), result.model_index)[0] % result.n_columns
    )
    rows = [
        Ranked(name, value, round(value, 2), "positive" if is_used else "unused")
        for name, value, is_used in zip(
            feature_names(result, listed.indices), percentages.tolist(), in_model, strict=False
        )
    ]
    ranks = np.arange(1, len(percentages) + 1)
    across = linear_axis(
        "features, the most frequent first", [1, len(ranks)], whole=True, tight=True
    )
    chart = Chart("Selection frequency", across, linear_axis("% of half-samples", [0, 100]))
    chart.horizontal("limit", 50, "half of them")
    if len(ranks):
        places = thinned(len(ranks), *range(len(rows)))
        chart.line("main", ranks[places], percentages[places])
    for rank, row in enumerate(rows if len(ranks) <= _FEW_POINTS else (), 1):
        chart.dot("main", rank, row.value, f"{row.name}: {number(row.value, 3)}%")
    chart.caption = (
        f"{counted(len(ranks), 'feature')} selected at least once, "
        f"{np.count_nonzero(percentages > 50):,} in more than half of the half-samples."
    )
    return Frequencies(rows, chart, listed.samples, len(ranks))
