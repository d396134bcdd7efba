"""`ssnfit.estimators` under its first name."""

from ssnfit.estimators import *  # noqa: F403
from ssnfit.estimators import __all__ as __all__
