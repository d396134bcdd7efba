"""The losses, by the name that `loss` gives them. Requests take those that the option lists."""

from typing import Any

from ssnfit.solver.base import checks
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.cox import Cox
from ssnfit.solver.model.losses.gamma import Gamma
from ssnfit.solver.model.losses.huber import Huber
from ssnfit.solver.model.losses.logistic import Logistic
from ssnfit.solver.model.losses.loss import Loss
from ssnfit.solver.model.losses.multinomial import Multinomial
from ssnfit.solver.model.losses.poisson import Poisson
from ssnfit.solver.model.losses.quantile import Quantile
from ssnfit.solver.model.losses.squared import Squared
from ssnfit.solver.model.losses.tweedie import Tweedie

LOSSES: dict[str, type[Loss]] = {
    each.name: each
    for each in (Squared, Logistic, Multinomial, Poisson, Gamma, Tweedie, Cox, Huber, Quantile)
}


def loss_named(name: Any) -> type[Loss]:
    """Squared error if there is no name."""
    if advice := advice_on_alias(name):
        raise InputError("loss", advice)
    return LOSSES[checks.choice("squared" if name is None else name, "loss", LOSSES)]


def advice_on_alias(name: Any) -> str | None:
    """If another tool has that name for one of our losses."""
    for each in LOSSES.values():
        if isinstance(name, str) and name in each.aliases:
            return f"there is no loss {name}; here that is called {each.name}"
    return None
