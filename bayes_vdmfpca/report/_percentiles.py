"""Where one subject's scores stand among stays of like length."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.settings import probability
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import GRID_DRAWS, Numbers, chosen_components, flat, one_subject
from ..plot._subjects import open_subject
from ._pooling import Interval, pooled_rate
from ._scored import named

_FEWEST_PEERS, _MOST_PEERS = 30, 200


def score_percentiles(
    fit: Fit,
    subject: Any,
    components: Numbers = None,
    *,
    data: FunctionalData | None = None,
    open_stay: bool = False,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """One subject's standardised scores, and their percentiles among stays of like length.

    The peers are the quarter of the finished stays that are nearest in length: at least 30 and at
    most 200. A fit that holds no subjects uses the model's normal distribution in their place.

    Parameters
    ----------
    fit : Fit
    subject : int or str
        The subject's id.
    components : list of int, optional
        By default the first three.
    data : FunctionalData, optional
        Where to find a subject that was not fitted.
    open_stay : bool
        Take the stay as still running, even if `data` do not mark it as open. An open stay's scores
        are provisional, and its peers are those nearest to the median forecast of its length.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        A row for each component: ``score`` and ``percentile``, each with a ``_lower`` and an
        ``_upper`` limit, whether it is ``separated`` at this length, and the peers' number and
        range of lengths (``n_peers``, ``peers_shortest``, ``peers_longest``).
    """
    numbers, ci_prob = chosen_components(fit, components), probability("ci_prob", ci_prob)
    own = open_subject(fit, subject, data) if open_stay else one_subject(fit, subject, data)
    few, length = fit.thin(GRID_DRAWS), float(own.domain_length[0])
    if open_stay or own.is_open[0]:
        draws = few.provisional_scores(own, standardize=True)
        length += float(few.remaining_stay(own).median())
    else:
        draws = few.scores(own, standardize=True)
    apart = few.eigenvalues(np.clip(length, fit.lengths.shortest, fit.lengths.longest))["separated"]
    peers = _peers(fit, own, length)
    theirs = None if peers is None else few.scores(peers, standardize=True)
    rows = []
    for number in numbers:
        scores = flat(draws.sel(component=number))
        if theirs is None:
            share = _summary(stats.norm.cdf(scores), ci_prob)
        else:
            below = flat(theirs.sel(component=number)) < scores
            share = pooled_rate(below.sum(axis=1), below.shape[1], ci_prob)
        rows.append(
            {"component": number}
            | named("score", _summary(scores, ci_prob))
            | named("percentile", share.through(lambda value: 100 * value))
            | {"separated": bool(apart.sel(component=number).item())}
        )
    return pd.DataFrame(rows).assign(
        n_peers=0 if peers is None else peers.n_subjects,
        peers_shortest=np.nan if peers is None else peers.domain_length.min(),
        peers_longest=np.nan if peers is None else peers.domain_length.max(),
        ci_prob=ci_prob,
        inference=draws.attrs["inference"],
    )


def _peers(fit: Fit, own: FunctionalData, length: float) -> FunctionalData | None:
    if fit.data is None:
        return None
    ids = fit.data.subject_ids
    # Shuffled first, so that ties in length are not broken by the order of the ids.
    others = np.flatnonzero(~ids.isin(own.subject_ids) & (fit.ending_codes(fit.data) >= 0))
    others = np.random.default_rng(0).permutation(others)
    distance = np.abs(np.log(fit.data.domain_length[others] / length))
    count = np.clip(len(ids) // 4, _FEWEST_PEERS, _MOST_PEERS)
    return fit.data.select(subjects=ids[others[np.argsort(distance, kind="stable")[:count]]])


def _summary(draws: np.ndarray, ci_prob: float) -> Interval:
    return Interval(draws.mean(), *np.quantile(draws, [(1 - ci_prob) / 2, (1 + ci_prob) / 2]))
