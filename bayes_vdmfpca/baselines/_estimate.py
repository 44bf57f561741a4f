"""The baselines' results, labelled as a fit's are."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._base import labels
from .._base.errors import DataError
from .._base.labels import Grid, as_lengths, as_positions, labelled
from .._base.settings import whole_number
from .._components.length_range import seen_lengths, unseen
from .._data.container import FunctionalData
from .._reading.readings import Readings
from ._settings import Settings, check_data
from ._strata import Strata


class PointEstimate:
    """The result of `four_step` or `binned`.

    The methods have the names and dimensions of a fit's, without ``chain`` and ``draw``.

    Components are in order of their eigenvalues at each length. The results of `binned` are NaN
    past the point at which a window was cut. A length outside the fitted range is refused; a new
    subject of such a length is flagged as ``extrapolated``.

    Attributes
    ----------
    variables : tuple of str
    weights : dict
        Each variable's weight in the inner product.
    n_components : int
        How many multivariate components results show.
    bins : pandas.DataFrame or None
        For `binned`, a row for each bin that was fitted: its range of lengths (``lower``,
        ``upper``), the ``window`` that its subjects were cut to, ``n_subjects``, how many of the
        requested bins it spans (``n_merged``), and ``readings_kept`` and ``readings_cut``.
    """

    def __init__(
        self, data: FunctionalData, strata: Strata, settings: Settings, bins: pd.DataFrame | None
    ) -> None:
        self._data, self._strata, self._settings = data, strata, settings
        self.variables = tuple(data.variables)
        self.weights = dict(zip(self.variables, settings.weights.tolist(), strict=True))
        self.n_components = settings.n_components
        self.bins, self._span = bins, (data.domain_length.min(), data.domain_length.max())

    def __repr__(self) -> str:
        method = "four steps" if self.bins is None else f"{len(self.bins)} bins"
        names = ", ".join(map(str, self.variables))
        return f"<PointEstimate by {method}, of {self._data.n_subjects} subjects: {names}>"

    def mean_function(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """The mean.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (variable, domain_length, position).
        """
        lengths, fractions = self._lengths(domain_length), as_positions(position)
        return labels.labelled_surface(
            "mean", self._strata.mean, self.variables, lengths, fractions
        )

    def eigenfunctions(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """Eigenfunctions.

        They are in the variables' own units, and orthonormal on the window under `weights`.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (component, variable, domain_length, position).
        """
        lengths, fractions = self._lengths(domain_length), as_positions(position)
        functions = self._strata.components(lengths).functions[..., : self.n_components]
        values = self._splines(lengths, fractions)[:, None] @ functions
        axes = {"variable": self.variables, "domain_length": lengths, "position": fractions}
        return labelled("eigenfunction", values.transpose(3, 1, 0, 2), component=None, **axes)

    def eigenvalues(self, domain_length: Grid = None) -> xr.DataArray:
        """The variances of the scores.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (component, domain_length).
        """
        return self._eigenvalues(None, domain_length, shares=False)

    def explained_variance_ratio(self, domain_length: Grid = None) -> xr.DataArray:
        """Shares of the variance of all univariate scores.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (component, domain_length).
        """
        return self._eigenvalues(None, domain_length, shares=True)

    def score_covariance(self, domain_length: Grid = None) -> xr.DataArray:
        """C(T), the covariance of the univariate scores.

        Rows and columns are labelled ``variable:component``, and a variable's scores are
        multiplied by the square root of its weight.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (domain_length, row, column).
        """
        lengths = self._lengths(domain_length)
        window = self._strata.window(lengths)
        values = self._strata.gather(lengths, lambda fit, rows: fit.score_covariance(window[rows]))
        return labels.labelled_blocks(values, self.variables, domain_length=lengths)

    def scores(self, data: FunctionalData | None = None, standardize: bool = False) -> xr.DataArray:
        """Scores.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the fitted cohort.
        standardize : bool
            Divide by the score's SD at the subject's length. NaN where that was estimated as zero.

        Returns
        -------
        xarray.DataArray
            Over (subject, component).
        """
        return self._scores(None, data, standardize)

    def reconstruct(
        self,
        data: FunctionalData | None = None,
        position: Grid = None,
        n_components: int | None = None,
    ) -> xr.DataArray:
        """Curves.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the fitted cohort.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        n_components : int, optional
            Keep the mean and that many components. By default all.

        Returns
        -------
        xarray.DataArray
            Over (subject, variable, position).
        """
        if n_components is not None:
            self._settings.check_components(whole_number("n_components", n_components, least=0))
        (readings, ids), fractions = self._subjects(data), as_positions(position)
        lengths = readings.domain_length
        points = labels.curve_points(lengths, len(self.variables), fractions)
        curves = self._strata.curves(readings, points, n_components)
        curves = curves.reshape(len(lengths), len(self.variables), -1)
        return self._marked(labels.labelled_curves(curves, ids, self.variables, fractions, lengths))

    def predict(self, at: pd.DataFrame, data: FunctionalData | None = None) -> xr.DataArray:
        """The curves at the rows of `at`.

        Parameters
        ----------
        at : pandas.DataFrame
            With the columns subject, variable and time.
        data : FunctionalData, optional
            New subjects. The default is the fitted cohort.

        Returns
        -------
        xarray.DataArray
            Over (point).
        """
        readings, ids = self._subjects(data)
        points = labels.locate(at, ids, self.variables, readings.domain_length)
        return labels.labelled_points(self._strata.curves(readings, points, None), at)

    def univariate(self, name: str) -> "UnivariateEstimate":
        """The components of one variable on its own.

        Parameters
        ----------
        name : str
            The variable.

        Returns
        -------
        UnivariateEstimate
        """
        return UnivariateEstimate(self, labels.variable_position(name, self.variables))

    def _lengths(self, domain_length: Grid) -> np.ndarray:
        if domain_length is None:
            return as_lengths(None, self._data.domain_length)
        return seen_lengths(domain_length, self._span, self._data.time_unit)

    def _splines(self, lengths: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return self._strata.splines(lengths, fractions, self._settings.n_basis)

    def _subjects(self, data: FunctionalData | None) -> tuple[Readings, pd.Index]:
        """Readings whose variables are numbered as the fitted ones are, and the subjects' ids."""
        if data is None:
            return self._data._readings, self._data.subject_ids
        given = check_data(data)
        ours, theirs = ({"time": one.time_unit, **one.units} for one in (self._data, data))
        if any(unit and theirs.get(name) not in (None, "", unit) for name, unit in ours.items()):
            raise DataError(f"The new data are in {theirs}. Read them in the fitted units, {ours}.")
        places = pd.Index(self.variables).get_indexer(list(data.variables))
        if (places < 0).any():
            raise DataError(
                f"The new data have the variables {list(data.variables)}, "
                f"but only {list(self.variables)} were fitted."
            )
        variable = places[given.variable]
        order = np.lexsort((variable, given.subject))
        columns = given.subject[order], variable[order], given.time[order], given.value[order]
        return Readings(*columns, given.domain_length, len(self.variables)), data.subject_ids

    def _shown(self, variable: int | None) -> int:
        return self.n_components if variable is None else self._settings.n_univariate

    def _eigenvalues(self, variable: int | None, domain_length: Grid, shares: bool) -> xr.DataArray:
        lengths = self._lengths(domain_length)
        components = self._strata.components(lengths, variable)
        values = components.values[:, : self._shown(variable)].T
        values = _ratio(values, components.total) if shares else values
        name = "explained_variance_ratio" if shares else "eigenvalue"
        return labelled(name, values, component=None, domain_length=lengths)

    def _scores(self, variable: int | None, data: Any, standardize: bool) -> xr.DataArray:
        readings, ids = self._subjects(data)
        lengths = readings.domain_length
        scores = self._strata.scores(readings, variable)
        if standardize:
            scores = _ratio(scores, np.sqrt(self._strata.components(lengths, variable).values))
        scores = scores[:, : self._shown(variable)]
        return self._marked(labels.labelled_scores(scores, ids, lengths))

    def _marked(self, result: xr.DataArray) -> xr.DataArray:
        outside = unseen(result["domain_length"].to_numpy(), self._span)
        return result.assign_coords(extrapolated=("subject", outside))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.nan)


class UnivariateEstimate:
    """One variable's components, under the plain integral over the window."""

    def __init__(self, estimate: PointEstimate, variable: int) -> None:
        self._estimate, self._variable = estimate, variable

    def eigenfunctions(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """Eigenfunctions.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (component, domain_length, position).
        """
        lengths, fractions = self._estimate._lengths(domain_length), as_positions(position)
        functions = self._estimate._strata.components(lengths, self._variable).functions
        values = (self._estimate._splines(lengths, fractions) @ functions).transpose(2, 0, 1)
        axes = {"domain_length": lengths, "position": fractions}
        return labelled("eigenfunction", values, component=None, **axes)

    def eigenvalues(self, domain_length: Grid = None) -> xr.DataArray:
        """Eigenvalues of the smoothed covariance.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (component, domain_length).
        """
        return self._estimate._eigenvalues(self._variable, domain_length, shares=False)

    def explained_variance_ratio(self, domain_length: Grid = None) -> xr.DataArray:
        """Shares of the variable's variance.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (component, domain_length).
        """
        return self._estimate._eigenvalues(self._variable, domain_length, shares=True)

    def scores(self, data: FunctionalData | None = None, standardize: bool = False) -> xr.DataArray:
        """Scores.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the fitted cohort.
        standardize : bool
            Divide by the score's SD at the subject's length. NaN where that was estimated as zero.

        Returns
        -------
        xarray.DataArray
            Over (subject, component).
        """
        return self._estimate._scores(self._variable, data, standardize)

    def covariance(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """The curves' covariance.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (domain_length, position, other_position).
        """
        lengths, fractions = self._estimate._lengths(domain_length), as_positions(position)
        strata, splines = self._estimate._strata, self._estimate._splines(lengths, fractions)
        window = strata.window(lengths)
        coefficients = strata.gather(
            lengths, lambda fit, rows: fit.marginals[self._variable].covariance(window[rows])
        )
        axes = {"domain_length": lengths, "position": fractions, "other_position": fractions}
        return labelled("covariance", splines @ coefficients @ splines.mT, **axes)
