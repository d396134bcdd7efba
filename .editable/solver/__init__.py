"""The library under its first name. New programs can `import ssnfit`."""

from ssnfit.solver import *  # noqa: F403
from ssnfit.solver import __all__ as __all__
