"""The paper's comparator: fixed-domain MFPCA within bins of similar length."""

import warnings

import numpy as np
import pandas as pd

from .._base.errors import DataError, ModelWarning
from .._base.settings import whole_number
from .._data.container import FunctionalData
from .._reading.readings import Readings
from ._estimate import PointEstimate
from ._settings import Weights, check_settings, warn_of_empty_records
from ._steps import Joint, shortage
from ._strata import Strata, cut


def binned(
    data: FunctionalData,
    n_bins: int = 5,
    n_components: int | None = None,
    weights: Weights = "none",
    *,
    n_univariate: int = 5,
    n_basis: int = 16,
) -> PointEstimate:
    """The BIN method: the MFPCA of Happ and Greven (2018) within bins of length.

    The range of lengths is divided into bins of equal width. Each subject is cut to the shortest
    window in its bin, and results are NaN past that point. Within a bin, the smoothers and
    scores are those of `four_step`, and C is the sample covariance of the scores.

    A bin needs four subjects with two or more readings of each variable. One that has fewer is
    merged with the bin below it (the first, with the bin above), with a `ModelWarning`.

    Parameters
    ----------
    data : FunctionalData
    n_bins : int
        The paper uses 5 and 10. With 1, everyone is cut to the shortest window.
    n_components, weights, n_univariate, n_basis
        As for `four_step`.

    Returns
    -------
    PointEstimate
        Its ``bins`` table says which bins were merged and how many readings were cut. Each bin
        has its own components, so scores from different bins cannot be compared.

    Examples
    --------
    >>> data = vd.simulate.paper(60, random_seed=1).data
    >>> int(vd.baselines.binned(data, n_bins=2).bins["n_subjects"].sum())
    60
    """
    n_bins = whole_number("n_bins", n_bins)
    settings = check_settings(data, n_components, weights, n_univariate, n_basis)
    length = data._readings.domain_length
    edges = np.linspace(length.min(), length.max(), n_bins + 1)
    bin_of = np.searchsorted(edges[1:-1], length, side="right")
    spans, cohorts = zip(*_merge_small_bins(data, bin_of, n_bins), strict=True)
    if len(spans) < n_bins:
        merged = "Bins that were empty or had too few subjects were merged with a neighbour"
        message = f"{merged}, which leaves {len(spans)} of {n_bins}. See the result's `bins`."
        warnings.warn(message, ModelWarning, stacklevel=2)
    warn_of_empty_records(sum(int((cohort.counts == 0).sum()) for cohort in cohorts))

    first, stop = np.array(spans).T
    which = np.searchsorted(edges[first[1:]], length, side="right")
    kept = np.array([len(cohort.value) for cohort in cohorts])
    columns = {
        "lower": edges[first],
        "upper": edges[stop],
        "window": [cohort.domain_length[0] for cohort in cohorts],
        "n_subjects": [cohort.n_subjects for cohort in cohorts],
        "n_merged": stop - first,
        "readings_kept": kept,
        "readings_cut": np.bincount(which[data._readings.subject]) - kept,
    }
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(spans) + 1, name="bin"))
    fits = [Joint(one, settings.weights, n_basis, n_univariate) for one in cohorts]
    return PointEstimate(data, Strata(data._readings, fits, edges[first[1:]]), settings, table)


def _merge_small_bins(data: FunctionalData, bin_of: np.ndarray, n_bins: int) -> list[tuple]:
    """Ranges of requested bins that can each be fitted, and their subjects' cut readings.

    Merging goes downward, which shortens only the windows of the bin that was too small.
    """
    bins: list[tuple[tuple[int, int], Readings]] = []
    stop, starts = n_bins, [0, *np.unique(bin_of)[1:].tolist()]
    while starts:
        first = starts.pop()
        members = np.flatnonzero((bin_of >= first) & (bin_of < stop))
        window = data.domain_length[members].min()
        cohort = cut(data._readings, members, np.full(len(members), window))
        if (reason := shortage(cohort, data.variables)) is None:
            bins, stop = [((first, stop), cohort), *bins], first
        elif first == 0 and bins:  # the first bin has none below it
            stop, starts = bins.pop(0)[0][1], [0]
        elif first == 0:
            raise DataError(f"With every window cut to the shortest, {window:g}, {reason}.")
    return bins
