"""How much of the variation lies between clusters, and what it looks like."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.levels import LevelDraws
from .._base.errors import ConvergenceWarning, DataError
from .._base.settings import whole_number
from .._base.threads import one_blas_thread
from .._base.wording import quoted
from .._components.bands import bands
from .._components.population import Population
from .._data.clusters import cluster_codes, cluster_column
from .._data.container import FunctionalData
from .cohorts import Cohorts
from .forward import forward
from .parts import Part, reduced

_FEWEST_SHARED = 5  # clusters with more than one subject
_MANY = 8  # variables. More get one shape each, since a sweep costs the fourth power of the shapes.
_STREAM, _BATCHES, _DRAWS = 14, 10, (300, 1200)
_MOST_ERROR, _MOST_RELATIVE = 0.02, 0.25  # a share's Monte Carlo error: in itself, or in its SDs


class Level:
    """The components between clusters, or within them. The methods are those of `Fit`, and shares
    are of this level's own variance."""

    def __init__(self, part: Part) -> None:
        self._population = part

    eigenvalues = forward(Population.eigenvalues)
    eigenfunctions = forward(Population.eigenfunctions)
    explained_variance_ratio = forward(Population.explained_variance_ratio)


class Levels:
    """The variation between clusters and within them. `Fit.levels` returns one.

    Its methods return draws with ``chain`` and ``draw`` first, and take `domain_length` and
    `position` as those of `Fit` do.

    Attributes
    ----------
    between, within : Level
        Each has ``eigenvalues``, ``eigenfunctions`` and ``explained_variance_ratio``.
    column : str
        The column that names the clusters.
    sizes : pandas.Series
        By cluster, its number of subjects.
    converged : bool
        Whether the fit passed its checks, and these draws are enough to give the shares.
    """

    def __init__(self, cohorts: Cohorts, data: FunctionalData, draws: int, seed: int) -> None:
        setting = cohorts.state.settings.cluster
        column, codes = cluster_column(data, setting), cluster_codes(data, setting)
        if column is None or codes is None:
            raise DataError(
                "This fit has no clusters. Name their column, such as the patient or the hospital, "
                "in VDMFPCA(cluster=)."
            )
        labels = pd.Index(data.subjects[column].drop_duplicates(), name="cluster")
        self.column, self.sizes = column, pd.Series(np.bincount(codes), labels, name="n")
        if (shared := np.sum(self.sizes > 1)) < _FEWEST_SHARED:
            raise DataError(
                f"The levels can be told apart only by clusters with several subjects. That needs "
                f"{_FEWEST_SHARED} of them, and {quoted(column)} makes {shared}."
            )
        p, cohort = cohorts.structure.n_variables, cohorts.cohort(data, everyone=True)[1]
        frame, subjects = reduced(cohorts, cohort, p if p > _MANY else 2 * p)
        drawn = LevelDraws(subjects, codes, draws, np.random.default_rng([seed, _STREAM]))
        self._cohorts, self._drawn, count = cohorts, drawn, cohorts.population.components.count
        self._between = Part(
            cohorts, frame, partial(drawn.factor, 0), min(count, frame.size), False
        )
        self._within = Part(cohorts, frame, partial(drawn.factor, 1), count)
        self.between, self.within = Level(self._between), Level(self._within)
        self._mixed = self._judge()
        self.converged = self._mixed and not cohorts.state.problems
        self._between.marks["converged"] = self._within.marks["converged"] = int(self.converged)

    def share(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """The share of each variable's variance that lies between clusters.

        That is the variance of the true curves about the fit's mean, averaged over the window. It
        leaves out the noise, and what the covariates, the length and the ending explain.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable, domain_length).
        """
        lengths, names = self._between.chosen_lengths(domain_length), self._between.variables
        between, within = (
            np.dstack([part.at(length).variance() for length in lengths])
            for part in (self._between, self._within)
        )
        shares = between / (between + within)
        return self._between.label("share", shares, variable=names, domain_length=lengths)

    def cluster_curves(
        self,
        domain_length: ArrayLike | None = None,
        position: ArrayLike | None = None,
        *,
        clusters: Any = None,
    ) -> xr.DataArray:
        """Each cluster's departure from the mean, shrunk toward 0 as far as its data warrant.

        For a transformed variable it is on the transformed scale.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        clusters : list, optional
            Their names. By default all.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, cluster, variable, domain_length, position). The coordinate ``n``
            counts each cluster's subjects.
        """
        part, structure = self._between, self._between.structure
        sizes = self.sizes if clusters is None else self.sizes.loc[np.atleast_1d(clusters)]
        effects = self._drawn.effects[:, self.sizes.index.get_indexer(sizes.index)]
        lengths, fractions = part.grid(domain_length, position, len(sizes))
        sd = np.array([variable.scaling.sd for variable in structure.variables])
        shape = (*effects.shape[:2], len(sd), -1)
        own = []
        for length in lengths:
            loadings = part.frame.frames(part.at(length))[1] @ self._drawn.loadings(
                part.frame.along(length)
            )
            own.append((effects @ loadings.mT).reshape(shape))
        values = sd[:, None, None] * np.stack(own, axis=3) @ structure.axes.position(fractions).T
        result = part.label_grid("departure", values, lengths, fractions, cluster=sizes.index)
        return result.assign_coords(n=("cluster", sizes.to_numpy()))

    def _judge(self) -> bool:
        (shares,) = self.share(self._between.lengths.median)[..., 0].to_numpy()
        batches = [batch.mean(axis=0) for batch in np.array_split(shares, _BATCHES)]
        errors = np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)
        allowed = np.maximum(_MOST_ERROR, _MOST_RELATIVE * shares.std(axis=0))
        return bool(np.all(errors <= allowed))

    def __repr__(self) -> str:
        median = self._between.lengths.median
        band = bands(self.share(median)).to_dataframe().droplevel("domain_length")
        lines = [
            f"<Levels> {self.sizes.sum():,} subjects in {len(self.sizes):,} clusters by "
            + quoted(self.column)
            + ". NOT CONVERGED" * (not self.converged),
            f"Share of variance between clusters at T = {median:g}, with 95% intervals:",
            *(
                f"  {x.Index}: {x.mean:.0%} ({x.lower:.0%} to {x.upper:.0%})"
                for x in band.itertuples()
            ),
        ]
        return "\n".join(lines)


@one_blas_thread()
def levels(
    cohorts: Cohorts,
    data: FunctionalData | None = None,
    *,
    draws: int | None = None,
    random_seed: int | None = None,
) -> Levels:
    """Split the variation into that between the fit's clusters and that within them.

    It is a multilevel FPCA in which the stays of one cluster may differ in length. Each level's
    covariance is a Cholesky factor of random-walk splines in T, fitted to the readings. The
    split is learned from the clusters with several subjects, and the total from all.

    Parameters
    ----------
    data : FunctionalData, optional
        New subjects. The default is the training cohort.
    draws : int, optional
        Of the second model's one chain. By default 300, and 1,200 if those are too few.
    random_seed : int, optional
        By default the fit's.

    Returns
    -------
    Levels
        With ``share``, ``between``, ``within`` and ``cluster_curves``.

    Raises
    ------
    DataError
        If the fit has no clusters, or under 5 of them have several subjects.

    Warns
    -----
    ConvergenceWarning
        If the draws are too few to be trusted.
    """
    seed = whole_number(
        "random_seed", cohorts.draws.seed if random_seed is None else random_seed, 0
    )
    for count in _DRAWS if draws is None else [whole_number("draws", draws, 20)]:
        if (found := Levels(cohorts, cohorts.conform(data), count, seed))._mixed:
            return found
    warnings.warn(
        f"The shares between clusters are uncertain for lack of draws. Ask for more, with "
        f"fit.levels(draws={4 * count}).",
        ConvergenceWarning,
        stacklevel=4,
    )
    return found
