"""The true values of a simulation, labelled as a fit's results are."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from .._base import labels
from .._base.labels import Grid, as_lengths, as_positions, as_weights, labelled
from .._reading.readings import Readings
from ._cohort import Cohort
from ._process import Spectrum, Surface

Weights = Mapping[str, float] | None


class Truth:
    """What a fit of simulated data tries to recover.

    The methods have the names and dimensions of a fit's, without ``chain`` and ``draw``.
    `domain_length` defaults to a few quantiles of the cohort's lengths, and `position`, a
    fraction of the window, to an even grid. `weights` maps each variable to its weight in the
    inner product ``sum_j w_j * integral of f_j g_j over [0, T]``; None gives every variable 1.

    Components are in order of their eigenvalues at each length. Their signs are continuous along
    the lengths but otherwise arbitrary, so align them before comparing with a fit.

    Attributes
    ----------
    variables : tuple of str
    noise_sd : dict
        The SD of a reading around the true curve, by variable.
    """

    def __init__(self, cohort: Cohort, readings: Readings, subject_ids: pd.Index) -> None:
        self._cohort, self._readings, self._subject_ids = cohort, readings, subject_ids
        self._spectra: dict[tuple[float, ...], Spectrum] = {}
        self.variables = cohort.process.variables
        self.noise_sd = dict(zip(self.variables, cohort.process.noise_sd, strict=True))

    def __repr__(self) -> str:
        return f"<Truth of {len(self._subject_ids)} subjects: {', '.join(self.variables)}>"

    def mean_function(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """The mean, over (variable, domain_length, position).

        With covariates, it is the mean where numeric ones are 0 and categorical ones are at
        their first level.
        """
        return self._on_grid("mean", self._cohort.process.mean, domain_length, position)

    def covariate_effects(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """The effect on the mean per unit, over (covariate, variable, domain_length, position).

        A level of a categorical column is labelled ``column[level]``, and its effect is the
        difference from the first level.
        """
        if not (effects := self._cohort.process.effects):
            raise ValueError("This design has no covariate effects; see simulate.with_covariates.")
        surfaces = [self._on_grid("effect", f, domain_length, position) for f in effects.values()]
        stacked = xr.concat(surfaces, "covariate", coords="minimal", compat="override")
        return stacked.assign_coords(covariate=list(effects))

    def eigenfunctions(
        self, domain_length: Grid = None, position: Grid = None, weights: Weights = None
    ) -> xr.DataArray:
        """Eigenfunctions, over (component, variable, domain_length, position).

        They are in the variables' own units, and orthonormal on [0, T] under `weights`.
        """
        lengths = as_lengths(domain_length, self._cohort.domain_length)
        fractions, spectrum = as_positions(position), self._spectrum(weights)
        values = np.stack([spectrum.functions(length, fractions) for length in lengths], axis=2)
        axes = {"variable": self.variables, "domain_length": lengths, "position": fractions}
        return labelled("eigenfunction", values, component=None, **axes)

    def eigenvalues(self, domain_length: Grid = None, weights: Weights = None) -> xr.DataArray:
        """The variances of the scores, over (component, domain_length)."""
        lengths = as_lengths(domain_length, self._cohort.domain_length)
        values = np.array([self._spectrum(weights).at(length)[0] for length in lengths])
        return labelled("eigenvalue", values.T, component=None, domain_length=lengths)

    def explained_variance_ratio(
        self, domain_length: Grid = None, weights: Weights = None
    ) -> xr.DataArray:
        """Each component's share of the curves' variance, over (component, domain_length)."""
        values, spectrum = self.eigenvalues(domain_length, weights), self._spectrum(weights)
        totals = [spectrum.total_variance(length) for length in values["domain_length"].values]
        return (values / np.array(totals)).rename("explained_variance_ratio")

    def scores(self, weights: Weights = None, *, standardize: bool = False) -> xr.DataArray:
        """The true curves' scores, over (subject, component).

        With `standardize`, each is divided by its SD at the subject's length.
        """
        lengths, scores = self._cohort.domain_length, self._cohort.scores(self._spectrum(weights))
        if standardize:
            scores /= np.sqrt(self.eigenvalues(lengths, weights).values.T)
        return labels.labelled_scores(scores, self._subject_ids, lengths)

    def reconstruct(self, position: Grid = None) -> xr.DataArray:
        """The true curves, over (subject, variable, position)."""
        fractions, lengths = as_positions(position), self._cohort.domain_length
        curves = self._cohort.curves(*labels.curve_points(lengths, len(self.variables), fractions))
        curves = curves.reshape(len(lengths), len(self.variables), -1)
        return labels.labelled_curves(curves, self._subject_ids, self.variables, fractions, lengths)

    def predict(self, at: pd.DataFrame) -> xr.DataArray:
        """The true curves at the rows of `at`, which has columns subject, variable and time."""
        return labels.labelled_points(self._cohort.curves(*self._locate(at)), at)

    def limit(self, at: pd.DataFrame) -> xr.DataArray:
        """The curves' conditional mean given the readings, under the true parameters.

        No estimator has a smaller expected squared error. `at` is as for `predict`.
        """
        values = self._cohort.conditional_mean(self._readings, *self._locate(at))
        return labels.labelled_points(values, at)

    def univariate(self, name: str) -> "UnivariateTruth":
        """The components of one variable on its own."""
        return UnivariateTruth(self, labels.variable_position(name, self.variables))

    def _locate(self, at: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return labels.locate(at, self._subject_ids, self.variables, self._cohort.domain_length)

    def _spectrum(self, given: Weights) -> Spectrum:
        if isinstance(given, _Alone):
            weights = np.array(list(given.values()))
        else:
            weights = as_weights(given, self.variables)
        if (key := tuple(weights)) not in self._spectra:
            self._spectra[key] = Spectrum(self._cohort.process, weights)
        return self._spectra[key]

    def _on_grid(self, name: str, f: Surface, domain_length: Grid, position: Grid) -> xr.DataArray:
        lengths = as_lengths(domain_length, self._cohort.domain_length)
        fractions = as_positions(position)
        return labels.labelled_surface(name, f, self.variables, lengths, fractions)


class _Alone(dict[str, float]):
    """Weights of 1 for one variable and 0 for the others, which a user's may not be."""


class UnivariateTruth:
    """One variable's true components, under the plain integral over [0, T]."""

    def __init__(self, truth: Truth, variable: int) -> None:
        self._truth, self._variable = truth, variable
        self._weights = _Alone(dict.fromkeys(truth.variables, 0.0) | {truth.variables[variable]: 1})

    def eigenfunctions(self, domain_length: Grid = None, position: Grid = None) -> xr.DataArray:
        """Eigenfunctions, over (component, domain_length, position)."""
        functions = self._truth.eigenfunctions(domain_length, position, self._weights)
        return functions.isel(variable=self._variable, drop=True)

    def eigenvalues(self, domain_length: Grid = None) -> xr.DataArray:
        """Eigenvalues, over (component, domain_length)."""
        return self._truth.eigenvalues(domain_length, self._weights)

    def explained_variance_ratio(self, domain_length: Grid = None) -> xr.DataArray:
        """Shares of the variable's variance, over (component, domain_length)."""
        return self._truth.explained_variance_ratio(domain_length, self._weights)

    def scores(self, *, standardize: bool = False) -> xr.DataArray:
        """Scores, over (subject, component)."""
        return self._truth.scores(self._weights, standardize=standardize)
