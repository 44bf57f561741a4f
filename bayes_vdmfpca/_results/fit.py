"""The result of fitting."""

import html
import os
import warnings
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import Column
from .._analyses.outcomes.sampling import Sampler
from .._analyses.outcomes.terms import Adjustment, Columns, Outcome
from .._base.atomic import atomic_path
from .._base.errors import DataError, DataWarning
from .._base.labels import as_positions, labelled_curves, variable_position
from .._base.settings import probability, whole_number
from .._base.wording import counted, quoted
from .._data.container import FunctionalData
from .._files import storage
from .._subjects import finished_stays
from . import summaries
from .checks.table import run_checks
from .regression import Regression
from .score_tables import ScoreTables
from .univariate import Univariate

_REGRESSION_DRAWS, _REGRESSION_TUNE, _REGRESSION_ACCEPT = 500, 300, 0.9
_ROTATED = "n_rotated"  # an attribute of a saved fit's root


class Fit(ScoreTables):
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
    def n_subjects(self) -> int:
        """How many subjects were fitted."""
        return self._state.about.n_subjects

    @property
    def n_readings(self) -> int:
        """How many readings were fitted."""
        return self._state.about.n_readings

    @property
    def time_unit(self) -> str:
        """The unit of time, or an empty string."""
        return self._state.about.time_unit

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
        """The fit as the installed ArviZ takes it. It is computed on first use, unrotated."""
        from .idata import build_idata

        return build_idata(Fit(self._state, self._cores) if self.rotated else self)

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

    def checks(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """The model against the readings. A fit can converge and still fail these.

        Up to 300 subjects are compared with cohorts simulated on their schedules, and a quarter of
        each window is hidden and predicted. A check fails if it misses by enough to matter, and
        by more than chance would.

        Parameters
        ----------
        data : FunctionalData, optional
            Other subjects, in place of the fitted ones.

        Returns
        -------
        pandas.DataFrame
            A row for each ``check`` and ``variable``, with its ``observed`` and ``expected``
            value, the difference that is ``allowed``, whether it ``passed``, and ``advice`` if not.

        Examples
        --------
        >>> fit.checks().query("not passed")["advice"].tolist()
        []
        """
        if data is None:
            return self._own_checks.copy()
        return run_checks(self._draws, self._cohort(data)[1], self._state.settings)

    @cached_property
    def _own_checks(self) -> pd.DataFrame:
        return run_checks(self._draws, self._cohort(None)[1], self._state.settings)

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
        size = self._structure.n_basis
        count = (
            size if n_components is None else whole_number("n_components", n_components, 1, size)
        )
        return Univariate(self, variable_position(name, self.variables), count)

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
        most = len(self.variables) * self._structure.n_basis
        count = whole_number("n_components", count, 1, most)
        return Fit(self._state, self._cores, count, self._whole)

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
            A column of the subjects table, or a Series indexed by id. A number with more than two
            values is continuous.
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
            If the outcome is absent or constant, is a covariate of the fit, or is completely
            separated by the columns adjusted for.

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
        sampler = Sampler(
            whole_number("chains", chains, 1),
            whole_number("draws", _REGRESSION_DRAWS if draws is None else draws, 8),
            whole_number("tune", tune, 10),
            probability("target_accept", accept),
            self.random_seed
            if random_seed is None
            else whole_number("random_seed", random_seed, 0),
        )
        data = self._subjects(data)
        coded = Outcome.of(data, outcome, event)
        if coded.name in self._state.settings.covariates:
            raise DataError(
                f"The outcome {quoted(coded.name)} is a covariate of this fit, so the curves were "
                "estimated from it and would seem to predict it. Fit them without it."
            )
        if self.explains(outcome, data):
            raise DataError(
                f"The outcome {quoted(coded.name)} follows from this fit's ending, so the curves "
                "were estimated from it and would seem to predict it. Use `risk` and "
                "`report.backtest`, or fit the curves with no ending=."
            )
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
        return Regression(self, data, coded, adjustment, sampler, retry)

    def curve_bands(
        self,
        data: FunctionalData | None = None,
        position: ArrayLike | None = None,
        ci_prob: float = 0.95,
        simultaneous: bool = False,
        *,
        client: Any = None,
    ) -> xr.Dataset:
        """``bands(fit.reconstruct(...))``, a few subjects at a time, for a cohort of any size.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        ci_prob : float
            The level of the intervals.
        simultaneous : bool
            Give bands that hold each whole curve, in place of each point.
        client : dask.distributed.Client, optional
            Compute on its workers.

        Returns
        -------
        xarray.Dataset
            ``mean``, ``lower`` and ``upper``, over (subject, variable, position).
        """
        ci_prob, fractions = probability("ci_prob", ci_prob), as_positions(position)
        data, cohort = self._cohort(data)
        job = partial(
            finished_stays.curve_bands,
            position=fractions,
            ci_prob=ci_prob,
            joint=bool(simultaneous),
        )
        values = self._runner(client).by_subject(job, cohort, len(self.variables) * len(fractions))
        parts = (
            self._stamp(
                labelled_curves(part, data.subject_ids, self.variables, fractions, cohort.window)
            )
            for part in values
        )
        band = xr.Dataset(dict(zip(("mean", "lower", "upper"), parts, strict=True)))
        joint = "position" if simultaneous else ""
        return band.assign_attrs(band["mean"].attrs, ci_prob=ci_prob, simultaneous=joint)

    def outliers(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """The wild readings that were set aside, with their studentised residuals.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        pandas.DataFrame
            A row for each: ``subject``, ``variable``, ``time``, ``value`` and ``residual``.
        """
        return summaries.wild_readings(self._structure, *self._cohort(data, everyone=True))

    def noise_levels(self, data: FunctionalData | None = None) -> pd.DataFrame:
        """Each record's noise SD as a multiple of the common one: a row a subject.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects. The default is the training cohort.

        Returns
        -------
        pandas.DataFrame
            Indexed by subject, with a column for each variable.
        """
        return summaries.noise_levels(self._structure, *self._cohort(data, everyone=True))

    def pilot(self) -> pd.DataFrame:
        """What the pilot fit chose and the posterior holds fixed: a row a variable.

        Returns
        -------
        pandas.DataFrame
            Its transform, rank, numbers of splines, short-range terms and rules for noise.
        """
        return summaries.pilot_table(self._structure)

    def summary(self) -> str:
        """A few lines on the data, the model and whether the fit can be trusted.

        Returns
        -------
        str
        """
        return "\n".join(f"{name + ':':<13}{text}" for name, text in self._description().items())

    def save(self, path: str | os.PathLike[str], population_only: bool = False) -> None:
        """Write one netCDF file, atomically.

        With `population_only` it holds no ids, readings or other values of single subjects, and
        can still score new ones.

        Parameters
        ----------
        path : path
            An existing file is replaced.
        population_only : bool
            Keep only the fields that the manual's page on saved fits lists. A `DataWarning` names
            anything that may still point to a subject, such as a rare level of a covariate.

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> vd.load("fit.nc").variables == fit.variables
        True
        """
        state = (
            replace(self._state, data=None, trust=self.trust) if population_only else self._state
        )
        if not self.rotated:
            storage.write(state, path)
            return
        with atomic_path(path) as scratch:
            storage.write(state, scratch)
            with h5netcdf.File(scratch, "a") as file:
                file.attrs[_ROTATED] = self._n_rotated

    def __repr__(self) -> str:
        return f"<Fit>\n{self.summary()}"

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in self._description().items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def _description(self) -> dict[str, str]:
        lines = summaries.describe(self, None if self.data is None else self._own_checks)
        lines["Components"] += ", rotated by varimax" * self.rotated
        return lines


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. A damaged, foreign or newer file raises `DataError`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit
    """
    state = storage.read(path)
    with h5netcdf.File(path, "r") as file:
        return Fit(state, n_rotated=int(file.attrs.get(_ROTATED, 0)))
