"""scikit-learn's interface to the solver. Users import it as `ssnfit.estimators`."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "ssnfit.estimators needs scikit-learn 1.6 or later. Install ssnfit's `sklearn` extra."
    ) from error
