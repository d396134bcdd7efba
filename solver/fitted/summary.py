"""A model in a few lines of text."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.fitted.coding import column_label
from ssnfit.solver.model.matrices.polynomial import expanded_names

if TYPE_CHECKING:
    from ssnfit.solver.fitted.model import FittedModel

_MOST_COEFFICIENTS = 20
_MOST_OUTPUTS = 4
_LONGEST_NAME = 60
_FIGURES = {
    "l1": "l1",
    "l2": "l2",
    "alpha": "alpha",
    "r_squared": "R²",
    "deviance_explained": "deviance explained",
    "cv_error": "held-out error",
}


def describe(model: "FittedModel", warnings: Sequence[str] = ()) -> str:
    names, lines = model.output_names, [_headline(model), *_figures(model)]
    for output, name in enumerate(names[:_MOST_OUTPUTS]):
        lines += ["", *[f"{_shown(name)}:"] * model.has_many_outputs, *_table(model, output)]
    if len(names) > _MOST_OUTPUTS:
        lines += ["", f"and {len(names) - _MOST_OUTPUTS:,} more outputs"]
    return "\n".join(lines + [""] * bool(warnings) + [f"Warning: {text}" for text in warnings])


def _headline(model: "FittedModel") -> str:
    if model.has_many_targets:
        subject = f" of {len(model.intercepts):,} targets"
    else:
        subject = f" of {_shown(model.target_names[0])}" if model.target_names else ""
    is_binary = model.classes is not None and len(model.classes) == 2 and model.link != "softmax"
    event = f", for the event {model.classes[1]!r}" if model.classes and is_binary else ""
    used, whole = len(np.unique(model.coefficients.indices)), model.coefficients.shape[1]
    return f"Model{subject}, {model.loss} loss{event}: {used:,} of {whole:,} features in use"


def _figures(model: "FittedModel") -> list[str]:
    found = model.certificate
    figures = [
        f"{label} {found[name]:.4g}"
        for name, label in _FIGURES.items()
        if isinstance(found.get(name), float)
    ]
    if "converged" in found:
        scope = " on its support" * (found.get("certificate_scope") == "support")
        gap = f" to a gap of {model.spec['max_gap']}" if model.spec.get("max_gap") else ""
        figures.append(f"converged{scope}{gap}" if found["converged"] else "NOT converged")
    return [", ".join(figures)] if figures else []


def leading_terms(model: "FittedModel", output: int, most: int) -> tuple[Integers, list[str]]:
    """The places of the largest among an output's nonzeros, and what each is called."""
    indices, values, names = model.nonzeros(output)
    largest = np.argsort(-np.abs(values), kind="stable")[:most]
    if names is not None:
        return largest, [names[at] for at in largest]
    label, degree = partial(column_label, left_out=model.coding.left_out), model.polynomial_degree
    if degree == 1:
        return largest, list(map(label, indices[largest].tolist()))
    labels = list(map(label, range(model.n_inputs)))
    return largest, expanded_names(labels, degree, model.fit_intercept, indices[largest])


def _table(model: "FittedModel", output: int) -> list[str]:
    values = model.nonzeros(output)[1]
    largest, names = leading_terms(model, output, _MOST_COEFFICIENTS)
    rows = [("(intercept)", model.intercepts[output])] * model.fit_intercept
    rows += zip(map(_shown, names), values[largest], strict=True)
    width = max((len(name) for name, _ in rows), default=0)
    lines = [f"  {name:<{width}}  {value:>12.6g}" for name, value in rows]
    rest = len(values) - _MOST_COEFFICIENTS
    return lines + [f"  and {rest:,} smaller coefficients"] * (rest > 0)


def _shown(name: str) -> str:
    """A name may hold a line break, or a terminal's control codes."""
    text = name if name.isprintable() else repr(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
