"""The model class: settings in, a fit out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import ConvergenceWarning
from ._base.machine import available_cores
from ._base.settings import Level, Settings, probability, whole_number
from ._data.clusters import check_clusters
from ._data.container import FunctionalData, require_data
from ._data.entry import check_entry
from ._data.fittable import check_fittable, require_quantities

if TYPE_CHECKING:
    import xarray as xr

    from ._results.fit import Fit


class VDMFPCA:
    """Bayesian variable-domain multivariate functional PCA.

    Parameters
    ----------
    n_components : int, optional
        How many components results show. By default, enough to hold 90% of the curves' variance,
        but at least 3 and at most 10.
        It does not limit the model's rank.
    weights : {"variance", "none"} or mapping
        Each variable's weight in the inner product. "variance" divides by its average curve
        variance, so that results do not depend on units. "none" gives every variable 1.
    covariates : list of str
        Numeric or categorical columns of the subjects table that shift the mean.
    ending : str, optional
        The column of the subjects table that says how each stay ended. Each kind of ending gets a
        hazard, with the covariates, and a mean of its own. `Fit.risk` then gives their chances.
    censored : level or list of levels, optional
        The levels of `ending` for a window that closed before the stay did. With no `ending`, the
        name of a column that is true for those windows; the one kind of ending is then "end".
    entry : str, optional
        The column of the subjects table that gives the time, from the window's start, at which
        each subject came under observation. It is at risk of an ending only from then.
    cluster : str or False, optional
        The column of the subjects table whose groups, such as hospitals, are not independent
        inside. Every band and interval then allows for them, and folds keep them whole. By
        default it is the patient, where the data name one who has several stays. False takes all
        subjects as independent.
    transforms : mapping, optional
        By variable, ``"log"`` or ``("logit", lower, upper)``. Means and curves come back in the
        original units; components and covariate effects stay on the transformed scale.
    bounds : mapping, optional
        By variable, the ``(lower, upper)`` that it cannot pass, with None for an open side. A
        reading on a bound is taken as the cut-off value of a curve that went beyond it. Means,
        curves and predictions stay inside; components describe the curves before the cut.
    rank : int or mapping, optional
        The number of columns of each variable's Cholesky factor. By default a pilot fit chooses.
    n_basis, n_length_basis : int, optional
        The number of splines along the window, and along T. By default a pilot fit chooses.
    short_range : bool
        Allow Ornstein-Uhlenbeck terms in real time, joint between variables. They are kept only
        where the data support them.
    record_noise : bool
        Allow each record its own noise level, shrunk toward the common one.
    outliers : bool
        Set single wild readings aside, but not sustained excursions. `Fit.outliers` lists them.
    covariance_varies : bool
        False keeps the covariance over positions the same at every T, for `compare`.
        A short-range term runs in real time, so its part of the components still varies.
    priors : mapping, optional
        Positive numbers that replace the defaults ``noise=0.3``, ``mean=0.3``, ``shape=0.3``,
        ``length=0.3``, ``coupling=0.3``, ``covariate=0.1`` and ``spread=1``. All but the last
        scale the prior medians of the noise and of the smoothing scales, in units of a
        variable's SD: larger means rougher. ``spread`` scales how far those may stray.
    """

    def __init__(
        self,
        n_components: int | None = None,
        weights: str | Mapping[str, float] = "variance",
        *,
        covariates: Sequence[str] = (),
        ending: str | None = None,
        censored: Level | Sequence[Level] | None = None,
        entry: str | None = None,
        cluster: str | bool | None = None,
        transforms: Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        rank: int | Mapping[str, int] | None = None,
        n_basis: int | None = None,
        n_length_basis: int | None = None,
        short_range: bool = True,
        record_noise: bool = True,
        outliers: bool = True,
        covariance_varies: bool = True,
        priors: Mapping[str, float] | None = None,
    ) -> None:
        self._settings = Settings.checked(
            n_components=n_components,
            weights=weights,
            covariates=covariates,
            ending=ending,
            censored=censored,
            entry=entry,
            cluster=cluster,
            transforms=transforms,
            bounds=bounds,
            rank=rank,
            n_basis=n_basis,
            n_length_basis=n_length_basis,
            short_range=short_range,
            record_noise=record_noise,
            outliers=outliers,
            covariance_varies=covariance_varies,
            priors=priors,
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, with defaults filled in. ``VDMFPCA(**settings)`` is the same model."""
        return asdict(self._settings)

    def __repr__(self) -> str:
        defaults = VDMFPCA().settings
        changed = (f"{k}={v!r}" for k, v in self.settings.items() if v != defaults[k])
        return f"VDMFPCA({', '.join(changed)})"

    def check(self, data: FunctionalData) -> None:
        """Raise `DataError` if this model cannot be fitted to `data`. Nothing is compiled.

        Parameters
        ----------
        data : FunctionalData
        """
        from ._model.endings import find_endings
        from ._model.limits import least_parameters
        from ._model.scaling import code_covariates, fit_scalings
        from ._pilot.degenerate import refuse_degenerate

        require_data(data)
        check_fittable(data, [*self._settings.columns, str(self._settings.cluster)])
        require_quantities(data, self._settings.covariates)
        check_clusters(data, self._settings.cluster, self._settings.covariates)
        refuse_degenerate(data)
        self._settings.check_variables(data.variables)
        least_parameters(data.variables, self._settings)
        fit_scalings(data, self._settings.transforms, self._settings.bounds)
        code_covariates(data.subjects, self._settings.covariates)
        if find_endings(data, self._settings):
            check_entry(data, self._settings.entry)

    def build(self, data: FunctionalData, explicit: bool = False) -> Any:
        """Return the model of `data` as a `pymc.Model`.

        Parameters
        ----------
        data : FunctionalData
        explicit : bool
            False gives the graph that ``fit(exact=True)`` samples, whatever its seed. Its
            free variables are
            ``log_scale`` and ``coefficients``, and its likelihood is the compiled potential
            ``readings``. True gives the same model in ordinary distributions and operations, to
            read, draw from and extend. It samples far more slowly.

        Returns
        -------
        pymc.Model
            The explicit graph has these variables, among others. Only ``noise_sd`` and
            ``readings`` are in the user's units, after any transform. The rest are standardised.

            - ``smoothing_scale`` (scale), and the random walks' steps, such as ``mean_steps``.
            - ``mean_coefficients`` (outcome, covariate, position_spline, length_spline).
            - ``covariance_cholesky`` (domain_length, position_spline, column).
            - ``score_cholesky`` (domain_length, column, other_column).
            - ``noise_sd`` (outcome).
            - ``readings`` (reading), which is observed. Its labels are rows of
              ``data.to_frame()``. Wild readings are left out.
            - With endings: ``ending_coefficients`` (outcome, ending, end_spline),
              ``hazard_coefficients`` (ending, hazard_term), and the potential ``endings``. Each
              censored subject is in the graph with one drawn future.

        Examples
        --------
        >>> data = vd.simulate.sparse(30, random_seed=1).data
        >>> graph = vd.VDMFPCA().build(data, explicit=True)
        >>> graph.observed_RVs
        [readings]
        """
        self.check(data)

        from ._base.parallel import Workers, working_with
        from ._inference.censored_stays import settle_futures
        from ._inference.explicit import explicit_graph
        from ._inference.methods import Guide
        from ._inference.nuts.graph import build_model
        from ._pilot.problem import prepare

        with working_with(Workers(available_cores())):
            problem = settle_futures(prepare(data, self._settings), exact=True)
            if explicit:
                return explicit_graph(data, self._settings, problem)
            return build_model(Guide.of(problem, exact=True).target)

    def prior_curves(
        self,
        data: FunctionalData,
        domain_length: ArrayLike | None = None,
        position: ArrayLike | None = None,
        *,
        draws: int = 500,
        random_seed: int | np.random.Generator | None = 0,
    ) -> "xr.DataArray":
        """Subjects' true curves drawn from the prior, in the user's units. Nothing is sampled.

        The prior is in units of each variable's SD, and the pilot chooses its sizes, so it needs
        the data. Each draw is one subject, with average covariates, of its own population.

        Parameters
        ----------
        data : FunctionalData
        domain_length : list of float, optional
            Within the range of the data. By default a few quantiles of the lengths.
        position : list of float, optional
            Fractions of the window. By default an even grid.
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, variable, domain_length, position).
        """
        from ._results.prior import prior_curves

        self.check(data)
        count, seed = whole_number("draws", draws), _as_seed(random_seed)
        return prior_curves(data, self._settings, domain_length, position, count, seed)

    def from_trace(
        self, graph: Any, trace: Any, *, widen: bool = True, random_seed: int = 0
    ) -> "Fit":
        """Turn draws of the explicit graph into a `Fit`.

        Parameters
        ----------
        graph : pymc.Model
            From ``build(data, explicit=True)``. You may have added variables, observations and
            potentials to it, changed its data with `pymc.set_data`, or replaced variables with
            `pymc.do`.
        trace : xarray.DataTree or arviz.InferenceData
            Draws of that graph, by any sampler. Its ``posterior`` must hold the free variables.
        widen : bool
            Widen the draws for heavy-tailed subjects, as `fit` does. False keeps them as they are.
        random_seed : int
            For the draws of scores and curves.

        Returns
        -------
        Fit
            Its ``method`` is "pymc", and it is checked for convergence as any other. It does not
            know the graph's prior, so its ``idata`` has no groups about the prior.

        Warns
        -----
        ConvergenceWarning
            If the draws cannot be trusted.
        """
        from ._pipeline import fit_of_trace

        seed = _as_seed(random_seed)
        return _with_warning(fit_of_trace(self._settings, graph, trace, bool(widen), seed))

    def fit(
        self,
        data: FunctionalData,
        method: str = "nuts",
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
        client: Any = None,
        exact: bool = False,
    ) -> "Fit":
        """Fit the model.

        Parameters
        ----------
        data : FunctionalData
        method : {"nuts", "laplace"}
            "laplace" is a quick Gaussian approximation of the same model.
        draws : int, optional
            Draws a chain. By default 500 on short paths, and more if they nearly converge. If they
            are far from it, they are counted as warm-up, and the chains go on with longer paths.
            Draws that you ask for all take NUTS's own paths. Laplace takes 250.
        tune : int, optional
            Warm-up iterations a chain. The default is 100.
        chains : int
        cores : int, optional
            By default, all that the process may use.
        target_accept : float, optional
            By default 0.8. After a divergence the draws so far become warm-up, and the chains go on
            with 0.95, then 0.99.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same fit, whatever `cores` and `client` are.
        progressbar : bool
        client : dask.distributed.Client, optional
            Run the chains on its workers. They also keep a large cohort's matrices, and make every
            pass over its subjects.
        exact : bool
            Use no shortcut in the likelihood. By default a large cohort's subjects are pooled, as
            long as that moves the posterior little: `Fit.steps` says how little.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If the draws cannot be trusted. It names the quantity, and says what to try.
        ModelWarning
            If a rank or basis is too small for the data or, before NUTS starts, if the model fails
            a check of `Fit.checks`.

        Examples
        --------
        >>> data = vd.simulate.sign_changing(60, random_seed=1).data
        >>> quick = vd.VDMFPCA(n_components=2).fit(data, "laplace", random_seed=1)
        >>> quick.eigenvalues([30, 80]).dims
        ('chain', 'draw', 'component', 'domain_length')
        """
        if method not in ("nuts", "laplace"):
            raise ValueError(f"method must be 'nuts' or 'laplace', not {method!r}.")
        sampler = (
            None if draws is None else whole_number("draws", draws, 4),
            None if tune is None else whole_number("tune", tune, 1),
            whole_number("chains", chains, 1),
            available_cores() if cores is None else whole_number("cores", cores, 1),
            None if target_accept is None else probability("target_accept", target_accept),
        )
        seed = _as_seed(random_seed)
        self.check(data)
        from ._inference.runs import Plan
        from ._pipeline import run_fit

        plan = Plan(*sampler, progressbar, client, bool(exact))
        return _with_warning(run_fit(data, self._settings, method, plan, seed))


def _with_warning(fit: "Fit") -> "Fit":
    if not fit.converged:
        warnings.warn(" ".join(fit.problems), ConvergenceWarning, stacklevel=3)
    return fit


def _as_seed(random_seed: int | np.random.Generator | None) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)
