"""A model's scores as figures and, for any number of classes, a confusion matrix and curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssnfit import solver
from ssnfit.app.pages.axes import linear_axis
from ssnfit.app.pages.chart import Chart, series_kind
from ssnfit.app.pages.wording import number, shorten
from ssnfit.app.vocabulary import SCORES, class_name
from ssnfit.predicting.scoring import score_coded
from ssnfit.schema.scores import Calibration, Roc, Score
from ssnfit.store.dataset import LABEL_ROLES, Dataset

_MOST_ROWS = 20_000
_MOST_PRODUCTS = 10**8  # of rows and coefficients, so that a report stays quick
_SHADES = 4  # styles/report.css has these


class Cell(NamedTuple):
    rows: float
    share: float  # of its true class
    shade: int


@dataclass(frozen=True)
class Scorecard:
    score: Score
    figures: dict[str, float | None]
    classes: list[str]
    confusion: list[list[Cell]]
    charts: list[Chart]


def scorecard(score: Score) -> Scorecard:
    stated = [name for name in SCORES if name in score.model_fields_set]
    charts = []
    if curves := [curve for curve in score.roc or () if curve.auc is not None]:
        charts.append(_roc_chart(curves))
    if score.calibration:
        charts.append(_calibration_chart(score.calibration))
    return Scorecard(
        score,
        {SCORES[name]: getattr(score, name) for name in stated},
        list(map(class_name, score.classes or ())),
        list(map(_cells, score.confusion or ())),
        charts,
    )


def of_fitted_rows(model: solver.FittedModel, data: Dataset) -> Scorecard | None:
    """On a seeded sample, if there are many. None if that sample cannot be scored."""
    most = min(_MOST_ROWS, _MOST_PRODUCTS // max(model.coefficients.nnz, data.n_features))
    labels = data.coding.as_read(data.row_labels)
    parts: list[Any] = [data.X, data.y, data.weights, data.offset, *map(labels.get, LABEL_ROLES)]
    if data.n_samples > most:
        rows = np.sort(np.random.default_rng(0).choice(data.n_samples, max(most, 1), replace=False))
        parts = [None if part is None else part[rows] for part in parts]
    try:
        return scorecard(score_coded(model, *parts))
    except solver.InputError:  # as when all of its weights are zero
        return None


def _cells(counts: Sequence[float]) -> list[Cell]:
    shares = [count / (sum(counts) or 1) for count in counts]
    return [
        Cell(count, share, int(np.ceil(_SHADES * share)))
        for count, share in zip(counts, shares, strict=True)
    ]


def _unit_square(title: str, across: str, up: str, diagonal: str) -> Chart:
    chart = Chart(title, linear_axis(across, [0, 1]), linear_axis(up, [0, 1]))
    chart.line("limit", [0, 1], [0, 1])
    chart.legend["limit"] = diagonal
    return chart


def _draw(chart: Chart, rank: int, x: list[float], y: list[float], name: str) -> None:
    kind = series_kind(rank)
    chart.line(kind, x, y, name)
    chart.legend[kind] = "the other classes" if kind == "faint" else name


def _roc_chart(curves: list[Roc]) -> Chart:
    chart = _unit_square("ROC curve", "false positive rate", "true positive rate", "chance")
    chart.caption = "What each threshold finds of a class, against what it wrongly takes for it."
    for rank, curve in enumerate(curves):
        name = f"{shorten(class_name(curve.label), 40)}, AUC {number(curve.auc, 3)}"
        _draw(chart, rank, curve.false_positive_rate, curve.true_positive_rate, name)
    return chart


def _calibration_chart(curves: list[Calibration]) -> Chart:
    chart = _unit_square("Calibration", "predicted probability", "observed share", "ideal")
    chart.caption = "Rows in ten bins of probability. A bin with few rows can stray by chance."
    for rank, curve in enumerate(curves):
        _draw(chart, rank, curve.predicted, curve.observed, class_name(curve.label))
        for x, y, count in zip(curve.predicted, curve.observed, curve.count, strict=True):
            text = f"Predicted {number(x, 2)}, observed {number(y, 2)}, of {number(count)}"
            chart.dot(series_kind(rank), x, y, text)
    return chart
