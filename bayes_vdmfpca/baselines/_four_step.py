"""The paper's estimator."""

from .._base.threads import one_blas_thread
from .._data.container import FunctionalData
from ._estimate import PointEstimate
from ._settings import Weights, check_settings, warn_of_empty_records
from ._steps import Joint
from ._strata import Strata


def four_step(
    data: FunctionalData,
    n_components: int | None = None,
    weights: Weights = "none",
    *,
    n_univariate: int = 5,
    n_basis: int = 16,
) -> PointEstimate:
    """Variable-domain MFPCA by the four steps of Hernández-Amaro et al. (arXiv:2605.03633).

    1. Smooth each variable's mean and covariance over time and length, decompose the covariance
       at each length, and integrate each record against the eigenfunctions.
    2. Stack each subject's scores.
    3. Smooth their products over the length, giving C(T).
    4. Decompose C(T) at each length.

    With one variable, ``univariate(name)`` of the result is the method of Johns et al. (2019).

    Parameters
    ----------
    data : FunctionalData
    n_components : int, optional
        How many multivariate components results show. The default is all of them.
    weights : {"none", "variance"} or mapping
        Each variable's weight in the inner product. "none" is the paper's choice; "variance"
        divides by the variance of its readings, so that results do not depend on units.
    n_univariate : int
        How many components of each variable are kept after step 1.
    n_basis : int
        How many cubic B-splines span a window. Their smoothness is chosen from the data.

    Returns
    -------
    PointEstimate

    Notes
    -----
    Scores are integrals, as in the paper, corrected for the error of the trapezoid rule on each
    record's times. They are not shrunk, so they carry the readings' noise into the curves and the
    multivariate eigenvalues, and they are poor for records with few readings.

    Examples
    --------
    >>> data = vd.simulate.paper(60, random_seed=1).data
    >>> vd.baselines.four_step(data, n_components=2).scores().shape
    (60, 2)
    """
    settings = check_settings(data, n_components, weights, n_univariate, n_basis)
    readings = data._readings
    warn_of_empty_records(int((readings.counts == 0).sum()))
    with one_blas_thread():
        fit = Joint(readings, settings.weights, settings.n_basis, settings.n_univariate)
    return PointEstimate(data, Strata(readings, [fit]), settings, None)
