"""How one point converged."""

import numpy as np

from app.pages.axes import linear_axis, log_axis
from app.pages.chart import Chart
from app.pages.wording import counted, number
from store.records import PointDetail

_FLOOR = 1e-18  # below rounding; an exact zero, which has no logarithm, is drawn here
_MOST_DOTS = 60
_MOST_CORNERS = 500
_STARTS = {
    "none": "a cold start",
    "path": "the previous point's answer",
    "cache": "an earlier fit's answer",
}


def newton_chart(point: PointDetail, tol: float) -> Chart:
    steps = np.arange(1, len(point.trace) + 1)
    residuals = np.array([step.residual for step in point.trace], dtype=np.float64).clip(_FLOOR)
    chart = Chart(
        "Newton convergence",
        linear_axis("Newton step", [0, len(steps)], whole=True),
        log_axis("relative KKT residual", np.append(residuals, [_FLOOR * 10, tol, 1])),
    )
    start = _STARTS[point.warm_start]
    chart.caption = f"{counted(len(steps), 'step')} of {point.method.upper()} from {start}."
    if not point.trace and point.converged:
        chart.caption = f"No step was needed: {start} was already optimal."
    elif (np.diff(residuals) > 0).any():
        chart.caption += " The residual can rise when features enter or leave the working set."

    chart.horizontal("limit", tol, f"tolerance, {number(tol)}")
    every = len(steps) // _MOST_CORNERS + 1
    chart.line("main", steps[::-every], residuals[::-every])
    if len(steps) <= _MOST_DOTS:
        for count, (step, residual) in enumerate(zip(point.trace, residuals, strict=True), 1):
            text = (
                f"Step {count}: residual {number(step.residual, 2)}, "
                f"length {number(step.step, 2)}, {step.active:,} active"
            )
            chart.dot("main", count, residual, text)
    kind, final = "best" if point.converged else "failure", number(point.kkt_relative, 2)
    chart.dot(kind, len(steps), point.kkt_relative, f"The answer: {final}")
    chart.legend[kind] = f"the answer, checked on all features: {final}"
    return chart
