"""The result of fitting."""

import html
import os
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._data.container import FunctionalData
from .._files import storage
from .._labels import as_positions, labelled_curves, variable_position
from .._settings import probability, whole_number
from . import jobs, summaries
from .bands import bands
from .individuals import Individuals
from .univariate import Univariate

_TABLE_DRAWS, _LARGE_COHORT = 400, 5_000  # a larger cohort gets half as many draws


class Fit(Individuals):
    """Posterior draws of a fitted model. `VDMFPCA.fit` and `load` return one.

    Unless it says otherwise, a method returns an `xarray.DataArray` of draws in the user's units,
    with ``chain`` and ``draw`` first, and the same call gives the same draws. `domain_length` is
    a list of lengths, by default a few quantiles of those seen. `position` is a list of fractions
    of the window, by default an even grid. `data` takes new subjects, with no refit.
    """

    @property
    def data(self) -> FunctionalData | None:
        """The training data, or None if the fit was saved without them."""
        return self._state.data

    @property
    def exclusions(self) -> pd.DataFrame:
        """What was left out of the training data, and why."""
        return self._state.exclusions.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that `VDMFPCA` was given."""
        return asdict(self._state.settings)

    @property
    def random_seed(self) -> int:
        """The seed that repeats this fit."""
        return self._draws.seed

    @property
    def problems(self) -> tuple[str, ...]:
        """Sentences on why the draws cannot be trusted and what to try; empty if they can."""
        return self._state.problems

    @property
    def converged(self) -> bool:
        """Whether every check passed: see `diagnostics`."""
        return not self.problems

    @property
    def n_divergences(self) -> int:
        """The number of divergent transitions."""
        return int(np.sum(self._state.statistics.get("diverging", 0)))

    @cached_property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it. It is computed on first use."""
        from .idata import build_idata

        return build_idata(self)

    def diagnostics(self) -> pd.DataFrame:
        """``r_hat``, ``ess_bulk`` and ``ess_tail`` of each monitored quantity.

        Those are the noise, and the mean and first three eigenvalues at a short, the median and
        a long T. They need R-hat ≤ 1.01 and bulk ESS ≥ 400. Rows of ``kind`` "sampled" are the
        worst of all sampled parameters, which need R-hat ≤ 1.05. A Laplace fit has no R-hat. It
        has a ``stiffness`` for each block of parameters, which must be between 0.5 and 2.
        """
        return self._state.diagnostics.copy()

    def univariate(self, name: str, n_components: int | None = None) -> Univariate:
        """One variable's own components: by default all of them, as in `score_covariance`."""
        size = self._structure.n_basis
        count = (
            size if n_components is None else whole_number("n_components", n_components, 1, size)
        )
        return Univariate(self, variable_position(name, self.variables), count)

    def thin(self, n_draws: int) -> "Fit":
        """A fit with about `n_draws` evenly spaced draws in all, whose results come faster.

        Its components, signs and diagnostics are those of the whole fit.
        """
        n_draws = whole_number("n_draws", n_draws, 1)
        kept = self._draws.kept_by_thinning(n_draws)
        statistics = {name: values[:, kept] for name, values in self._state.statistics.items()}
        state = replace(self._state, draws=self._draws.thin(n_draws), statistics=statistics)
        return Fit(state, self._cores)

    def score_table(
        self, ci_prob: float = 0.95, data: FunctionalData | None = None
    ) -> pd.DataFrame:
        """Raw and standardised scores with intervals, a row for each subject and component.

        It uses 400 evenly spaced draws, or 200 for more than 5,000 subjects.
        """
        ci_prob = probability("ci_prob", ci_prob)
        raw, standardized = self._table_scores if data is None else self._thin_scores(data)
        table = bands(raw, ci_prob).to_dataframe().reset_index()
        scaled = bands(standardized, ci_prob).to_dataframe()
        return table[["subject", "domain_length", "component", "mean", "lower", "upper"]].assign(
            standardized=scaled["mean"].to_numpy(),
            standardized_lower=scaled["lower"].to_numpy(),
            standardized_upper=scaled["upper"].to_numpy(),
            ci_prob=ci_prob,
            separated=table["separated"],
            inference=raw.attrs["inference"],
        )

    def curve_bands(
        self,
        data: FunctionalData | None = None,
        position: ArrayLike | None = None,
        ci_prob: float = 0.95,
        simultaneous: bool = False,
        *,
        client: Any = None,
    ) -> xr.Dataset:
        """``bands(fit.reconstruct(...))``, a few subjects at a time, for a cohort of any size."""
        ci_prob, fractions = probability("ci_prob", ci_prob), as_positions(position)
        data, cohort = self._cohort(data)
        job = partial(
            jobs.curve_bands, position=fractions, ci_prob=ci_prob, joint=bool(simultaneous)
        )
        values = self._runner(client).by_subject(job, cohort, len(self.variables) * len(fractions))
        parts = (
            self._stamp(
                labelled_curves(part, data.subject_ids, self.variables, fractions, cohort.length)
            )
            for part in values
        )
        band = xr.Dataset(dict(zip(("mean", "lower", "upper"), parts, strict=True)))
        joint = "position" if simultaneous else ""
        return band.assign_attrs(band["mean"].attrs, ci_prob=ci_prob, simultaneous=joint)

    def outliers(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """The wild readings that were set aside, with their studentised residuals."""
        return summaries.wild_readings(self._structure, *self._cohort(data))

    def noise_levels(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """Each record's noise SD as a multiple of the common one: a row a subject."""
        return summaries.noise_levels(self._structure, *self._cohort(data))

    def pilot(self) -> pd.DataFrame:
        """What the pilot fit chose and the posterior holds fixed: a row a variable."""
        return summaries.pilot_table(self._structure)

    def summary(self) -> str:
        """A few lines on the data, the model and whether the fit can be trusted."""
        return "\n".join(
            f"{name + ':':<13}{text}" for name, text in summaries.describe(self).items()
        )

    def save(self, path: str | os.PathLike[str], population_only: bool = False) -> None:
        """Write one netCDF file, atomically.

        With `population_only` it holds no ids, readings or other values of single subjects, and
        can still score new ones.
        """
        storage.write(replace(self._state, data=None) if population_only else self._state, path)

    def __repr__(self) -> str:
        return f"<Fit>\n{self.summary()}"

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in summaries.describe(self).items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    @cached_property
    def _table_scores(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The training subjects' raw and standardised scores, kept for tables and reports."""
        return self._thin_scores(self._cohort(None)[0])

    def _thin_scores(self, data: FunctionalData) -> tuple[xr.DataArray, xr.DataArray]:
        thin = self.thin(_TABLE_DRAWS // (2 if data.n_subjects > _LARGE_COHORT else 1))
        return thin._scores(self._components, data)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. A damaged, foreign or newer file raises `DataError`."""
    return Fit(storage.read(path))
