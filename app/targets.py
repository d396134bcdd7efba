"""Refuses a loss that does not suit the target, for the service and the command line alike."""

import re
from collections.abc import Callable

from ssnfit import solver
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.store.dataset import Floats
from ssnfit.store.labels import Labels


def check_target(spec: FitSpec, labels: Labels, load: Callable[[], Floats]) -> None:
    """`load` gives y, which the squared loss does not need."""
    if labels.coding.classes and labels.coding.has_word_target:
        _require_loss_for_words(spec, *(repr(word[:80]) for word in labels.coding.classes))
    if spec.loss != "squared":
        y = load()
        try:
            loss_named(spec.loss).read_target(y, len(y), y.ndim, {})
        except solver.InputError as error:  # the library calls the target b
            raise solver.InputError("loss", re.sub(r"\bb\b", "the target", str(error))) from error


def _require_loss_for_words(spec: FitSpec, other: str, event: str) -> None:
    """Least squares on words is seldom meant, so it is not done by default."""
    if loss_named(spec.loss).link == "log" or "loss" not in spec.model_fields_set:
        raise solver.InputError(
            "loss",
            f"the target is the words {other} and {event}: `loss=logistic` fits the probability "
            f"of {event}, and `loss=squared` fits them as 0 and 1. These options settle "
            "this: `loss=logistic`",
        )
