"""The charts along a path of strengths."""

import numpy as np

from ssnfit.app.pages.axes import Axis, linear_axis
from ssnfit.app.pages.chart import NAMED_LINES, Chart, series_kind
from ssnfit.app.pages.choices import axis_to_suit, strength_axis, thinned
from ssnfit.app.pages.coefficients import Integers, trace_largest
from ssnfit.app.pages.newton_chart import residual_chart
from ssnfit.app.pages.terms import Terms
from ssnfit.app.pages.wording import checked_on, counted, number, share
from ssnfit.app.vocabulary import best_of, measure_of, quality_of
from ssnfit.schema.results import CrossValidation
from ssnfit.store.dataset import Floats
from ssnfit.store.results import FitResult

_MOST_FAILURES = 150
_MOST_LINES = 40
_HIGHEST_ERROR = 2  # times the first point's
_FEW_POINTS = 25  # up to here, each point gets a dot


class PathCharts:
    """Charts that share one horizontal axis, with the shown point marked on each.

    Of a list of ratios, they follow the path that holds that point.
    """

    def __init__(self, result: FitResult, shown: int) -> None:
        self._result, self._shown = result, shown
        length, cv = len(result) // result.n_ratios, result.cv
        first = shown - shown % length
        self._run = np.arange(first, first + length)
        self._axis, self._strengths = _strength_axis(result, self._run)
        marked = [shown, cv.best_index, cv.one_se_index] if cv else [shown]
        self._rows = first + thinned(length, *(row - first for row in marked if row in self._run))
        self._x = self._strengths[self._rows]

    def coefficients(self, terms: Terms, whose: str = "") -> Chart:
        drawn = terms.coefficients[self._rows]
        used, places = np.unique(drawn.indices, return_inverse=True)
        drawn.data = drawn.data * terms.spreads(used)[places]
        traced = trace_largest(drawn, int(np.searchsorted(self._rows, self._shown)), _MOST_LINES)
        extremes = [traced.values.ravel(), traced.others_low, traced.others_high]
        label = "coefficient" if terms.moments is None else "coefficient × standard deviation"
        axis = linear_axis(label, np.concatenate(extremes))
        chart = Chart("Coefficient paths" + f" of {whose}" * bool(whose), self._axis, axis)
        if traced.others_low.any() or traced.others_high.any():
            chart.band(self._x, traced.others_low, traced.others_high)
            chart.caption = f"{_MOST_LINES} of the largest are drawn. The band holds all the rest."
        elif not traced.columns:
            chart.caption = "Every coefficient is zero at every point."

        names = terms.names(traced.columns)
        kinds = [series_kind(rank) for rank in range(len(names))]
        for place in reversed(range(len(names))):  # the named lines go on top
            chart.line(kinds[place], self._x, traced.values[:, place], names[place])
        at_right = traced.values[self._axis.place(self._x).argmax()].tolist()
        chart.label_ends(list(zip(kinds, at_right, names, strict=True))[:NAMED_LINES])
        return self._marked(chart)

    def held_out_error(self, cv: CrossValidation) -> Chart:
        errors, spreads = np.array(cv.mean_error), np.array(cv.standard_error)
        # Near separation the error soars, and on an axis that held it all the least would not show.
        first = errors[self._run[0]]
        if is_cut := 0 < 2 * _HIGHEST_ERROR * first < errors[self._run].max():
            errors = np.where(errors > _HIGHEST_ERROR * first, np.nan, errors)
        low, high = (errors - spreads)[self._rows], (errors + spreads)[self._rows]
        axis = axis_to_suit(f"held-out {measure_of(cv)}", np.append(low, high))
        chart = Chart("Cross-validation", self._axis, axis)
        chart.caption = f"The mean over {cv.folds} folds, with bars of one standard error."
        chart.caption += " Errors above twice the first are left out." * bool(is_cut)
        chart.strokes("whisker", self._x, low, high)
        self._curve(chart, errors)
        for kind, meaning, row in (
            ("best", best_of(cv), cv.best_index),
            ("one-se", "simplest within one standard error", cv.one_se_index),
        ):
            if row in self._run:
                chart.dot(kind, self._strengths[row], errors[row], f"Point {row}: {meaning}")
                chart.legend[kind] = meaning
        return self._marked(chart)

    def classification(self, cv: CrossValidation) -> Chart:
        chart = Chart("Held-out classification", self._axis, linear_axis("share", [0, 1]))
        chart.caption = (
            "For the error rate, a probability above ½ counts as the event. "
            "AUC is the chance that an event ranks above a non-event."
            if self._result.n_outputs == 1
            else "Each row counts for its likeliest class."
        )
        for rank, (name, values) in enumerate({"AUC": cv.auc, "error rate": cv.error_rate}.items()):
            if values:
                kind = series_kind(rank)
                chart.line(kind, self._x, np.array(values, np.float64)[self._rows], name)
                chart.legend[kind] = name
        return self._marked(chart)

    def quality(self) -> Chart:
        quality = quality_of(self._result.spec.loss)
        values = self._result.column(quality.field)
        axis = linear_axis(quality.label, np.append(values[self._run], [0, 1]))
        chart = Chart(quality.title, self._axis, axis)
        chart.caption = (
            "On the rows that were fitted, which flatters a weak penalty. "
            "Cross-validation measures the error on new rows."
        )
        self._curve(chart, values)
        return self._marked(chart)

    def final_residuals(self) -> Chart:
        residuals = self._result.column("kkt_relative")
        chart = residual_chart(self._axis, residuals[self._run], self._result.spec.tol)
        scope = "support" if self._result.column("certificate_scope").any() else "all"
        chart.caption = f"Where each point of the path ended, checked on {checked_on(scope)}."
        self._curve(chart, residuals)
        return self._marked(chart)

    def newton_steps(self) -> Chart:
        steps = self._result.column("iterations")
        axis = linear_axis("Newton steps", [0, max(steps[self._run].max(), 3)], whole=True)
        chart = Chart("Work along the path", self._axis, axis)
        total = counted(steps[self._run].sum(), "Newton step")
        chart.caption = f"{total} for {counted(len(self._run), 'point')}."
        converged = self._result.column("converged") == 1
        # Thinning must not hide a point that failed.
        failed = self._run[~converged[self._run]]
        failed = failed[:: len(failed) // _MOST_FAILURES + 1]
        for kind, rows in (("stem", self._rows[converged[self._rows]]), ("failed", failed)):
            chart.strokes(kind, self._strengths[rows], np.zeros(len(rows)), steps[rows])
        if len(failed):
            chart.legend["failed"] = "did not converge"
        return self._marked(chart)

    def _curve(self, chart: Chart, values: Floats) -> None:
        chart.line("main", self._x, values[self._rows])
        if len(self._run) <= _FEW_POINTS:
            for row, value in zip(self._run, values[self._run].tolist(), strict=True):
                chart.dot("main", self._strengths[row], value, f"Point {row}: {number(value)}")

    def _marked(self, chart: Chart) -> Chart:
        chart.vertical("shown", self._strengths[self._shown], f"point {self._shown} (shown)")
        if self._result.n_ratios > 1:
            chart.title += f" at l1_ratio {share(self._result.column('l1_ratio')[self._shown])}"
        return chart


def _strength_axis(result: FitResult, run: Integers) -> tuple[Axis, Floats]:
    """The strength that orders the path, strongest on the left; failing that, the index."""
    spec = result.spec
    by_alpha = spec.l1 is None and spec.l2 is None and spec.l1_fraction is None
    for name in ("alpha",) if by_alpha and not spec.select else ("l1", "l2"):
        values = result.column(name)[run]
        changes = np.diff(np.log(values)) if (values > 0).all() else np.zeros(1)
        if (changes < 0).all() or (changes > 0).all():
            return strength_axis(name, values), result.column(name)
    index = np.arange(len(result), dtype=np.float64)
    return linear_axis("point of the path", run, whole=True, tight=True), index
