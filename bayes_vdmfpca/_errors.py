"""The package's exceptions and warnings."""


class DataError(ValueError):
    """The input cannot be used. The message names the cause."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class ModelWarning(UserWarning):
    """The model is too small for the data, or is asked about lengths that it has not seen."""
