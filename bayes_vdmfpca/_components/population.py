"""A fit's results for the population: means, components and covariate effects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.errors import DataError
from .._base.labels import (
    as_positions,
    labelled,
    labelled_blocks,
    require_room,
    sample_axes,
    variable_position,
)
from .._base.machine import available_cores
from .._base.settings import whole_number
from .._model.scaling import Covariate, covariate_design, unlike_covariates
from .decompositions import Decompositions
from .draws import AtLength
from .eigen import Components, Eigen, interpolate
from .length_range import LengthRange, seen_lengths
from .rotation import Rotated
from .state import State

_SHOWN_SHARE, _FEWEST_SHOWN, _MOST_SHOWN = 0.9, 3, 10
_MANY = 400  # subjects


def covariate_table(covariates: Sequence[Covariate]) -> pd.DataFrame:
    def sides(c: Covariate) -> tuple[str | None, str | None]:
        if c.level is not None:
            return c.level, c.levels[0]
        return ("1", "0") if c.is_zero_or_one else (None, None)

    rows = [(c.column, *sides(c)) for c in covariates]
    index = pd.Index([c.label for c in covariates], dtype=object, name="covariate")
    return pd.DataFrame(rows, index, ["column", "level", "reference"], dtype=object)


def failed_checks(table: pd.DataFrame) -> str:
    """From `Fit.checks`: each that failed, with its variables."""
    failed = table[~table["passed"]].groupby("check", sort=False)["variable"].agg(", ".join)
    return "; ".join(f"{check} ({names})" for check, names in failed.items())


class Population:
    """It needs only a state, so the pipeline can judge draws before there is a `Fit`."""

    def __init__(
        self,
        state: State,
        cores: int | None = None,
        n_rotated: int = 0,
        decompositions: Decompositions | None = None,
    ) -> None:
        self.state, self.draws, self.structure = state, state.draws, state.draws.structure
        self.variables, self.n_rotated = self.structure.names, n_rotated
        axes, endings = self.structure.axes, self.structure.endings
        self.span = axes.shortest, max(axes.longest, endings.follow_up if endings else 0.0)
        self.cores = cores or available_cores()
        self.decompositions = decompositions or Decompositions()

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.variables, self.components.weights.tolist(), strict=True))

    @cached_property
    def lengths(self) -> LengthRange:
        return LengthRange(self.structure, self.state.lengths)

    def link(self, variable: str, values: ArrayLike, inverse: bool = False) -> np.ndarray:
        """Values on the scale that a variable's components and effects are on.

        Parameters
        ----------
        variable : str
        values : array of float
            In the variable's own units. They are unchanged if it has no transform.
        inverse : bool
            Go the other way, from the transformed scale to the variable's units.

        Returns
        -------
        numpy.ndarray
            Of the same shape.
        """
        own = self.structure.variables[variable_position(variable, self.variables)].scaling
        scaling, numbers = replace(own, centre=0.0, sd=1.0), np.asarray(values, dtype=float)
        return scaling.to_user(numbers) if inverse else scaling.to_model(numbers)

    def noise_sd(self) -> xr.DataArray:
        """The SD of a reading around the true curve in a typical record, over (variable).

        It is no less than the rounding allows, and its band holds the doubt of telling noise from
        fine detail.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable).
        """
        scale = [variable.scaling.sd for variable in self.structure.variables]
        values = self.structure.pilot.white_sd(self.draws.parameters.log_noise) * scale
        return self.label("noise_sd", values, variable=self.variables)

    def mean_function(
        self,
        domain_length: ArrayLike | None = None,
        position: ArrayLike | None = None,
        *,
        covariates: Mapping[str, Any] | None = None,
        ending: Any = None,
    ) -> xr.DataArray:
        """The mean, over (variable, domain_length, position).

        For a transformed variable it is the mean transformed back, and so the median curve.
        With covariates it is that of a subject with the given values, or else the average ones.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        covariates : mapping, optional
            A value for each covariate.
        ending : optional
            A kind of ending, for the mean of stays that end so. Left out, each kind weighs its
            share of the stays that end at that length.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable, domain_length, position).

        Examples
        --------
        >>> vd.bands(fit.mean_function([150, 400]))["mean"].dims
        ('variable', 'domain_length', 'position')
        """
        lengths, fractions = self.grid(domain_length, position)
        values = self._means_by_ending(lengths, fractions, self.covariate_row(covariates), ending)
        for j, variable in enumerate(self.structure.variables):
            values[:, j] = variable.scaling.to_user(values[:, j])
        return self.label_grid("mean", values, lengths, fractions)

    def covariate_effects(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """The change in the mean per unit, over (covariate, variable, domain_length, position).

        A level of a categorical column is labelled ``column[level]``, and its effect is the
        difference from the first level. The length, and any ending, are held fixed. For a column
        that may change those, such as a treatment, see `marginal_means`.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, covariate, variable, domain_length, position).
        """
        structure, covariates = self.structure, self.structure.covariates
        if not covariates:
            raise ValueError("This fit has no covariates. Name them in VDMFPCA(covariates=[...]).")
        lengths, fractions = self.grid(domain_length, position, len(covariates))
        surfaces, axes = self.draws.parameters.mean_surface, structure.axes
        surfaces = surfaces.reshape(*surfaces.shape[:3], -1, axes.length.size)[..., 1:, :]
        along = surfaces[..., : len(covariates), :] @ axes.length(axes.scaled_length(lengths)).T
        values = along.transpose(0, 3, 1, 4, 2) @ axes.position(fractions).T
        sd = [variable.scaling.sd for variable in structure.variables]
        values *= np.outer([1 / one.sd for one in covariates], sd)[..., None, None]
        labels = [covariate.label for covariate in covariates]
        return self.label_grid("effect", values, lengths, fractions, covariate=labels)

    def eigenfunctions(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """Eigenfunctions, over (component, variable, domain_length, position).

        They are orthonormal on [0, T] under `weights`. Two coordinates flag those that should
        not be read alone: ``separated`` is False where a component cannot be told from a
        neighbour, and ``order_changes`` is True if it trades places with one as T changes.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, variable, domain_length, position).

        Examples
        --------
        >>> first = fit.eigenfunctions(200).sel(component=1)
        >>> band = vd.bands(first, simultaneous=True)
        """
        components = self.components
        lengths, fractions = self.grid(domain_length, position, count := components.count)
        names, separated = [self.variables[j] for j in components.variables], []
        values = np.empty((self.draws.size, count, len(names), len(lengths), len(fractions)))
        for index, eigen in enumerate(self.along(lengths)):
            values[..., index, :] = components.functions(eigen, lengths[index], fractions)
            separated.append(eigen.separated)
        axes = {"variable": names, "domain_length": lengths, "position": fractions}
        return self._flag(self.label("eigenfunction", values, component=None, **axes), separated)

    def eigenvalues(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """The scores' variances, over (component, domain_length), flagged as `eigenfunctions`.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).
        """
        lengths = self.chosen_lengths(domain_length)
        pairs = [(eigen.values, eigen.separated) for eigen in self.along(lengths)]
        values, separated = zip(*pairs, strict=True)
        result = self.label("eigenvalue", np.dstack(values), component=None, domain_length=lengths)
        return self._flag(result, separated)

    def explained_variance_ratio(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """Each component's share of the true curves' variance, over (component, domain_length).

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).

        Examples
        --------
        >>> together = vd.bands(fit.explained_variance_ratio(200).sum("component"))
        """
        values = self.eigenvalues(domain_length).rename("explained_variance_ratio")
        totals = [self.components.total_variance(self.at(x)) for x in values["domain_length"]]
        return values.copy(data=values.data / self.draws.by_chain(np.dstack(totals).swapaxes(0, 1)))

    def score_covariance(
        self, domain_length: ArrayLike | None = None, *, n_components: int | None = None
    ) -> xr.DataArray:
        """C(T), the weighted univariate scores' covariance, over (domain_length, row, column).

        Rows and columns are labelled ``variable:component``, and a variable's scores are
        multiplied by the square root of its weight. The eigenvalues of the whole matrix are the
        multivariate ones. `n_components` keeps only each variable's first few.

        Parameters
        ----------
        domain_length : list of float, optional
            Within the fitted range. By default a few quantiles of the lengths seen.
        n_components : int, optional
            Of each variable. By default all.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, domain_length, row, column).
        """
        lengths, size = self.chosen_lengths(domain_length), self.structure.n_basis
        count = self.count_of(n_components, size)
        require_room(self.draws.size, len(lengths), (len(self.variables) * count) ** 2)
        own = [self.of_variable(j, count) for j in range(len(self.variables))]
        values = np.empty((self.draws.size, len(lengths), len(own) * count, len(own) * count))
        for index, at in enumerate(map(self.at, lengths)):
            rotation = np.zeros((self.draws.size, len(own) * size, len(own) * count))
            for j, one in enumerate(own):
                eigen = self.decompositions.at(one, self.draws, at.length, at)
                rotation[:, one.rows, j * count : (j + 1) * count] = eigen.vectors
            covariance = self.components.weighted_covariance(at)
            values[:, index] = rotation.mT @ covariance @ rotation
        sample, values = sample_axes(self.draws.shape), self.draws.by_chain(values)
        return self.stamp(labelled_blocks(values, self.variables, **sample, domain_length=lengths))

    def count_of(self, n_components: int | None, most: int) -> int:
        return most if n_components is None else whole_number("n_components", n_components, 1, most)

    def covariate_row(self, covariates: Mapping[str, Any] | None) -> np.ndarray:
        row, known = self.structure.average_covariates, list(self.state.settings.covariates)
        if covariates is not None:
            if set(covariates) != set(known):
                raise ValueError(f"covariates must give {known}, not {list(covariates)}.")
            coded, table = self.structure.covariates, pd.DataFrame([covariates])
            if found := unlike_covariates(coded, table):
                raise DataError(" ".join(found.values()))
            given = covariate_design(coded, table)[0]
            row[: len(given)] = given
        return row

    def _means_by_ending(
        self, lengths: np.ndarray, fractions: np.ndarray, covariates: np.ndarray, ending: Any
    ) -> np.ndarray:
        axes, endings, hazards = self.structure.axes, self.structure.endings, self.draws.hazards
        if endings is None or hazards is None:
            if ending is not None:
                raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
            return self.standardised_means(lengths, fractions, covariates)
        rows = [axes.with_ending(covariates, weights) for weights in np.eye(axes.n_endings)]
        if ending is not None:
            return self.standardised_means(lengths, fractions, rows[endings.position(ending)])
        rate = hazards.rate(lengths, covariates)
        shares = (rate / rate.sum(axis=2, keepdims=True)).T[:, :, None, :, None]
        means = (self.standardised_means(lengths, fractions, row) for row in rows)
        return np.sum([share * mean for share, mean in zip(shares, means, strict=True)], axis=0)

    def standardised_means(
        self, lengths: np.ndarray, fractions: np.ndarray, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """Shaped (draw, variable, length, position)."""
        structure, parameters = self.structure, self.draws.parameters
        means = []
        for length in lengths:
            design = structure.axes.design(fractions * length, length)
            means.append(structure.mean_coefficients(parameters, length, covariates) @ design.T)
        return np.stack(means, axis=2)

    @cached_property
    def components(self) -> Components:
        every = self._every_component
        if self.n_rotated:
            given = {field.name: getattr(every, field.name) for field in fields(every)}
            return replace(Rotated(**given, turned=self.n_rotated), count=self.n_rotated)
        count = self.state.settings.n_components or self.usual_count
        return replace(every, count=min(count, every.count))

    @cached_property
    def table_components(self) -> Components:
        """For tables and reports, in which a large cohort's subjects share decompositions."""
        return replace(self.components, shares_lengths=self.state.about.n_subjects > _MANY)

    @cached_property
    def usual_shares(self) -> np.ndarray:
        """Of every component, averaged over the usual lengths. Fine detail holds the rest."""
        every, lengths = self._every_component, self.state.lengths.quantiles
        return np.mean([every.reference_shares(length) for length in lengths], axis=0)

    @property
    def usual_count(self) -> int:
        """How many components hold 90% of the variance that shares are of, if 10 can."""
        needed = np.searchsorted(np.cumsum(self.usual_shares), _SHOWN_SHARE) + 1
        return int(np.clip(needed, _FEWEST_SHOWN, _MOST_SHOWN))

    @cached_property
    def _every_component(self) -> Components:
        structure, state, setting = self.structure, self.state, self.state.settings.weights
        if isinstance(setting, dict):
            weights = np.array([setting[name] for name in self.variables])
        elif setting == "none":
            weights = np.ones(structure.n_variables)
        else:
            scaled = structure.axes.scaled_length(state.lengths.quantiles)
            variance = np.mean([interpolate(state.reference.variance, z) for z in scaled], axis=0)
            weights = 1 / (variance * [v.scaling.sd**2 for v in structure.variables])
        most = structure.n_variables * structure.n_basis
        return self._decomposition(range(structure.n_variables), weights, most)

    def of_variable(self, j: int, count: int) -> Components:
        return self._decomposition(range(j, j + 1), np.ones(1), count)

    def _decomposition(self, variables: range, weights: np.ndarray, count: int) -> Components:
        reference, usual = self.state.reference, self.state.lengths.quantiles
        return Components(self.structure, reference, variables, weights, count, usual)

    def at(self, length: float) -> AtLength:
        return AtLength(self.structure, self.draws.parameters, float(length))

    def along(self, lengths: np.ndarray) -> Iterator[Eigen]:
        return self.decompositions.along(self.components, self.draws, lengths, self.cores)

    def chosen_lengths(self, domain_length: ArrayLike | None) -> np.ndarray:
        if domain_length is None:
            return self.state.lengths.quantiles
        return seen_lengths(domain_length, self.span, self.state.about.time_unit)

    def grid(
        self, domain_length: ArrayLike | None, position: ArrayLike | None, n_curves: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and positions for a result with so many curves of each variable."""
        lengths, fractions = self.chosen_lengths(domain_length), as_positions(position)
        require_room(self.draws.size, n_curves, len(self.variables), len(lengths), len(fractions))
        return lengths, fractions

    def label_grid(
        self, name: str, values: Any, lengths: np.ndarray, fractions: np.ndarray, **axes: Any
    ) -> xr.DataArray:
        """As `label`, where the variable, the length and the position follow the `axes`."""
        axes |= {"variable": self.variables, "domain_length": lengths, "position": fractions}
        return self.label(name, values, **axes)

    def label(self, name: str, values: Any, **axes: Any) -> xr.DataArray:
        """Name the axes of `values`, whose first runs over all draws."""
        sample = sample_axes(self.draws.shape)
        return self.stamp(labelled(name, self.draws.by_chain(values), **sample, **axes))

    @cached_property
    def marks(self) -> dict[str, Any]:
        """The attributes of every result, which say how far it can be trusted."""
        method, checks = self.state.about.method, self.state.checks
        inference = "laplace (approximate)" if method == "laplace" else method
        marks = {"inference": inference, "converged": int(not self.state.problems)}
        failed = "" if checks is None else failed_checks(checks)
        return marks | ({"failed_checks": failed} if failed else {})

    def stamp(self, result: xr.DataArray) -> xr.DataArray:
        return result.assign_attrs(self.marks)

    def _flag(self, result: xr.DataArray, separated: Any) -> xr.DataArray:
        return result.assign_coords(
            separated=(("component", "domain_length"), np.transpose(separated)),
            order_changes=("component", self.components.order_changes),
        )
