"""One variable's own components."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._base.labels import as_positions
from .._data.container import FunctionalData
from .cohorts import Cohorts
from .individuals import scores


class Univariate:
    """One variable's components under the plain integral over [0, T], from the joint fit.

    The methods are those of `Fit`, without the dimension ``variable``.
    """

    def __init__(self, cohorts: Cohorts, variable: int, n_components: int) -> None:
        self._cohorts = cohorts.showing(cohorts.population.of_variable(variable, n_components))
        self._population, self._name = self._cohorts.population, cohorts.structure.names[variable]

    def __repr__(self) -> str:
        return f"<{self._population.components.count} univariate components of {self._name}>"

    def eigenfunctions(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """Eigenfunctions, over (component, domain_length, position).

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length, position).
        """
        return self._population.eigenfunctions(domain_length, position).isel(variable=0, drop=True)

    def eigenvalues(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """Eigenvalues, over (component, domain_length).

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).
        """
        return self._population.eigenvalues(domain_length)

    def explained_variance_ratio(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """Shares of the variable's variance, over (component, domain_length).

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).
        """
        return self._population.explained_variance_ratio(domain_length)

    def scores(self, data: FunctionalData | None = None, standardize: bool = False) -> xr.DataArray:
        """Scores, over (subject, component).

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        standardize : bool
            Divide by the score's SD at the subject's length.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject, component).
        """
        return scores(self._cohorts, data, standardize)

    def covariance(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """The covariance that is decomposed, over (domain_length, position, other_position).

        Short-range detail that is too fine for the splines is not in it.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, domain_length, position, other_position).
        """
        population = self._population
        lengths, fractions = population.grid(domain_length, position, len(as_positions(position)))
        splines = population.structure.axes.position(fractions)
        values = np.empty((population.draws.size, len(lengths), len(fractions), len(fractions)))
        for index, length in enumerate(lengths):
            covariance = population.components.weighted_covariance(population.at(length)) / length
            values[:, index] = splines @ covariance @ splines.T
        axes = {"domain_length": lengths, "position": fractions, "other_position": fractions}
        return population.label("covariance", values, **axes)
