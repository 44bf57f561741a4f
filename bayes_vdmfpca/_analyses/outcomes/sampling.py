"""Sampling the regression by NUTS, and judging the draws."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..._base.threads import one_blas_thread
from .posterior import Posterior

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "acceptance_rate": "mean_tree_accept",
}


@dataclass(frozen=True)
class Sampler:
    chains: int
    draws: int
    tune: int
    target_accept: float
    seed: int


@dataclass(frozen=True)
class Trace:
    """Each array starts with (chain, draw)."""

    coefficients: np.ndarray
    log_scale: np.ndarray
    statistics: dict[str, np.ndarray]


@one_blas_thread()
def sample(posterior: Posterior, sampler: Sampler) -> Trace:
    import nutpie
    import pyarrow as pa
    from nutpie.compiled_pyfunc import from_pyfunc

    (_, centre, curvature), count = posterior.peak, posterior.n_scales
    root, size = np.linalg.inv(np.linalg.cholesky(curvature)), count + len(posterior.walks.base_sd)

    def point_at(white: np.ndarray) -> np.ndarray:
        """The scales are correlated, so the sampler sees them whitened too."""
        return np.append(centre + white[:count] @ root, white[count:])

    def density(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior(point_at(white))
        return value, np.append(root @ gradient[:count], gradient[count:])

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda white: {"point": point_at(white)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    trace = nutpie.sample(
        model,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=1,  # the density holds Python's lock
        seed=sampler.seed,
        target_accept=sampler.target_accept,
        progress_bar=False,
        return_raw_trace=True,
    )
    draws, statistics = trace.get_arrow_trace()
    points = np.array([pa.array(one.column("point"))[sampler.tune :].flatten() for one in draws])
    points = points.reshape(sampler.chains, sampler.draws, size)
    named = {
        name: np.array([np.array(pa.array(one.column(own)))[sampler.tune :] for one in statistics])
        for name, own in _STATISTICS.items()
    }
    coefficients = np.apply_along_axis(posterior.coefficients, 2, points)
    return Trace(coefficients, points[..., : posterior.n_scales], named)


def mixing_table(quantities: dict[str, xr.DataArray]) -> pd.DataFrame:
    """R-hat and effective sample sizes, with a row for each entry of each quantity."""
    import arviz as az

    series = {
        kind: one.reset_coords(drop=True).stack(row=one.dims[2:])
        for kind, one in quantities.items()
    }
    rows = [
        (kind, f"{kind}[{', '.join(f'{x:.4g}' if isinstance(x, float) else x for x in label)}]")
        for kind, one in series.items()
        for label in one.indexes["row"]
    ]
    values = np.concatenate([one.to_numpy() for one in series.values()], axis=2)
    if len(values) == 1:  # R-hat needs two chains: take the two halves
        values = values[0, : values.shape[1] // 2 * 2].reshape(2, -1, len(rows))
    draws = xr.Dataset({"x": (("chain", "draw", "row"), values)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stuck chain gives NaN, which fails
        columns = {
            "r_hat": az.rhat(draws),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        }
    table = pd.DataFrame(rows, columns=["kind", "quantity"]).set_index("quantity")
    return table.assign(**{name: one["x"].to_numpy() for name, one in columns.items()})
