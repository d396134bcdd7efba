"""The likelihoods, by the name that `loss` gives them."""

from ssnfit.solver.model.losses.family import Family
from ssnfit.solver.model.losses.logistic import Logistic
from ssnfit.solver.model.losses.poisson import Poisson

FAMILIES: dict[str, Family] = {"logistic": Logistic(), "poisson": Poisson()}
