"""A Cox model's survival curves."""

import numpy as np

from ssnfit import solver
from ssnfit.app.pages.axes import linear_axis
from ssnfit.app.pages.chart import NAMED_LINES, Chart, series_kind
from ssnfit.app.pages.wording import shorten
from ssnfit.solver.fitted.survival import survival
from ssnfit.store.dataset import Dataset

_MOST_STEPS = 200
_MOST_ROWS = 2000  # from which the percentiles of risk are taken
_RISKS = {"low risk": 10, "median risk": 50, "high risk": 90}  # percentiles


def survival_chart(model: solver.FittedModel, data: Dataset | None) -> Chart:
    hazards = model.baseline_hazard
    times = np.unique(np.concatenate([[0.0], *(each.times for each in hazards)]))
    times = times[np.unique(np.linspace(0, times.size - 1, _MOST_STEPS).astype(int))]
    chart = Chart("Survival curves", linear_axis("time", times), linear_axis("survival", [0, 1]))
    if data is None or len(hazards) > 1:
        chart.caption = "Of a row with average features" + ", in each stratum." * (len(hazards) > 1)
        curves = {each.stratum or "average": (each, each.reference) for each in hazards}
    else:
        chart.caption = "At the 10th, 50th and 90th percentiles of the fitted rows’ risks."
        rows = slice(None, None, -(-data.n_samples // _MOST_ROWS))
        eta = model.predict_coded(
            data.X[rows], None if data.offset is None else data.offset[rows], "link"
        )
        curves = {name: (hazards[0], float(np.percentile(eta, at))) for name, at in _RISKS.items()}
    for rank, (name, (hazard, risk)) in enumerate(list(curves.items())[:NAMED_LINES]):
        alive = survival([hazard._replace(stratum=None)], np.array([risk]), times, None)[0]
        kind = series_kind(rank)
        chart.line(kind, np.repeat(times, 2)[1:], np.repeat(alive, 2)[:-1], name)
        chart.legend[kind] = shorten(name, 40)
    return chart
