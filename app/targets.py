"""Refuses a loss that does not suit the target, for the service and the command line alike."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ssnfit import solver
from ssnfit.app.readers.errors import quote_some
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.base.arrays import as_weights
from ssnfit.solver.model.losses.classes import class_weighted
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.store.dataset import Floats
from ssnfit.store.fit_input import solver_options
from ssnfit.store.labels import Labels


def check_target(spec: FitSpec, labels: Labels, load: Callable[[], Floats]) -> None:
    """`load` gives y, which the squared loss does not need."""
    if labels.coding.classes and labels.coding.has_word_target:
        _require_loss_for_words(spec, labels.coding.classes)
    if spec.loss != "squared":
        y = load()
        try:
            options, words = solver_options(labels, spec), labels.coding.classes
            target = np.array(words, object)[y.astype(np.intp)] if len(words or ()) > 2 else y
            numbers, classes = loss_named(spec.loss).read_target(target, len(y), y.ndim, options)
            if (given := spec.class_weight) is not None:
                weights = as_weights(labels.weights, len(y))
                class_weighted(weights, numbers, words or classes, given)
        except solver.InputError as error:  # the library calls the target b
            raise solver.InputError(
                "loss" if error.field == "b" else error.field,
                re.sub(r"(?<!')\bb\b(?!')", "the target", str(error)),
            ) from error


def _require_loss_for_words(spec: FitSpec, words: Sequence[str]) -> None:
    """Least squares on two words is seldom meant, so it is not done by default."""
    if len(words) > 2:
        if not loss_named(spec.loss).has_output_for_each_class:
            raise solver.InputError(
                "loss",
                f"the target is {len(words):,} words, {quote_some(words)}: `loss=multinomial` fits "
                "the probability of each. These options settle this: `loss=multinomial`",
            )
        return
    other, event = (repr(word[:80]) for word in words)
    if loss_named(spec.loss).link == "log" or "loss" not in spec.model_fields_set:
        raise solver.InputError(
            "loss",
            f"the target is the words {other} and {event}: `loss=logistic` fits the probability "
            f"of {event}, and `loss=squared` fits them as 0 and 1. These options settle "
            "this: `loss=logistic`",
        )
