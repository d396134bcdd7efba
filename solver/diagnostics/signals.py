"""Checks of an inverse problem, whose coefficients are a signal, an image or a mixture."""

from collections.abc import Iterator

import numpy as np

from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.matrices.convolution import Convolution

_FEWEST_ROWS = 8
_MOSTLY = 0.75  # of the squared error


def question_scale(subject: Subject) -> Iterator[Finding]:
    """Under a link, the blur acts on the linear predictor and not on what was measured."""
    loss = subject.model.loss
    if isinstance(subject.matrix, Convolution) and (link := LOSSES[loss].link) != "identity":
        yield Finding(
            f"With the {loss} loss the restored image is on the scale of its {link} link, not on "
            "that of the data, and the blur acts on that scale too. To restore counts, use the "
            "squared loss with nonnegative, and weights of 1 / max(count, 1).",
            "link_scale",
        )


def question_level(subject: Subject) -> Iterator[Finding]:
    """Without an intercept R² is measured from zero, so a mixture can miss the level unseen."""
    model = subject.model
    is_mixture = any(subject.options.get(name) is not None for name in ("sum_to", "constraints"))
    if not is_mixture or model.fit_intercept or model.loss != "squared":
        return
    if model.polynomial_degree > 1 or subject.n_rows < _FEWEST_ROWS:
        return
    residual = subject.target - subject.matrix @ model.coef
    residual -= 0.0 if subject.offset is None else subject.offset
    mean, square = (np.average(each, weights=subject.weights) for each in (residual, residual**2))
    if mean**2 > _MOSTLY * square > 1e-16 * np.mean(subject.target**2):
        yield Finding(
            f"The target lies {abs(mean):.3g} {'above' if mean > 0 else 'below'} the fit on "
            f"average, which is most of its RMS error of {np.sqrt(square):.3g}: the allowed "
            "mixtures do not reach its level. r_squared hides that, since it is measured from "
            "zero. Set fit_intercept, or add features on that side.",
            "level_missed",
        )
