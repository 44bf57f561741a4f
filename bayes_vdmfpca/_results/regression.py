"""A regression of an outcome on the whole curves, and its results."""

import warnings
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes import validation
from .._analyses.outcomes.columns import Column, require_finished
from .._analyses.outcomes.logistic import area_under_curve
from .._analyses.outcomes.posterior import Posterior
from .._analyses.outcomes.sampling import Sampler, Trace, sample
from .._analyses.outcomes.surface import Subjects, Walks, event_probability
from .._analyses.outcomes.terms import Adjustment
from .._base.errors import ConvergenceWarning, DataError, ModelWarning
from .._base.labels import labelled, sample_axes
from .._base.settings import probability
from .._base.threads import one_blas_thread
from .._base.wording import listing, quoted
from .._components.diagnostics import mixing_table, unmixed
from .._components.population import covariate_table
from .._data.clusters import cluster_codes, cluster_column
from .._data.container import FunctionalData
from .._data.fittable import require_settled
from .._model.scaling import covariate_design, unlike_covariates
from .._model.splines import spline_basis
from .._subjects.newcomers import refusal, unaccepted
from .associations import curve_moments

F = TypeVar("F")  # `Fit`, which imports this module
_SURFACE_SPLINES, _BASELINE_SPLINES = 6, 8  # along T
_POSITIONS = (0.1, 0.5, 0.9)
_SEPARATING_AUC = 0.995
_FOLD_TUNE, _FOLD_DRAWS = 150, 200  # one chain: only a mean is wanted of it
_RETRY_ACCEPT = 0.99


class Regression(Generic[F]):
    """Posterior draws of a regression on the whole curves. `Fit.regress` returns one.

    The linear predictor is f(T) + γᵀz + (1/T) Σ_j ∫ β_j(t, T) x_j(t) dt. It is the log odds of a
    binary outcome, or the mean of a continuous one. A transformed variable's curve x_j is on the
    transformed scale.

    Attributes
    ----------
    fit : Fit
        The fit whose curves are the predictors.
    name : str
        The outcome's column.
    outcome : str
        Such as "death = 1", or the name of a continuous outcome.
    binary : bool
    terms : pandas.DataFrame
        What was adjusted for, as in `Fit.covariate_terms`.
    n_subjects, n_missing : int
        The subjects used, and those left out for lack of the outcome or of such a column.
    problems : tuple of str
        Sentences on why the draws cannot be trusted and what to try; empty if they can.
    """

    def __init__(
        self, fit: Any, data: FunctionalData, adjustment: Adjustment, sampler: Sampler, retry: bool
    ) -> None:
        self.fit: F = fit
        cohorts, outcome = fit._cohorts, adjustment.outcome
        self.outcome, self.binary = outcome.label, outcome.binary
        self.name, self._cohorts, self._population = outcome.name, cohorts, cohorts.population
        self._held_out: dict[bytes, np.ndarray] = {}  # predictions, by the subjects' folds
        self.terms, self._terms = covariate_table(adjustment.terms), adjustment.terms
        self.n_subjects = int(adjustment.complete.sum())
        self.n_missing = data.n_subjects - self.n_subjects
        self._data, self._sampler = data.select(subjects=adjustment.complete), sampler
        self._cluster = cluster_column(self._data, cohorts.state.settings.cluster)
        self._clusters = cluster_codes(self._data, cohorts.state.settings.cluster)
        sizes = (_SURFACE_SPLINES, _BASELINE_SPLINES) if cohorts.population.lengths.vary else (1, 1)
        self._bases = length, baseline = [spline_basis(size) for size in sizes]
        self._values = values = outcome.values[adjustment.complete]
        self._level = 0.0 if self.binary else float(values.mean())
        self._sd = 1.0 if self.binary else float(values.std())
        mean, covariance = curve_moments(cohorts, self._data)
        self._centre = mean.mean(axis=0)
        names, axes = cohorts.structure.names, cohorts.structure.axes
        position_sd = axes.position.walk_sd[: mean.shape[1] // len(names)]
        walks = Walks.of(names, position_sd, length, baseline, len(self._terms), self.binary)
        subjects = self._subjects(self._data, mean, covariance, adjustment.design)
        self._posterior = Posterior(subjects, (values - self._level) / self._sd, self.binary, walks)
        self._run()
        if self.problems and retry:
            accept = _RETRY_ACCEPT if self.n_divergences else sampler.target_accept
            self._sampler = replace(sampler, draws=3 * sampler.draws, target_accept=accept)
            self._run()
        if self.problems:
            warnings.warn(" ".join(self.problems), ConvergenceWarning, stacklevel=3)
        if separation := self._separation():
            self.problems += (separation,)
            warnings.warn(separation, ModelWarning, stacklevel=3)

    @property
    def converged(self) -> bool:
        """Whether every check passed: see `diagnostics` and `problems`."""
        return not self.problems

    @property
    def n_divergences(self) -> int:
        """The number of divergent transitions."""
        return int(self._trace.statistics["diverging"].sum())

    @property
    def sampler(self) -> dict[str, Any]:
        """The ``chains``, ``draws``, ``tune``, ``target_accept`` and ``seed`` that NUTS used."""
        return asdict(self._sampler)

    def coefficient_function(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """The surface β_j(t, T), per unit of each variable.

        Its mean over the positions is the effect of a curve that is one unit higher throughout.

        Parameters
        ----------
        domain_length : list of float, optional
            By default a few quantiles of the lengths seen.
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable, domain_length, position).
        """
        lengths, fractions = self._population.grid(domain_length, position)
        structure, basis = self._population.structure, self._bases[0]
        drawn = self._trace.coefficients[..., : len(self._centre) * basis.size]
        surfaces = drawn.reshape(*drawn.shape[:2], structure.n_variables, -1, basis.size)
        values = basis(structure.axes.scaled_length(lengths)) @ surfaces.mT
        values = values @ structure.axes.position(fractions)[:, : values.shape[-1]].T
        values *= np.array([self._sd / v.scaling.sd for v in structure.variables])[:, None, None]
        axes = {"variable": structure.names, "domain_length": lengths, "position": fractions}
        return self._label("coefficient", values, **axes)

    def adjustments(self) -> xr.DataArray:
        """The coefficients γ of the columns adjusted for: per unit, or against the first level.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, covariate).
        """
        drawn = self._trace.coefficients
        values = drawn[..., drawn.shape[-1] - len(self._terms) :] * self._sd
        values = values / np.array([term.sd for term in self._terms])
        return self._label("adjustment", values, covariate=self.terms.index)

    def predict(self, data: FunctionalData | None = None) -> xr.DataArray:
        """The expected outcome of finished stays, with each one's curves integrated out.

        Parameters
        ----------
        data : FunctionalData, optional
            New subjects, with the columns adjusted for. By default those of the regression.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, subject). For a binary outcome it is the probability of the event.
        """
        if data is None:
            data, subjects = self._data, self._posterior.subjects
        else:
            require_finished((data := self._cohorts.opened(data)).is_open, "A regression")
            require_settled(data, self.terms["column"].tolist())
            found = unaccepted(unlike_covariates(self._terms, data.subjects), data)
            if found and not self._cohorts.were_fitted(data):
                raise refusal(found)
            design = covariate_design(self._terms, data.subjects)[:, 1:]
            subjects = self._subjects(data, *curve_moments(self._cohorts, data), design)
        values = self._expected(self._trace, subjects)
        result = self._cohorts.label("expected_outcome", values, data)
        return result.assign_attrs(converged=int(self.converged))

    def cross_validate(
        self, folds: int = 5, *, by: Column | None = None, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """How well held-out outcomes are predicted, beside two plain regressions.

        The regression is sampled anew without each fold. The curves' model, which saw no outcome,
        is not. All three models have the length of stay and the columns adjusted for.

        Parameters
        ----------
        folds : int
        by : str or pandas.Series, optional
            A column whose groups are kept whole. By default the fit's `cluster`.
        ci_prob : float
            The level of the intervals, which come from resampling the held-out predictions.

        Returns
        -------
        pandas.DataFrame
            The rows are "whole curves", "mean and last value" of each variable, and "no readings".
            A binary outcome has ``auc`` with its ``_lower`` and ``_upper`` limit, and ``brier``. A
            continuous one has ``r_squared`` with its limits, and ``mean_squared_error``.
        """
        ci_prob, rng = probability("ci_prob", ci_prob), np.random.default_rng(self._sampler.seed)
        clusters = validation.clusters_of(self._data, self._cluster if by is None else by, folds)
        fold = validation.assign_folds(self._values, clusters, folds, rng)
        if any(np.ptp(self._values[fold != one]) == 0 for one in range(folds)):
            raise DataError("There are too few events to leave some out and still fit the others.")
        adjusted = self._posterior.subjects.fixed[:, self._bases[1].size :]
        known = np.column_stack([np.log(self._data.domain_length), adjusted])
        plain = {
            "mean and last value": np.hstack([known, validation.mean_and_last(self._data)]),
            "no readings": known,
        }
        predictions = {"whole curves": self._predict_held_out(fold)} | {
            name: validation.plain_predictions(columns, self._values, self.binary, fold)
            for name, columns in plain.items()
        }
        return validation.accuracy(self._values, predictions, self.binary, clusters, ci_prob, rng)

    def diagnostics(self) -> pd.DataFrame:
        """How well the chains mixed.

        Returns
        -------
        pandas.DataFrame
            ``kind``, ``r_hat``, ``ess_bulk`` and ``ess_tail``. The surface at nine points and the
            adjustments need R-hat ≤ 1.01 and ESS ≥ 400; the scales need R-hat ≤ 1.05.
        """
        return self._diagnostics.copy()

    @cached_property
    def idata(self) -> Any:
        """The regression as the installed ArviZ takes it, with each subject's log-likelihood."""
        from .idata import container, sample_stats

        trace, posterior = self._trace, self._posterior
        density = np.empty((*trace.log_scale.shape[:2], self.n_subjects))
        for place in np.ndindex(density.shape[:2]):
            mean, variance, _ = posterior.subjects.predictor(trace.coefficients[place])
            density[place] = posterior.likelihood(mean, variance, trace.log_scale[place])[0]
        ids, density = self._data.subject_ids, density - np.log(self._sd)
        reported = {name: one.reset_coords(drop=True) for name, one in self._monitored().items()}
        groups = {
            # ArviZ keeps the name "variable" for a dimension of its own.
            "posterior": xr.Dataset(reported).rename(variable="curve"),
            "sample_stats": sample_stats(trace.statistics),
            "log_likelihood": self._label("y", density, subject=ids).to_dataset(),
            "observed_data": labelled("y", self._values, subject=ids).to_dataset(),
        }
        return container(groups)

    def summary(self) -> str:
        """A few lines on the outcome, the subjects and whether the draws can be trusted.

        Returns
        -------
        str
        """
        sampler, left_out = self._sampler, f", and {self.n_missing:,} left out for missing values"
        events = f" ({self._values.sum():,.0f} events)" if self.binary else ""
        approximate = self._cohorts.state.about.method == "laplace"
        lines = {
            "Outcome": f"{self.outcome}{events}",
            "Subjects": f"{self.n_subjects:,}" + left_out * bool(self.n_missing),
            "Clusters": self._cluster and f"intervals allow for {quoted(self._cluster)}",
            "Curves": ", ".join(self._population.variables),
            "Adjusted": ", ".join([*["length"] * self._population.lengths.vary, *self.terms.index]),
            "Inference": f"NUTS, {sampler.chains} chains of {sampler.draws:,} draws, seed "
            f"{sampler.seed}" + "; the curves are approximate" * approximate,
            "Checks": "passed" if self.converged else "NOT PASSED. " + " ".join(self.problems),
        }
        return "\n".join(f"{name + ':':<13}{text}" for name, text in lines.items() if text)

    def __repr__(self) -> str:
        return f"<Regression>\n{self.summary()}"

    def _subjects(
        self, data: FunctionalData, mean: np.ndarray, covariance: np.ndarray, design: np.ndarray
    ) -> Subjects:
        scaled = self._population.structure.axes.scaled_length(data.domain_length)
        length, baseline = (basis(scaled) for basis in self._bases)
        # Reading the covariances is most of a gradient's cost, and single precision halves it.
        covariance = np.ascontiguousarray(covariance, dtype=np.float32)
        return Subjects(mean - self._centre, covariance, length, np.hstack([baseline, design]))

    def _run(self) -> None:
        self._trace = trace = sample(self._posterior, self._sampler)
        if self._clusters is not None:
            drawn = self._posterior.widened(trace.coefficients, trace.log_scale, self._clusters)
            self._trace = replace(trace, coefficients=drawn)
        self.problems: tuple[str, ...] = ()
        series = {}
        for kind, one in self._monitored().items():
            for place in np.ndindex(one.shape[2:]):
                labels = (one[dim].item(i) for dim, i in zip(one.dims[2:], place, strict=True))
                name = ", ".join(f"{x:.4g}" if isinstance(x, float) else x for x in labels)
                series[kind, f"{kind}[{name}]"] = one.to_numpy()[:, :, *place]
        self._diagnostics = table = mixing_table(series)
        if count := self.n_divergences:
            self.problems += (f"{count} transitions diverged. Try a higher target_accept.",)
        # The scales are judged as a fit's sampled parameters are, and its advice is left out.
        if found := unmixed(table.replace({"kind": {"scale": "sampled"}}))[:-1]:
            self.problems += (*found, "Try more draws.")

    def _predict_held_out(self, fold: np.ndarray) -> np.ndarray:
        if fold.tobytes() not in self._held_out:
            whole, predicted = self._posterior, np.empty(self.n_subjects)
            short = replace(self._sampler, chains=1, tune=_FOLD_TUNE, draws=_FOLD_DRAWS)
            for out in (fold == one for one in np.unique(fold)):
                rest = replace(whole, subjects=whole.subjects[~out], values=whole.values[~out])
                draws = self._expected(sample(rest, short), whole.subjects[out])
                predicted[out] = draws.mean(axis=(0, 1))
            self._held_out[fold.tobytes()] = predicted
        return self._held_out[fold.tobytes()]

    def _separation(self) -> str:
        mean = self._posterior.subjects.predictor(self._trace.coefficients.mean(axis=(0, 1)))[0]
        if not self.binary or area_under_curve(self._values, mean[None])[0] < _SEPARATING_AUC:
            return ""
        return (
            f"There is complete separation, or very nearly: {listing(self._population.variables)} "
            f"can tell who has {self.outcome}. The size of the coefficients then comes from the "
            "prior, not from the data. Check whether the outcome was defined by these readings."
        )

    def _monitored(self) -> dict[str, xr.DataArray]:
        names = list(self._posterior.walks.medians)
        scales = np.exp(self._trace.log_scale)
        scales[..., -1] *= self._sd  # a continuous outcome's residual SD, in its own units
        found = {
            "coefficient": self.coefficient_function(self._population.lengths.usual, _POSITIONS),
            "adjustment": self.adjustments(),
            "scale": self._label("scale", scales, walk=names),
        }
        return {name: one for name, one in found.items() if one.size}

    @one_blas_thread()
    def _expected(self, trace: Trace, subjects: Subjects) -> np.ndarray:
        values = np.empty((*trace.coefficients.shape[:2], len(subjects.mean)))
        for place in np.ndindex(values.shape[:2]):
            mean, variance, _ = subjects.predictor(trace.coefficients[place])
            values[place] = event_probability(mean, variance) if self.binary else mean
        return self._level + self._sd * values

    def _label(self, name: str, values: np.ndarray, **axes: Any) -> xr.DataArray:
        result = self._population.stamp(labelled(name, values, **sample_axes(values.shape), **axes))
        return result.assign_attrs(converged=int(self.converged))
