"""The result of fitting."""

import html
import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import Column
from .._analyses.outcomes.sampling import Sampler
from .._analyses.outcomes.terms import Adjustment, Columns, Outcome, refuse_explained
from .._base.errors import DataWarning
from .._base.labels import variable_position
from .._base.settings import probability, whole_number
from .._base.wording import counted, quoted
from .._components.length_range import LengthRange
from .._components.population import Population, covariate_table
from .._components.state import State
from .._data.container import FunctionalData
from .._files import storage
from . import (
    associations,
    forecasts,
    individuals,
    levels,
    marginal,
    readings,
    score_tables,
    summaries,
)
from .cohorts import Cohorts
from .forward import forward
from .phenotypes import phenotypes
from .regression import Regression
from .univariate import Univariate

_REGRESSION_DRAWS, _REGRESSION_TUNE, _REGRESSION_ACCEPT = 500, 300, 0.9


class Fit:
    """Posterior draws of a fitted model. `VDMFPCA.fit` and `load` return one.

    Unless it says otherwise, a method returns an `xarray.DataArray` of draws in the user's units,
    with ``chain`` and ``draw`` first, and the same call gives the same draws. `domain_length` is
    a list of lengths within the fitted range, by default a few quantiles of those seen. `position`
    is a list of fractions of the window, by default an even grid. `data` takes new subjects, with
    no refit: see `conform`. A time is a number in the fit's unit, or a duration. A result's attrs
    say whether the fit ``converged``, and name any ``failed_checks`` among those that it holds.

    Attributes
    ----------
    variables : tuple of str
        The variables' names.
    method : str
        How the draws were made: "nuts", the approximate "laplace", or "pymc" from a trace.
    n_subjects : int
        How many subjects were fitted.
    n_readings : int
        How many readings were fitted.
    n_censored : int
        How many fitted windows closed before their stays did.
    time_unit : str
        The unit of time, or an empty string.
    random_seed : int
        The seed that repeats this fit.
    problems : tuple of str
        Sentences on why the draws cannot be trusted and what to try; empty if they can.
    converged : bool
        Whether every check passed: see `diagnostics`.
    n_divergences : int
        The number of divergent transitions.
    rotated : bool
        Whether the components are those of `rotate`.
    correlation_ranges : tuple of float
        For each short-range term, the time in which its correlation falls by a factor of e.
    """

    def __init__(self, state: State, cores: int | None = None, n_rotated: int = 0) -> None:
        self._hold(Cohorts(Population(state, cores, n_rotated)))

    def _hold(self, cohorts: Cohorts) -> "Fit":
        self._cohorts, self._population = cohorts, cohorts.population
        self._state, self._draws, self._structure = cohorts.state, cohorts.draws, cohorts.structure
        state, structure, about = self._state, self._structure, self._state.about
        self.variables, self.time_unit = structure.names, about.time_unit
        self.n_subjects, self.n_readings = about.n_subjects, about.n_readings
        self.n_censored = structure.endings.n_censored if structure.endings else 0
        self.method, self.random_seed = about.method, state.draws.seed
        self.problems, self.converged = state.problems, not state.problems
        self.n_divergences = int(np.sum(state.statistics.get("diverging", 0)))
        self.rotated = bool(self._population.n_rotated)
        self.correlation_ranges = tuple(structure.pilot.process.ranges.tolist())
        return self

    noise_sd = forward(Population.noise_sd)
    mean_function = forward(Population.mean_function)
    covariate_effects = forward(Population.covariate_effects)
    eigenfunctions = forward(Population.eigenfunctions)
    eigenvalues = forward(Population.eigenvalues)
    explained_variance_ratio = forward(Population.explained_variance_ratio)
    score_covariance = forward(Population.score_covariance)
    link = forward(Population.link)

    conform = forward(Cohorts.conform)
    scores = forward(individuals.scores)
    reconstruct = forward(individuals.reconstruct)
    curve_bands = forward(individuals.curve_bands)
    predict = forward(individuals.predict)
    predict_mean = forward(individuals.predict_mean)
    ending_codes = forward(Cohorts.ending_codes)
    log_likelihood = forward(individuals.log_likelihood)
    score_table = forward(score_tables.score_table)
    table_scores = forward(score_tables.table_scores)
    mean_scores = forward(score_tables.mean_scores)
    plausible_scores = forward(associations.plausible_scores)
    group_means = forward(associations.group_means)
    marginal_means = forward(marginal.marginal_means)
    levels = forward(levels.levels)
    phenotypes = phenotypes
    explains = forward(associations.explains)

    risk = forward(forecasts.risk)
    cumulative_incidence = forward(forecasts.cumulative_incidence)
    still_in = forward(forecasts.still_in)
    forecast = forward(forecasts.forecast)
    remaining_stay = forward(forecasts.remaining_stay)
    provisional_scores = forward(forecasts.provisional_scores)

    checks = forward(readings.checks)
    outliers = forward(readings.outliers)
    noise_levels = forward(readings.noise_levels)
    simulate_readings = forward(readings.simulate_readings)
    residuals = forward(readings.residuals)
    steps = forward(summaries.steps)
    pilot = forward(summaries.pilot)
    summary = forward(summaries.summary)

    @property
    def data(self) -> FunctionalData | None:
        """The training data, or None if the fit was saved without them."""
        return self._state.data

    @property
    def endings(self) -> dict[Any, int]:
        """How many fitted stays ended in each way. It is empty for a model with no endings."""
        endings = self._structure.endings
        return dict(zip(endings.kinds, endings.counts, strict=True)) if endings else {}

    @property
    def n_components(self) -> int:
        """How many components results show."""
        return self._population.components.count

    @property
    def weights(self) -> dict[str, float]:
        """Each variable's weight in the inner product, in the user's units."""
        return self._population.weights

    @property
    def lengths(self) -> LengthRange:
        """The fitted window lengths: ``shortest``, ``median``, ``longest`` and their ``cdf``."""
        return self._population.lengths

    @property
    def covariate_terms(self) -> pd.DataFrame:
        """By label in `covariate_effects`: its ``column``, and any ``level`` and ``reference``."""
        return covariate_table(self._structure.covariates)

    @property
    def trust(self) -> float:
        """How far an open stay's readings count in its risks and forecasts, from 0 to 1.

        It is the power of their likelihood that best foretold the ends of held-out stays. At 0
        every stay gets the base rate for its covariates. It is learned on first use, in seconds.
        """
        return self._cohorts.trust

    @property
    def exclusions(self) -> pd.DataFrame:
        """What was left out of the training data, and why."""
        return self._state.exclusions.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that `VDMFPCA` was given."""
        return asdict(self._state.settings)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each variable that was given one."""
        return dict(self._state.about.units)

    @property
    def sampler(self) -> dict[str, Any]:
        """The ``chains`` and ``draws`` held, and the ``tune`` and ``target_accept`` of NUTS."""
        about, (chains, draws) = self._state.about, self._draws.shape
        tuning = {"tune": about.tune, "target_accept": about.target_accept}
        return {"chains": chains, "draws": draws} | (tuning if self.method == "nuts" else {})

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the software that made this fit."""
        return dict(self._state.about.versions)

    @cached_property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it. It is computed on first use, unrotated."""
        from .idata import build_idata

        return build_idata(self._cohorts.variant(self._state, 0))

    def diagnostics(self) -> pd.DataFrame:
        """``r_hat``, ``ess_bulk`` and ``ess_tail`` of each monitored quantity.

        Those are the noise and, at a short, the median and a long T, the mean, the first three
        eigenvalues and eigenfunctions, and C(T) between the variables' first and second scores.
        They need R-hat ≤ 1.01, and bulk and tail ESS ≥ 400. Rows of ``kind`` "sampled" are the
        worst of all sampled parameters, which need R-hat ≤ 1.05. A Laplace fit has no R-hat. It
        has a ``stiffness`` for each block of parameters, which must be between 0.5 and 2.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity.
        """
        return self._state.diagnostics.copy()

    def thin(self, n_draws: int) -> "Fit":
        """A fit with about `n_draws` evenly spaced draws in all, whose results come faster.

        Its components, signs and diagnostics are those of the whole fit.

        Parameters
        ----------
        n_draws : int

        Returns
        -------
        Fit
        """
        return object.__new__(Fit)._hold(self._cohorts.thin(whole_number("n_draws", n_draws, 1)))

    def univariate(self, name: str, n_components: int | None = None) -> Univariate:
        """One variable's own components: by default all of them, as in `score_covariance`.

        Parameters
        ----------
        name : str
            The variable.
        n_components : int, optional

        Returns
        -------
        Univariate
            With the methods of `Fit` for components, without the dimension ``variable``.

        Examples
        --------
        >>> shares = fit.univariate("SpO2", 2).explained_variance_ratio()
        """
        count = self._population.count_of(n_components, self._structure.n_basis)
        return Univariate(self._cohorts, variable_position(name, self.variables), count)

    def rotate(self, n_components: int | None = None) -> "Fit":
        """The same fit, with its components turned to a simple structure (varimax).

        Use it when the leading components are nearly tied, or hard to name. The turned ones span
        the same curves and are still orthonormal, but their scores are correlated, and
        `eigenvalues` gives those scores' variances. They are turned the same way in every draw and
        along T, and are numbered by their variance at the median length.

        Parameters
        ----------
        n_components : int, optional
            How many leading components to turn and show. By default all that are shown.

        Returns
        -------
        Fit

        Examples
        --------
        >>> turned = fit.rotate(2)
        >>> turned.rotated, turned.n_components
        (True, 2)
        """
        count = self.n_components if n_components is None else n_components
        count = self._population.count_of(count, len(self.variables) * self._structure.n_basis)
        return object.__new__(Fit)._hold(self._cohorts.variant(self._state, count))

    def regress(
        self,
        outcome: Column,
        adjust: Columns = None,
        *,
        event: Any = None,
        data: FunctionalData | None = None,
        draws: int | None = None,
        tune: int = _REGRESSION_TUNE,
        chains: int = 4,
        target_accept: float | None = None,
        random_seed: int | None = None,
    ) -> "Regression[Fit]":
        """Regress a binary or continuous outcome on the whole curves, and on the length of stay.

        Each subject's curves are integrated out of the outcome's likelihood, so sparse readings
        widen the bands and do not dilute the effects. The curves' effects are random-walk surfaces
        over the time and the length of a stay, and are sampled by NUTS.

        Parameters
        ----------
        outcome : str or pandas.Series
            A column of the subjects table, or a Series indexed by id. A number with more than four
            values, or four evenly spaced ones, is continuous.
        adjust : list of str, optional
            Numeric or categorical columns to adjust for.
        event : optional
            The value that counts. By default the later of two in sorted order, such as 1 or True.
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        draws : int, optional
            Draws a chain. By default 500. If neither this nor `target_accept` is given and a check
            fails, the sampler starts over with three times as many.
        tune, chains : int
        target_accept : float, optional
            By default 0.9, and 0.99 when starting over after a divergence.
        random_seed : int, optional
            By default the fit's.

        Returns
        -------
        Regression
            With ``coefficient_function``, ``predict``, ``cross_validate`` and ``idata``.

        Raises
        ------
        DataError
            If the outcome is absent or constant, follows from the fit's covariates or ending, is
            given for open or censored stays, or is completely separated by the `adjust` columns.

        Warns
        -----
        DataWarning
            If subjects are left out for missing values.
        ModelWarning
            If the curves separate the outcome completely.
        ConvergenceWarning
            If the draws cannot be trusted.

        Examples
        --------
        >>> result = fit.regress("death", adjust=["age"])
        >>> result.coefficient_function(200).dims
        ('chain', 'draw', 'variable', 'domain_length', 'position')
        """
        accept = _REGRESSION_ACCEPT if target_accept is None else target_accept
        seed = self.random_seed if random_seed is None else random_seed
        sampler = Sampler(
            whole_number("chains", chains, 1),
            whole_number("draws", _REGRESSION_DRAWS if draws is None else draws, 8),
            whole_number("tune", tune, 10),
            probability("target_accept", accept),
            whole_number("random_seed", seed, 0),
        )
        data = self.conform(data)
        refuse_explained(self, outcome, data)
        coded = Outcome.of(self._cohorts.opened(data), outcome, event)
        adjustment = Adjustment.of(data, adjust, coded)
        if missing := int(np.sum(~adjustment.complete)):
            unknown = int(np.sum(~coded.known))
            warnings.warn(
                f"The regression leaves out {counted(missing, 'subject')} of {data.n_subjects:,}: "
                f"{quoted(coded.name)} is missing for {unknown:,}"
                + f", and a column to adjust for is missing for {missing - unknown:,} more"
                * (missing > unknown)
                + ".",
                DataWarning,
                stacklevel=2,
            )
        retry = draws is None and target_accept is None
        return Regression(self, data, adjustment, sampler, retry)

    def save(
        self, path: str | os.PathLike[str], population_only: bool = False, keep: Sequence[str] = ()
    ) -> None:
        """Write one netCDF file, atomically.

        With `population_only` it holds no ids, readings or other values of single subjects, and
        can still score new ones.

        Parameters
        ----------
        path : path
            An existing file is replaced. A new one with subjects is its owner's alone to read.
        population_only : bool
            Keep only the fields that the manual's page on saved fits lists.
        keep : list of str
            Columns of dates or free text that a later analysis will need.

        Raises
        ------
        DataError
            With `population_only`, if a level of a covariate, or an ending, has under 5 subjects.

        Warns
        -----
        DataWarning
            If unused dates or free text of the subjects table are left out of the file.

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> vd.load("fit.nc").variables == fit.variables
        True
        """
        state = self._to_save(population_only)
        storage.write(state, path, self._population.n_rotated, population_only, keep)

    def _to_save(self, population_only: bool) -> State:
        state = self._state
        if population_only:
            # These defaults follow the exact lengths, which such a file does not hold.
            shown, weights = Population(state).components.count, state.settings.weights
            weights = self.weights if weights == "variance" else weights
            settings = replace(state.settings, weights=weights, n_components=shown)
            checks = state.checks if self.data is None else self.checks()
            state = replace(state, trust=self.trust, settings=settings, checks=checks)
        return state

    def __repr__(self) -> str:
        return f"<Fit>\n{self.summary()}"

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in summaries.describe(self._cohorts).items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. A damaged, foreign or newer file raises `DataError`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit
    """
    state, n_rotated = storage.read(path)
    return Fit(state, n_rotated=n_rotated)
