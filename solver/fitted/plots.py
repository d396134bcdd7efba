"""A path and the evidence for its model, drawn by matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.fitted.summary import leading_terms

_MOST_LABELLED = 10
_MOST_LINES = 500
_LONGEST_LABEL = 30


def plot_path(path: Any, axes: Any = None) -> Any:
    """With several values of `l1_ratio`, the part of the path that holds the model is drawn."""
    length = len(path) // path.n_ratios
    part = slice(first := path.model.index // length * length, first + length)
    panels = _panels(axes, 1 + bool(path.cv or path.selection))
    strength = "l1" if any(point.l1 for point in path[part]) else "l2"
    x = np.array([getattr(point, strength) for point in path[part]])
    _draw_coefficients(panels[0], x, path[part], path.model)
    tried = x
    if len(panels) > 1 and (cv := path.cv):
        error, spread = np.array(cv.mean_error[part]), np.array(cv.standard_error[part])
        panels[1].plot(x, error, marker=".")
        panels[1].fill_between(x, error - spread, error + spread, alpha=0.25)
        panels[1].set_ylabel(f"held-out {cv.measure.replace('_', ' ')}")
    elif len(panels) > 1 and (curve := path.selection):
        tried = np.append(x, getattr(curve, strength))
        panels[1].plot(getattr(curve, strength), np.array(curve.values, float), marker=".")
        panels[1].set_ylabel(curve.rule)
    for panel in panels:
        if tried.all():
            panel.set_xscale("log")
        elif tried.any():
            panel.set_xscale("symlog", linthresh=tried[tried > 0].min())
        panel.axvline(getattr(path.model, strength), color="0.4", linestyle="--", linewidth=1)
        panel.xaxis.set_inverted(True)
    panels[-1].set_xlabel(f"{strength} (the dashed line is the model)")
    return panels[0].figure


def _panels(axes: Any, count: int) -> list[Any]:
    if axes is not None:
        return list(np.ravel(axes))[:count]
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot needs matplotlib: pip install 'ssnfit[plot]'") from error
    size = (8, 1.5 + 2.5 * count)
    made = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return list(made[1][:, 0])


def _draw_coefficients(panel: Any, x: Floats, points: Sequence[Any], model: Any) -> None:
    """The model's largest coefficients have a colour and a name."""
    largest = np.zeros(model.n_features)
    for point in points:
        largest[point.indices] = np.maximum(largest[point.indices], np.abs(point.values))
    used = np.flatnonzero(largest)
    leading, names = leading_terms(model.fitted, 0, _MOST_LABELLED)
    others = np.setdiff1d(used[np.argsort(-largest[used])[:_MOST_LINES]], model.indices[leading])
    drawn = np.append(model.indices[leading], others)
    curves = np.array([point.coef[drawn] for point in points])
    marker = "." if len(points) == 1 else ""
    if others.size:
        panel.plot(x, curves[:, leading.size :], color="0.8", linewidth=0.8, marker=marker)
    if leading.size:
        labels = [name[:_LONGEST_LABEL] for name in names]
        lines = panel.plot(x, curves[:, : leading.size], marker=marker)
        legend = panel.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)  # a name may hold dollar signs
    panel.set_ylabel("coefficient")
