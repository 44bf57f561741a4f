"""Credible bands from posterior draws."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from .._base.settings import probability

_SAMPLE = ["chain", "draw"]


def bands(
    draws: xr.DataArray, ci_prob: float = 0.95, simultaneous: bool | str | Sequence[str] = False
) -> xr.Dataset:
    """The posterior mean and an equal-tailed credible band.

    Parameters
    ----------
    draws : xarray.DataArray
        Any result with the dimensions ``chain`` and ``draw``. A lazy result stays lazy.
    ci_prob : float
        The probability that the band holds.
    simultaneous : bool, str or list of str
        False gives a band for each point on its own. True gives one that holds each whole curve
        at once: along ``position``, or without it along ``point``, ``domain_length`` or ``time``.
        Name dimensions to cover them together, as in ``["domain_length", "position"]`` for a
        surface. Where no draw is below 0, or above 1, neither is the band.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``lower`` and ``upper``, with the level in its ``ci_prob`` attribute.

    Examples
    --------
    >>> band = vd.bands(fit.mean_function(200), ci_prob=0.9, simultaneous=True)
    >>> list(band)
    ['mean', 'lower', 'upper']
    """
    ci_prob = probability("ci_prob", ci_prob)
    if not isinstance(draws, xr.DataArray) or not set(_SAMPLE) <= set(draws.dims):
        raise ValueError("draws must be a DataArray with the dimensions chain and draw.")
    joint = _joint_dimensions(draws, simultaneous)
    if draws.chunks is not None:
        draws = draws.chunk(dict.fromkeys([*_SAMPLE, *joint], -1))
    results = xr.apply_ufunc(
        summarise,
        draws,
        input_core_dims=[[*joint, *_SAMPLE]],
        output_core_dims=[joint] * 3,
        kwargs={"ci_prob": ci_prob, "n_joint": len(joint)},
        dask="parallelized",
        output_dtypes=[float] * 3,
        keep_attrs=True,
    )
    band = xr.Dataset(dict(zip(("mean", "lower", "upper"), results, strict=True)))
    band = band.transpose(*(dim for dim in draws.dims if dim not in _SAMPLE))
    return band.assign_attrs(draws.attrs, ci_prob=ci_prob, simultaneous=", ".join(map(str, joint)))


def _joint_dimensions(
    draws: xr.DataArray, simultaneous: bool | str | Sequence[str]
) -> list[Hashable]:
    available = [dim for dim in draws.dims if dim not in _SAMPLE]
    if not isinstance(simultaneous, bool | np.bool_):
        named: list[Hashable] = [simultaneous] if isinstance(simultaneous, str) else [*simultaneous]
        if not set(named) <= set(available):
            raise ValueError(f"simultaneous names {named}, but the dimensions are {available}.")
        return named
    if not simultaneous:
        return []
    along = [dim for dim in ("position", "point", "domain_length", "time") if dim in available]
    return [*along[:1]] or available


def summarise(values: np.ndarray, ci_prob: float, n_joint: int) -> tuple[np.ndarray, ...]:
    """Mean, lower and upper limit over the last two axes, jointly over the `n_joint` before."""
    values = values.reshape(*values.shape[:-2], -1)
    tail = (1 - ci_prob) / 2
    lower, middle, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=-1, keepdims=True)
    if n_joint:
        # Stretch the pointwise band about the median until it holds enough whole draws.
        reach = np.where(values < middle, middle - lower, upper - middle)
        distance = np.abs(values - middle) / np.where(reach > 0, reach, np.inf)
        worst = distance.max(axis=tuple(range(-1 - n_joint, -1)), keepdims=True)
        stretch = np.maximum(np.quantile(worst, ci_prob, axis=-1, keepdims=True), 1.0)
        lower, upper = middle - stretch * (middle - lower), middle + stretch * (upper - middle)
        # A probability's band stays within 0 and 1, and a variance's above 0. No draw is lost.
        lower = np.where(values.min(axis=-1, keepdims=True) >= 0, lower.clip(min=0), lower)
        upper = np.where(values.max(axis=-1, keepdims=True) < 1 + 1e-9, upper.clip(max=1), upper)
    return values.mean(axis=-1), lower[..., 0], upper[..., 0]
