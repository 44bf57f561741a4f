"""The package's exceptions and warnings."""


class DataError(ValueError):
    """The input cannot be used. The message names the cause."""


class MissingExtra(DataError, ImportError):
    """A file needs an optional package. The message gives the command that installs it."""


class DataWarning(UserWarning):
    """A table can be read but looks wrong, or a file to be shared may point to a subject."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class ModelWarning(UserWarning):
    """The model is too small for the data, or is asked about lengths that it has not seen."""
