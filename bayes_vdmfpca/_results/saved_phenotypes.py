"""Reading classes back, with their fit."""

from .._analyses.phenotypes.classes import Classes
from .._base.atomic import PathLike
from .._base.errors import DataError
from .._files import storage
from .fit import Fit
from .phenotypes import GROUP, Phenotypes


def load_phenotypes(path: PathLike) -> Phenotypes:
    """Read the classes that `Phenotypes.save` wrote. Any other file raises `DataError`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Phenotypes
    """
    state, n_rotated, document = storage.read_all(path)
    if GROUP not in document:
        raise DataError(
            f"{path} holds a fit, but no phenotypes. Find them with load(path).phenotypes()."
        )
    return Phenotypes(Fit(state, n_rotated=n_rotated), Classes.from_fields(document[GROUP]))
