"""One subject's standing among stays of like length, and an open stay's outlook."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..._base.labels import as_times, marked
from ..._base.settings import probability
from ..._data.container import FunctionalData
from ..fit import Fit
from . import choices, pooling

_FEWEST_PEERS, _MOST_PEERS, _N_UPDATES = 30, 200, 12
_HORIZON_SHARE = 0.8  # by default a forecast runs until the stay is this likely to have ended


def score_percentiles(
    fit: Fit,
    subject: Any,
    components: choices.Numbers = None,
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
    numbers, ci_prob = choices.chosen_components(fit, components), probability("ci_prob", ci_prob)
    own = choices.one_subject(fit, subject, data, open_stay)
    few, length = fit.thin(choices.GRID_DRAWS), float(own.domain_length[0])
    if open_stay or fit.ending_codes(own)[0] < 0:
        draws = few.provisional_scores(own, standardize=True)
        length += float(few.remaining_stay(own).median())
    else:
        draws = few.scores(own, standardize=True)
    apart = few.eigenvalues(choices.seen_length(fit, length))["separated"]
    peers = _peers(fit, own, length)
    theirs = None if peers is None else few.scores(peers, standardize=True)
    rows = []
    for number in numbers:
        scores = choices.flat(draws.sel(component=number))
        if theirs is None:
            share = pooling.of_draws(stats.norm.cdf(scores), ci_prob)
        else:
            below = choices.flat(theirs.sel(component=number)) < scores
            share = pooling.rate(below.sum(axis=1), below.shape[1], ci_prob)
        row = {"component": number} | pooling.of_draws(scores, ci_prob).named("score")
        row |= share.through(lambda value: 100 * value).named("percentile")
        rows.append(row | {"separated": bool(apart.sel(component=number).item())})
    ends = [np.nan] if peers is None else peers.domain_length
    table = pd.DataFrame(rows).assign(n_peers=0 if peers is None else peers.n_subjects)
    table = table.assign(peers_shortest=min(ends), peers_longest=max(ends), ci_prob=ci_prob)
    return marked(table, draws.attrs)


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


def horizon(fit: Fit, own: FunctionalData, until: float | None) -> float:
    reached = float(own.domain_length[0])
    if until is None:
        end = reached + float(fit.remaining_stay(own).quantile(_HORIZON_SHARE))
        longest = fit.lengths.longest
        return min(end, longest) if reached < longest else end
    if not reached < (end := as_times(until, fit.time_unit).item()) < np.inf:
        raise ValueError(f"until must be after the time reached, {reached:g}, not {until!r}.")
    return end


def forecast_quantiles(
    fit: Fit, own: FunctionalData, names: list[str], time: np.ndarray, noise: bool, shares: Any
) -> np.ndarray:
    """Shaped (variable, share, time)."""
    grid = pd.MultiIndex.from_product([own.subject_ids, names, time])
    at = grid.to_frame(index=False, name=["subject", "variable", "time"])
    draws = choices.flat(fit.forecast(at, own, noise)).reshape(-1, len(names), len(time))
    return np.quantile(draws, shares, axis=0).swapaxes(0, 1)


def risk_history(fit: Fit, own: FunctionalData, ahead: float) -> tuple[np.ndarray, xr.DataArray]:
    """Some of the times at which readings arrived, and the risks for `ahead` that each gave."""
    reached = float(own.domain_length[0])
    read = np.unique(own.to_frame()["time"].clip(lower=reached / 1000))
    times = np.union1d(read[:: max(-(-len(read) // _N_UPDATES), 1)], [reached])
    then = [fit.risk(t + ahead, own.cut(t) if t < reached else own) for t in times]
    return times, xr.concat([one.reset_coords(drop=True) for one in then], "time")


def example_rows(fit: Fit, shares: Iterable[float]) -> Iterator[tuple[int, float]]:
    """Of the better observed stays, the row and first score of that nearest to each quantile."""
    scores = fit.mean_scores(standardize=True).sel(component=1).to_numpy()
    counts = choices.subjects_of(fit)._readings.counts
    complete = np.flatnonzero((counts > 0).sum(axis=1) == (counts > 0).sum(axis=1).max())
    fewest = counts[complete].min(axis=1)
    rows = complete[fewest >= np.median(fewest)]
    for share in shares:
        row = rows[np.argmin(np.abs(scores[rows] - np.quantile(scores, share)))]
        yield row, scores[row]
