"""scikit-learn estimators over the solver. They need the `sklearn` extra."""

from ssnfit.reference.docstrings import document
from ssnfit.solver.options import OPTIONS
from ssnfit.solver.sklearn.likelihoods import (
    CoxElasticNet,
    GammaElasticNet,
    HuberElasticNet,
    LogisticElasticNet,
    PoissonElasticNet,
    QuantileElasticNet,
    TweedieElasticNet,
)
from ssnfit.solver.sklearn.logistic import LogisticRegression, LogisticRegressionCV
from ssnfit.solver.sklearn.regressors import ElasticNet, ElasticNetCV, Lasso, LassoCV
from ssnfit.solver.sklearn.ridge import Ridge, RidgeCV

__all__ = [
    "CoxElasticNet",
    "ElasticNet",
    "ElasticNetCV",
    "GammaElasticNet",
    "HuberElasticNet",
    "Lasso",
    "LassoCV",
    "LogisticElasticNet",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonElasticNet",
    "QuantileElasticNet",
    "Ridge",
    "RidgeCV",
    "TweedieElasticNet",
]

document([globals()[name] for name in __all__], OPTIONS)
