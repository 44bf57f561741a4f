"""The steps of a fit, from data to a checked `Fit`."""

import platform
import warnings
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from ._base.errors import ModelWarning
from ._base.parallel import Workers, working_with
from ._base.progress import hidden
from ._base.settings import Settings
from ._base.threads import one_blas_thread
from ._components import diagnostics
from ._components.draws import Draws
from ._components.eigen import Reference
from ._components.lengths import Lengths
from ._components.population import Population
from ._components.state import About, State
from ._components.steps import record_steps
from ._data.clusters import cluster_column
from ._data.container import FunctionalData
from ._inference.censored_stays import settle_futures
from ._inference.methods import Guide, laplace, nuts
from ._inference.runs import Plan, Run
from ._likelihood.fast.ahead import compiling_ahead
from ._model.limits import least_parameters, require_storable
from ._pilot.problem import Problem, prepare
from ._results.fit import Fit
from ._version import __version__

_HAZARD_STREAM = 21
_FEWEST_DRAWS, _FEWEST_PARAMETERS = 250, 100  # of a chain by default, and of any model
_CHECKED_DRAWS = 60  # of the guide
_PLAINLY = 1.5  # times the miss that a check allows


def run_fit(data: FunctionalData, settings: Settings, method: str, plan: Plan, seed: int) -> Fit:
    rng, n_draws = np.random.default_rng(seed), plan.chains * (plan.draws or _FEWEST_DRAWS)
    require_storable(n_draws, max(least_parameters(data.variables, settings), _FEWEST_PARAMETERS))
    with working_with(Workers(plan.cores, plan.client)), hidden(not plan.progressbar):
        with compiling_ahead(plan.cores > 1):
            problem = prepare(data, settings)
        require_storable(n_draws, problem.structure.n_parameters)
        problem = settle_futures(problem, plan.exact)
        guide = Guide.of(problem, plan.exact)
        examiner = _Examiner(data, settings, method, problem, seed)
        if method == "laplace":
            return Fit(examiner.state(laplace(guide, plan, rng)), plan.cores)
        misfit = _name_misfit(examiner, guide.draws((1, _CHECKED_DRAWS), rng))
        state = examiner.state(nuts(problem, guide, plan, rng, examiner.shortfall, misfit))
        return Fit(replace(state, checks=Fit(state, plan.cores).checks()), plan.cores)


def fit_of_trace(settings: Settings, graph: Any, trace: Any, widen: bool, seed: int) -> Fit:
    from ._inference.explicit import origin_of, read_hazards, read_trace

    origin = origin_of(graph)
    if origin.settings != settings:
        raise ValueError("graph was built by a model with other settings. Use that model.")
    with one_blas_thread():
        run = read_trace(graph, trace, widen)
        draws = Draws(origin.structure, run.prior, run.coefficients, run.log_scale, seed)
        draws = replace(draws, hazards=read_hazards(graph, trace, widen))
        state = _judged(_plain_state(origin.data, settings, "pymc", run, draws), run)
        return Fit(_with_steps(state, run.sizes))


@dataclass
class _Examiner:
    """Turns runs into states. It keeps the latest, since the last stage's verdict is the fit's."""

    data: FunctionalData
    settings: Settings
    method: str
    problem: Problem
    seed: int
    _latest: State | None = None

    def unjudged(self, run: Run) -> State:
        draws = Draws(self.problem.structure, run.prior, run.coefficients, run.log_scale, self.seed)
        if stays := self.problem.stays:
            rng = np.random.default_rng([self.seed, _HAZARD_STREAM])
            draws = replace(draws, hazards=stays.hazards.draw(draws.size, rng))
        return _plain_state(self.data, self.settings, self.method, run, draws)

    def shortfall(self, run: Run) -> float:
        self._latest = None  # it holds all its draws
        self._latest = _judged(self.unjudged(run), run)
        return diagnostics.shortfall(self._latest.diagnostics)

    def state(self, last: Run) -> State:
        state = self._latest or _judged(self.unjudged(last), last)
        return _with_steps(state, self.problem.sizes | last.sizes)


def _name_misfit(examiner: _Examiner, guide: Run) -> bool:
    """Warn of what the guide plainly fails to describe, and say if it lacks a transform."""
    checks = Fit(examiner.unjudged(guide)).checks()
    plain = (checks["observed"] - checks["expected"]).abs() > _PLAINLY * checks["allowed"]
    if not plain.any():
        return False
    advice = " ".join(checks.loc[plain, "advice"])
    message = f"The model does not describe the readings well. Sampling goes on. {advice}"
    warnings.warn(message, ModelWarning, stacklevel=4)
    settings, skewed = examiner.settings, checks.loc[plain & checks["check"].eq("skew"), "variable"]
    return not skewed.isin([*settings.transforms, *settings.bounds]).all()


def _plain_state(
    data: FunctionalData, settings: Settings, method: str, run: Run, draws: Draws
) -> State:
    versions = {"bayes-vdmfpca": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("pymc", "nutpie", "arviz", "numpy")}
    n_with_variable = np.count_nonzero(data._readings.counts, axis=0).tolist()
    about = About(
        method, run.tune, run.target_accept, data.n_subjects, data.n_readings, data.time_unit,
        dict(data.units), versions, dict(zip(data.variables, n_with_variable, strict=True)),
    )  # fmt: skip
    endings = draws.structure.endings
    finished = data.domain_length[endings.codes(data) >= 0 if endings else slice(None)]
    return State(
        settings, about, draws, run.statistics, Reference.of(draws), Lengths.of(finished),
        pd.DataFrame(), (), data.exclusions, data,
    )  # fmt: skip


def _judged(state: State, run: Run) -> State:
    monitored = diagnostics.monitored(Population(state))
    if state.about.method == "laplace":
        table = diagnostics.laplace_table(monitored, run)
        problems = diagnostics.poor_approximation(table)
    else:
        table = diagnostics.nuts_table(monitored, state.draws)
        problems = diagnostics.diverged(run) + diagnostics.unmixed(table)
    problems += diagnostics.shared_scores(state.draws, state.about.n_subjects)
    return replace(state, diagnostics=table, problems=tuple(problems))


def _with_steps(state: State, sizes: dict[str, float]) -> State:
    assert state.data is not None
    n_readings = state.data._readings.counts.sum(axis=0)
    cluster = cluster_column(state.data, state.settings.cluster)
    return replace(state, steps=record_steps(sizes, state.draws.structure, n_readings, cluster))
