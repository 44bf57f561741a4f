"""A fit's results for the population: means, components and covariate effects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._base.labels import as_lengths, as_positions, labelled, variable_position
from .._base.machine import available_cores
from .._base.settings import whole_number
from .._model.scaling import Covariate, covariate_design
from .decompositions import Decompositions
from .draws import AtLength
from .eigen import Components, Eigen, interpolate
from .length_range import LengthRange, warn_if_unseen
from .rotation import Rotated
from .state import State

_SHOWN_SHARE, _FEWEST_SHOWN, _MOST_SHOWN = 0.9, 3, 10
_MANY = 400  # subjects


def covariate_table(covariates: Sequence[Covariate]) -> pd.DataFrame:
    rows = [(c.column, c.level, c.levels[0] if c.levels else None) for c in covariates]
    index = pd.Index([c.label for c in covariates], dtype=object, name="covariate")
    return pd.DataFrame(rows, index, ["column", "level", "reference"], dtype=object)


class Population:
    def __init__(
        self, state: State, cores: int | None = None, n_rotated: int = 0, whole: Self | None = None
    ) -> None:
        self._parent = whole
        self._state, self._draws, self._structure = state, state.draws, state.draws.structure
        self._cores, self._n_rotated = cores or available_cores(), n_rotated
        self._decompositions: Decompositions = whole._decompositions if whole else Decompositions()
        self._by_cohort: dict[Any, Any] = {}  # see `per_cohort`

    @property
    def _whole(self) -> Self:
        """The fit that this one was thinned or rotated from. What they share is computed there."""
        return self._parent or self

    @property
    def endings(self) -> dict[Any, int]:
        """How many fitted stays ended in each way. It is empty for a model with no endings."""
        endings = self._structure.endings
        return dict(zip(endings.kinds, endings.counts, strict=True)) if endings else {}

    @property
    def n_censored(self) -> int:
        """How many fitted windows closed before their stays did."""
        return self._structure.endings.n_censored if self._structure.endings else 0

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names."""
        return self._structure.names

    @property
    def method(self) -> str:
        """How the draws were made: "nuts", the approximate "laplace", or "pymc" from a trace."""
        return self._state.about.method

    @property
    def n_components(self) -> int:
        """How many components results show."""
        return self._components.count

    @property
    def weights(self) -> dict[str, float]:
        """Each variable's weight in the inner product, in the user's units."""
        return dict(zip(self.variables, self._components.weights.tolist(), strict=True))

    @property
    def rotated(self) -> bool:
        """Whether the components are those of `rotate`."""
        return bool(self._n_rotated)

    @cached_property
    def lengths(self) -> LengthRange:
        """The fitted window lengths: ``shortest``, ``median``, ``longest`` and their ``cdf``."""
        return LengthRange(self._structure, self._state.lengths)

    @property
    def covariate_terms(self) -> pd.DataFrame:
        """By label in `covariate_effects`: its ``column``, and any ``level`` and ``reference``."""
        return covariate_table(self._structure.covariates)

    @property
    def correlation_ranges(self) -> tuple[float, ...]:
        """For each short-range term, the time in which its correlation falls by a factor of e."""
        return tuple(self._structure.pilot.process.ranges.tolist())

    def thin(self, n_draws: int) -> Self:
        """A fit with about `n_draws` evenly spaced draws in all, whose results come faster.

        Its components, signs and diagnostics are those of the whole fit.

        Parameters
        ----------
        n_draws : int

        Returns
        -------
        Fit
        """
        n_draws = whole_number("n_draws", n_draws, 1)
        kept = self._draws.kept_by_thinning(n_draws)
        statistics = {name: values[:, kept] for name, values in self._state.statistics.items()}
        state = replace(self._state, draws=self._draws.thin(n_draws), statistics=statistics)
        return type(self)(state, self._cores, self._n_rotated, self._whole)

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
        own = self._structure.variables[variable_position(variable, self.variables)].scaling
        scaling, numbers = replace(own, centre=0.0, sd=1.0), np.asarray(values, dtype=float)
        return scaling.to_user(numbers) if inverse else scaling.to_model(numbers)

    def noise_sd(self) -> xr.DataArray:
        """The SD of a reading around the true curve in a typical record, over (variable).

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable).
        """
        share = self._structure.pilot.process.variances[-1]
        scale = np.sqrt(share) * [variable.scaling.sd for variable in self._structure.variables]
        values = np.exp(self._draws.parameters.log_noise) * scale
        return self._label("noise_sd", values, variable=self.variables)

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
            By default a few quantiles of the lengths seen.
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
        lengths, fractions = self._lengths(domain_length), as_positions(position)
        structure, design = self._structure, self._covariate_row(covariates)
        values = self._means_by_ending(lengths, fractions, design, ending)
        for j, variable in enumerate(structure.variables):
            values[:, j] = variable.scaling.to_user(values[:, j])
        axes = {"variable": self.variables, "domain_length": lengths, "position": fractions}
        return self._label("mean", values, **axes)

    def covariate_effects(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """The change in the mean per unit, over (covariate, variable, domain_length, position).

        A level of a categorical column is labelled ``column[level]``, and its effect is the
        difference from the first level.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, covariate, variable, domain_length, position).
        """
        structure, covariates = self._structure, self._structure.covariates
        if not covariates:
            raise ValueError("This fit has no covariates. Name them in VDMFPCA(covariates=[...]).")
        lengths, fractions, axes = (
            self._lengths(domain_length),
            as_positions(position),
            structure.axes,
        )
        surfaces = self._draws.parameters.mean_surface
        surfaces = surfaces.reshape(*surfaces.shape[:3], -1, axes.length.size)[
            ..., 1 : 1 + len(covariates), :
        ]
        along = surfaces @ axes.length(axes.scaled_length(lengths)).T
        values = along.transpose(0, 3, 1, 4, 2) @ axes.position(fractions).T
        per_unit = np.outer(
            [1 / c.sd for c in covariates], [v.scaling.sd for v in structure.variables]
        )
        return self._label(
            "effect",
            values * per_unit[..., None, None],
            covariate=[covariate.label for covariate in covariates],
            variable=self.variables,
            domain_length=lengths,
            position=fractions,
        )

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
            By default a few quantiles of the lengths seen.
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
        return self._eigenfunctions(self._components, domain_length, position)

    def eigenvalues(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """The scores' variances, over (component, domain_length), flagged as `eigenfunctions`.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).
        """
        return self._eigenvalues(self._components, domain_length, as_shares=False)

    def explained_variance_ratio(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """Each component's share of the true curves' variance, over (component, domain_length).

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, component, domain_length).

        Examples
        --------
        >>> together = vd.bands(fit.explained_variance_ratio(200).sum("component"))
        """
        return self._eigenvalues(self._components, domain_length, as_shares=True)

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
            By default a few quantiles of the lengths seen.
        n_components : int, optional
            Of each variable. By default all.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, domain_length, row, column).
        """
        lengths, size = self._lengths(domain_length), self._structure.n_basis
        count = (
            size if n_components is None else whole_number("n_components", n_components, 1, size)
        )
        own = [self._univariate(j, count) for j in range(len(self.variables))]
        values = np.empty((self._draws.size, len(lengths), len(own) * count, len(own) * count))
        for index, at in enumerate(map(self._at, lengths)):
            rotation = np.zeros((self._draws.size, len(own) * size, len(own) * count))
            for j, one in enumerate(own):
                eigen = self._decompositions.at(one, self._draws, at.length, at)
                rotation[:, one.rows, j * count : (j + 1) * count] = eigen.vectors
            covariance = self._components.weighted_covariance(at)
            values[:, index] = rotation.mT @ covariance @ rotation
        variable, component = (
            np.repeat(self.variables, count),
            np.tile(np.arange(count) + 1, len(own)),
        )
        labels = [f"{name}:{number}" for name, number in zip(variable, component, strict=True)]
        result = self._label(
            "score_covariance", values, domain_length=lengths, row=labels, column=labels
        )
        for side in ("row", "column"):
            result.coords[f"{side}_variable"] = side, variable
            result.coords[f"{side}_component"] = side, component
        return result

    def _covariate_row(self, covariates: Mapping[str, Any] | None) -> np.ndarray:
        row, known = self._structure.average_covariates, list(self._state.settings.covariates)
        if covariates is not None:
            if set(covariates) != set(known):
                raise ValueError(f"covariates must give {known}, not {list(covariates)}.")
            given = covariate_design(self._structure.covariates, pd.DataFrame([covariates]))[0]
            row[: len(given)] = given
        return row

    def _means_by_ending(
        self, lengths: np.ndarray, fractions: np.ndarray, covariates: np.ndarray, ending: Any
    ) -> np.ndarray:
        axes, endings, hazards = self._structure.axes, self._structure.endings, self._draws.hazards
        if endings is None or hazards is None:
            if ending is not None:
                raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
            return self._standardised_means(lengths, fractions, covariates)
        rows = [axes.with_ending(covariates, weights) for weights in np.eye(axes.n_endings)]
        if ending is not None:
            return self._standardised_means(lengths, fractions, rows[endings.position(ending)])
        rate = hazards.rate(lengths, covariates)
        shares = (rate / rate.sum(axis=2, keepdims=True)).T[:, :, None, :, None]
        means = (self._standardised_means(lengths, fractions, row) for row in rows)
        return np.sum([share * mean for share, mean in zip(shares, means, strict=True)], axis=0)

    def _standardised_means(
        self, lengths: np.ndarray, fractions: np.ndarray, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """Shaped (draw, variable, length, position)."""
        structure, parameters = self._structure, self._draws.parameters
        means = [
            structure.mean_coefficients(parameters, length, covariates)
            @ structure.axes.design(fractions * length, length).T
            for length in lengths
        ]
        return np.stack(means, axis=2)

    @cached_property
    def _components(self) -> Components:
        every = self._every_component
        if self._n_rotated:
            shown = replace(every, count=self._n_rotated)
            given = {field.name: getattr(shown, field.name) for field in fields(shown)}
            return Rotated(**given, turned=self._n_rotated)
        count = self._state.settings.n_components or self._usual_count
        return replace(every, count=min(count, every.count))

    @cached_property
    def _table_components(self) -> Components:
        """For tables and reports, in which a large cohort's subjects share decompositions."""
        return replace(self._components, shares_lengths=self._state.about.n_subjects > _MANY)

    @cached_property
    def _usual_count(self) -> int:
        """How many components hold most of the variance."""
        every, lengths = self._every_component, self._state.lengths.quantiles
        shares = np.mean([every.reference_shares(length) for length in lengths], axis=0)
        needed = np.searchsorted(np.cumsum(shares), _SHOWN_SHARE * shares.sum()) + 1
        return int(np.clip(needed, _FEWEST_SHOWN, _MOST_SHOWN))

    @cached_property
    def _every_component(self) -> Components:
        structure, state, setting = self._structure, self._state, self._state.settings.weights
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

    def _univariate(self, j: int, count: int) -> Components:
        return self._decomposition(range(j, j + 1), np.ones(1), count)

    def _decomposition(self, variables: range, weights: np.ndarray, count: int) -> Components:
        reference, usual = self._state.reference, self._state.lengths.quantiles
        return Components(self._structure, reference, variables, weights, count, usual)

    def _at(self, length: float) -> AtLength:
        return AtLength(self._structure, self._draws.parameters, float(length))

    def _along(self, components: Components, lengths: np.ndarray) -> Iterator[Eigen]:
        return self._decompositions.along(components, self._draws, lengths, self._cores)

    def _lengths(self, domain_length: ArrayLike | None) -> np.ndarray:
        if domain_length is None:
            return self._state.lengths.quantiles
        lengths = as_lengths(domain_length, np.empty(0))
        warn_if_unseen(self._structure.axes, lengths)
        return lengths

    def _label(self, name: str, values: Any, **axes: Any) -> xr.DataArray:
        """Name the axes of `values`, whose first runs over all draws."""
        chain, draw = (np.arange(size) for size in self._draws.shape)
        result = labelled(name, self._draws.by_chain(values), chain=chain, draw=draw, **axes)
        return self._stamp(result)

    @property
    def _inference(self) -> str:
        return "laplace (approximate)" if self.method == "laplace" else self.method

    def _stamp(self, result: xr.DataArray) -> xr.DataArray:
        return result.assign_attrs(inference=self._inference)

    def _flag(self, result: xr.DataArray, components: Components, separated: Any) -> xr.DataArray:
        return result.assign_coords(
            separated=(("component", "domain_length"), np.transpose(separated)),
            order_changes=("component", components.order_changes),
        )

    def _eigenfunctions(
        self, components: Components, domain_length: ArrayLike | None, position: ArrayLike | None
    ) -> xr.DataArray:
        lengths, fractions = self._lengths(domain_length), as_positions(position)
        names, separated = [self.variables[j] for j in components.variables], []
        values = np.empty(
            (self._draws.size, components.count, len(names), len(lengths), len(fractions))
        )
        for index, eigen in enumerate(self._along(components, lengths)):
            values[..., index, :] = components.functions(eigen, lengths[index], fractions)
            separated.append(eigen.separated)
        axes = {
            "component": None,
            "variable": names,
            "domain_length": lengths,
            "position": fractions,
        }
        return self._flag(self._label("eigenfunction", values, **axes), components, separated)

    def _eigenvalues(
        self, components: Components, domain_length: ArrayLike | None, as_shares: bool
    ) -> xr.DataArray:
        lengths, separated = self._lengths(domain_length), []
        values = np.empty((self._draws.size, components.count, len(lengths)))
        for index, eigen in enumerate(self._along(components, lengths)):
            values[..., index] = eigen.values
            if as_shares:
                values[..., index] /= components.total_variance(self._at(lengths[index]))[:, None]
            separated.append(eigen.separated)
        name = "explained_variance_ratio" if as_shares else "eigenvalue"
        result = self._label(name, values, component=None, domain_length=lengths)
        return self._flag(result, components, separated)
