"""Gathers what a fit's report shows."""

import contextlib
from typing import Any

from fastapi.responses import HTMLResponse

from ssnfit.app import vocabulary
from ssnfit.app.pages import choices, form, reading, targets, wording
from ssnfit.app.pages.chart import Chart
from ssnfit.app.pages.effects import Effects, rank_effects
from ssnfit.app.pages.newton_chart import newton_chart
from ssnfit.app.pages.path_charts import PathCharts
from ssnfit.app.pages.rendering import render
from ssnfit.app.pages.restoration import Restoration, restoration
from ssnfit.app.pages.scorecard import Scorecard, of_fitted_rows
from ssnfit.app.pages.statement import state_problem
from ssnfit.app.pages.survival import survival_chart
from ssnfit.app.pages.terms import Terms
from ssnfit.app.routes.common import ModelQuery
from ssnfit.schema.results import PointDetail, Result
from ssnfit.store.dataset import Dataset
from ssnfit.store.datasets import StoredDataset
from ssnfit.store.errors import NotFound
from ssnfit.store.results import FitResult
from ssnfit.store.service import Store

_MOST_SCORED_BYTES = 2**28
_MOST_CLASSES = 12  # whose coefficients are shown
_Outputs = dict[str, tuple[FitResult, Terms]]


def render_report(store: Store, owner: str, fit_id: str, query: ModelQuery) -> HTMLResponse:
    fit = store.fits.get(owner, fit_id)
    stored = None
    with contextlib.suppress(NotFound):  # a fit outlives its dataset
        stored = store.datasets.get(owner, fit.dataset)
    common: dict[str, Any] = {
        "root": "../../../",
        "fit": fit,
        "dataset": stored and stored.info,
        "options": wording.chosen_options(fit.spec),
    }
    if fit.result is None:
        return render("report/unfinished.html", **common)

    result = store.fits.result(owner, fit_id)
    has_targets, index = result.model_index is None, query.row_of(result)
    model = result.target(index) if has_targets else result.point(index)
    is_blur = result.labels.image_shape is not None
    own, outputs = store.fits.dataset(owner, fit_id), _outputs(result)
    as_read = store.datasets.reading(own)
    ranked = (
        {}
        if is_blur
        else {name: rank_effects(part, terms, index) for name, (part, terms) in outputs.items()}
    )
    effects = next(iter(ranked.values()), None)
    common |= {
        "statement": state_problem(result, index),
        "quality": vocabulary.quality_of(fit.spec.loss),
        "n_columns": result.n_columns,
        "n_outputs": result.n_outputs,
        "class_effects": ranked if result.n_outputs > 1 else {},
        "is_blur": is_blur,
        "model": model,
        "shown": {"target_index" if has_targets else "point": index},
        "effects": effects,
        "notices": _notices(fit.result, effects),
        "n_samples": own.info.n_samples,
        "reading": reading.describe(as_read),
        "new_rows": {
            "controls": form.new_rows_controls(),
            "query": [*([] if has_targets else [("point", index)]), *reading.for_new_rows(as_read)],
        },
        "restoration": _restoration(store, stored, result, index),
    }
    if not isinstance(model, PointDetail):
        on_supports = bool(result.column("certificate_scope").any())
        overview = targets.overview(*outputs[""])
        return render("report/targets.html", **common, overview=overview, on_supports=on_supports)
    return render(
        "report/points.html",
        **common,
        **_charts(result, outputs, model),
        survival=_survival(store, stored, result, index),
        fitted_rows=_on_fitted_rows(store, stored, result, index),
        on_supports=model.certificate_scope == "support",
        l1_ratio=wording.share(model.l1_ratio),
        ratios=choices.best_at_each_ratio(result) if result.n_ratios > 1 else [],
        frequencies=choices.frequencies(result),
    )


def _outputs(result: FitResult) -> _Outputs:
    """By the name of each class. A single output has none."""
    classes = (result.classes or ())[:_MOST_CLASSES]
    names = list(map(vocabulary.class_name, classes)) if result.n_outputs > 1 else [""]
    parts = map(result.of_output, range(len(names)))
    return {name: (part, Terms(part)) for name, part in zip(names, parts, strict=True)}


def _notices(result: Result, effects: Effects | None) -> list[str]:
    """Contrasts are what the notice of a missing baseline asks for, so beside them it misleads."""
    has_contrasts = effects is not None and any(row.contrasts for row in effects.rows)
    met = {each.message for each in result.findings if has_contrasts and each.code == "no_baseline"}
    return [notice for notice in result.notices if notice not in met]


def _restoration(
    store: Store, stored: StoredDataset | None, result: FitResult, index: int
) -> Restoration:
    if result.image_shape is None:
        return Restoration()
    data = store.datasets.load(stored) if stored and stored.info.convolution else None
    return restoration(result, index, data)


def _on_fitted_rows(
    store: Store, stored: StoredDataset | None, result: FitResult, index: int
) -> Scorecard | None:
    """Where the field looks at more than the fit's own figures: classes, ranks or coverage."""
    spec = result.spec
    is_ranked = result.labels.coding.status is not None
    is_wanted = vocabulary.words_of(spec.loss).most_classes or is_ranked or spec.loss == "quantile"
    data = _at_hand(store, stored) if is_wanted else None
    return None if data is None else of_fitted_rows(result.fitted(index), data)


def _survival(
    store: Store, stored: StoredDataset | None, result: FitResult, index: int
) -> Chart | None:
    if result.labels.coding.status is None:
        return None
    return survival_chart(result.fitted(index), _at_hand(store, stored))


def _at_hand(store: Store, stored: StoredDataset | None) -> Dataset | None:
    """The dataset, while it is there and can be read in a moment."""
    if stored is None or stored.info.convolution or stored.info.size_bytes > _MOST_SCORED_BYTES:
        return None
    return store.datasets.load(stored)


def _charts(result: FitResult, outputs: _Outputs, point: PointDetail) -> dict[str, Any]:
    # A good start often leaves a single step, which makes no curve.
    newton = [newton_chart(point, result.spec.tol)] if len(point.trace) > 1 else []
    cv, selection = result.cv, result.selection
    choice = [choices.rule_chart(selection)] if selection else []
    if cv and result.n_ratios > 1:
        choice.append(choices.ratios_chart(result, cv))
    if len(result) == result.n_ratios:
        return {"path_charts": choice, "solver_charts": newton}

    path = PathCharts(result, point.index)
    drawn = {} if result.labels.image_shape else outputs
    charts = [path.coefficients(terms, name) for name, (_, terms) in drawn.items()]
    if cv:
        charts += [path.held_out_error(cv), *([path.classification(cv)] if cv.error_rate else [])]
    elif not selection:
        charts.append(path.quality())
    return {
        "path_charts": charts + choice,
        "solver_charts": [*(newton or [path.final_residuals()]), path.newton_steps()],
    }
