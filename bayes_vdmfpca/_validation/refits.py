"""Quick refits, by the Laplace approximation, in which one thing changes.

They share one pilot and one set of random numbers, so that they differ by that change alone.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._base.errors import ModelWarning
from .._base.parallel import Workers, working_with
from .._base.progress import hidden
from .._components.draws import Draws
from .._components.eigen import Reference
from .._data.container import FunctionalData
from .._inference.censored_stays import settle_futures
from .._inference.laplace import approximation
from .._inference.shortcut import Shortcut
from .._likelihood.groups import group_subjects
from .._model.structure import Structure
from .._pilot.problem import Problem, prepare
from .._results.fit import Fit
from .._results.tables.choices import require_fit

_PAIRS = 100  # of antithetic draws
_FOLD_ROUNDS = 5  # later ones take most of the time, and hardly move a predictive density


class Refits:
    """A refit has the fit's weights, hazards and order of components. Its draws are not widened,
    so it serves for means and predictions, and not for bands."""

    def __init__(self, fit: Fit) -> None:
        require_fit(fit)
        if fit.data is None:
            raise ValueError("A fit saved with population_only=True has no readings to fit again.")
        if fit.method == "pymc":
            raise ValueError(
                "A fit from a trace cannot be fitted again, since its graph is not known. Sample "
                "the graph on part of the subjects, and score the rest with fit.log_likelihood."
            )
        self._fit, self._data = fit, fit.data
        self._settings = replace(
            fit._state.settings,
            n_basis=fit._structure.n_basis,
            rank={variable.name: variable.rank for variable in fit._structure.variables},
            weights=fit.weights,
            n_components=fit.n_components,
        )

    def with_priors(self, priors: Mapping[str, float]) -> Fit:
        problem = self._problem
        prior = problem.prior_under(self._settings.priors | dict(priors))
        start = prior.nearest(problem.prior.parameters(problem.start))
        return self._solved(replace(problem, prior=prior, start=start))

    def with_readings(self, data: FunctionalData, **settings: Any) -> Fit:
        """Other readings need a pilot of their own, which is given the fit's sizes."""
        return self._solved(self._prepared(data, **settings))

    def held_out(self, out: np.ndarray) -> xr.DataArray:
        """The log likelihood of the subjects that are `out`, under a refit to the others."""
        problem, rows = self._problem, np.flatnonzero(~out)
        kept = problem.groups.series.take(rows), problem.groups.precision[rows]
        groups = group_subjects(problem.structure, *kept)
        refit = self._solved(replace(problem, groups=groups), n_rounds=_FOLD_ROUNDS)
        with hidden(True):
            return refit.log_likelihood(self._data.select(subjects=out))

    @cached_property
    def _problem(self) -> Problem:
        return self._prepared(self._data)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """The fit has given the pilot's warnings already."""
        quiet = warnings.catch_warnings(action="ignore", category=ModelWarning)
        with working_with(Workers(self._fit._population.cores)), hidden(True), quiet:
            yield

    def _prepared(self, data: FunctionalData, **settings: Any) -> Problem:
        with self._quietly():
            return settle_futures(prepare(data, replace(self._settings, **settings)))

    def _reference(self, structure: Structure) -> Reference:
        """The fit's, which sets the components' order and signs, in a refit's standard units."""
        pairs = zip(self._fit._structure.variables, structure.variables, strict=True)
        ratio = np.array([ours.scaling.sd / theirs.scaling.sd for ours, theirs in pairs])
        own, by_row = self._fit._state.reference, ratio.repeat(structure.n_basis)
        return Reference(own.covariance * np.outer(by_row, by_row), own.variance * ratio**2)

    def _solved(self, problem: Problem, **options: int) -> Fit:
        prior, own = problem.prior, self._fit._draws
        normals = np.random.default_rng(0).standard_normal((_PAIRS, prior.size))
        with self._quietly():
            fitted = approximation.approximate(problem, Shortcut(problem, True), **options)
            coefficients = approximation.draw(prior, fitted, np.vstack([normals, -normals]))
        scales = np.tile(fitted.log_scale, (1, len(coefficients), 1))
        hazards = own.hazards and own.hazards.take(np.arange(len(coefficients)) % own.size)
        draws = Draws(problem.structure, prior, coefficients[None], scales, 0, hazards)
        state = replace(self._fit._state, settings=self._settings, draws=draws, statistics={})
        state = replace(state, reference=self._reference(problem.structure))
        return Fit(state, self._fit._population.cores, self._fit._population.n_rotated)
