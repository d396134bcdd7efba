"""Whether the target, its loss and its offset suit one another."""

from collections.abc import Iterator

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.model.losses.logistic import Logistic
from ssnfit.solver.model.losses.poisson import Poisson
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.spec import INFORMATION_RULES

_FEW_EVENTS = 8  # glmnet's bound
_ROWS_FOR_A_CLASS = 5  # on average, for whole numbers to look like classes
_CLEARLY_BETTER = 10.0  # in deviance, over the dispersion
_OVERDISPERSED, _NO_COUNTS = 1.5, 25.0


def count_events(subject: Subject) -> Iterator[Finding]:
    target, weights = subject.target, subject.weights
    if subject.model.classes is not None and subject.few_values is not None:
        values, counts = subject.few_values
        if weights is not None:  # which may be the counts of rows that are alike
            counts = np.maximum(counts, [weights[target == value].sum() for value in values])
        place = int(counts.argmin())
        count, what = int(counts[place]), f"of the class {subject.class_name(place)}"
    elif LOSSES[subject.model.loss] is Poisson and not target[:_FEW_EVENTS].all():
        is_event = target > 0 if weights is None else (target > 0) & (weights > 0)
        count, what = int(is_event.sum()), "above zero"
        if weights is not None and weights[is_event].mean() > 1:
            return
    else:
        return
    if count < min(_FEW_EVENTS, subject.n_rows / 3):  # a tiny table is plain to see
        message = (
            f"Only {count} of {subject.n_rows:,} rows {'is' if count == 1 else 'are'} {what}. That "
            "is too few to choose features or to judge a model, however well this one seems to "
            "fit. It takes more such rows: about ten for each coefficient."
        )
        yield Finding(message, "few_events", [subject.target_name])


def question_loss(subject: Subject) -> Iterator[Finding]:
    name = [subject.target_name]
    if subject.has_exposure and LOSSES[subject.model.loss].link == "identity":
        message = (
            "An exposure multiplies the mean only under a loss such as `loss=poisson`. Under this "
            "one, its logarithm was added to the predictions."
        )
        yield Finding(message, "unsuited_loss", name)
    if subject.states_loss or subject.few_values is None:
        return
    values, counts = subject.few_values
    if len(values) == 2:
        low, high = subject.class_name(0), subject.class_name(1)
        message = (
            f"The target has only two values, {low} and {high}, and was fitted by least squares. "
            f"`loss={Logistic.name}` fits the probability of {high}."
        )
    elif len(values) > 2 and counts.mean() >= _ROWS_FOR_A_CLASS and (values % 1 == 0).all():
        message = (
            f"The target has only {len(values)} values, whole numbers from {values[0]:g} to "
            f"{values[-1]:g}, and was fitted by least squares. Classes call for "
            f"`loss=multinomial`, and counts for `loss={Poisson.name}`."
        )
    else:
        return
    yield Finding(f"{message} `loss=squared` says that this was meant.", "unsuited_loss", name)


def question_offset(subject: Subject) -> Iterator[Finding]:
    """Compares the models with no features, since features can make up for a wrong offset."""
    offset, loss = subject.offset, LOSSES[subject.model.loss]
    if offset is None or subject.has_exposure or loss.link != "log" or loss.ignores_level:
        return
    if not 0 <= offset.min() < offset.max():
        return
    rows = np.flatnonzero(offset > 0)
    rows = rows[:: -(-len(rows) // 20_000)]
    weights = np.ones(len(rows)) if subject.weights is None else subject.weights[rows]
    target = subject.target[rows]
    # An exposure of 0 has no events, but a logarithm of 0 is as good as any.
    if not weights @ target or subject.target[offset == 0].any():
        return
    null = loss(target, weights, subject.options)

    def deviance(eta: Floats) -> float:
        return 2 * null.at(eta + null.best_levels(eta)).half_deviance

    logged = deviance(np.log(offset[rows]))
    if deviance(offset[rows]) - logged > _CLEARLY_BETTER * max(1.0, logged / len(rows)):
        message = (
            f"The offset, from {offset.min():.3g} to {offset.max():.3g}, looks like an exposure "
            "whose logarithm was not taken: that fits the target far better. Give it as "
            "`exposure` in place of `offset`. Until then the coefficients are biased, and the "
            "deviance explained is flattering."
        )
        yield Finding(message, "offset_not_logged", [subject.offset_name])


def measure_dispersion(subject: Subject) -> Iterator[Finding]:
    """It matters most to the criteria, which take the Poisson variance on trust."""
    model = subject.model
    if LOSSES[model.loss] is not Poisson or model.deviance is None:
        return
    rows = subject.n_rows if subject.weights is None else max(subject.n_rows, subject.weights.sum())
    freedom = rows - model.nnz - 1
    if freedom < 10 or (ratio := model.deviance / freedom) < _OVERDISPERSED + (18 / freedom) ** 0.5:
        return
    is_trusted = subject.rule in INFORMATION_RULES
    message = (
        f"The target is overdispersed: it varies {ratio:,.1f} times as much as Poisson counts."
    )
    message += (
        f" So {subject.rule} keeps columns of noise. Choose the model by `cv`."
        if is_trusted
        else " Cross-validation allows for that, but aic, bic and ebic do not."
    )
    # Under a strength that was merely stated, the cause may be the penalty.
    are_amounts = ratio > _NO_COUNTS and (subject.rule is not None or not (model.l1 or model.l2))
    if are_amounts:
        message += " Amounts call for `loss=gamma` or, with zeros, `loss=tweedie`."
    is_notice = not (is_trusted or are_amounts)
    yield Finding(message, "overdispersion", [subject.target_name], is_notice)
