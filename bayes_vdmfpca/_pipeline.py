"""The steps of a fit, from data to a checked `Fit`."""

import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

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
from ._data.container import FunctionalData
from ._inference import methods
from ._inference.censored_stays import settle_futures
from ._inference.runs import Plan, Run
from ._likelihood.fast.ahead import compiling_ahead
from ._pilot.problem import prepare
from ._results.fit import Fit
from ._version import __version__

_HAZARD_STREAM = 21


def run_fit(data: FunctionalData, settings: Settings, method: str, plan: Plan, seed: int) -> Fit:
    rng = np.random.default_rng(seed)
    states: list[State] = []

    def examine(run: Run) -> State:
        """The state of the latest run. Only one is kept, since each holds all its draws."""
        if not states or states[0].draws.coefficients is not run.coefficients:
            states.clear()
            draws = Draws(problem.structure, run.prior, run.coefficients, run.log_scale, seed)
            if problem.stays:
                own = np.random.default_rng([seed, _HAZARD_STREAM])
                draws = replace(draws, hazards=problem.stays.hazards.draw(draws.size, own))
            states.append(_examined(data, settings, method, run, draws))
        return states[0]

    def judge(run: Run) -> float:
        return diagnostics.shortfall(examine(run).diagnostics)

    with working_with(Workers(plan.cores, plan.client)), hidden(not plan.progressbar):
        with compiling_ahead(plan.cores > 1):
            problem = prepare(data, settings)
        problem = settle_futures(problem)
        if method == "laplace":
            run = methods.laplace(problem, plan, rng)
        else:
            run = methods.nuts(problem, plan, rng, judge)
        return Fit(examine(run), plan.cores)


def fit_of_trace(settings: Settings, graph: Any, trace: Any, widen: bool, seed: int) -> Fit:
    from ._inference.explicit import origin_of, read_hazards, read_trace

    origin = origin_of(graph)
    if origin.settings != settings:
        raise ValueError("graph was built by a model with other settings. Use that model.")
    with one_blas_thread():
        run = read_trace(graph, trace, widen)
        draws = Draws(origin.structure, run.prior, run.coefficients, run.log_scale, seed)
        draws = replace(draws, hazards=read_hazards(graph, trace))
        return Fit(_examined(origin.data, settings, "pymc", run, draws))


def _examined(
    data: FunctionalData, settings: Settings, method: str, run: Run, draws: Draws
) -> State:
    versions = {"bayes-vdmfpca": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("pymc", "nutpie", "arviz", "numpy")}
    about = About(
        method, run.tune, run.target_accept, data.n_subjects, data.n_readings, data.time_unit,
        dict(data.units), versions,
        dict(zip(data.variables, np.count_nonzero(data._readings.counts, 0).tolist(), strict=True)),
    )  # fmt: skip
    endings = draws.structure.endings
    finished = data.domain_length[endings.codes(data) >= 0 if endings else slice(None)]
    state = State(
        settings, about, draws, run.statistics, Reference.of(draws), Lengths.of(finished),
        pd.DataFrame(), (), data.exclusions, data,
    )  # fmt: skip
    monitored = diagnostics.monitored(Population(state))
    if method == "laplace":
        table = diagnostics.laplace_table(monitored, run)
        problems = diagnostics.poor_approximation(table)
    else:
        table = diagnostics.nuts_table(monitored, draws)
        problems = diagnostics.diverged(run) + diagnostics.unmixed(table)
    return replace(state, diagnostics=table, problems=tuple(problems))
