"""The PyMC model. All numbers enter as data, so its compiled pieces are reused from disk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from . import compiled
from .coordinates import Coordinates
from .likelihood import Likelihood
from .ops import LogLikelihood, TriangularProduct
from .priors import Prior


@dataclass(frozen=True)
class Target:
    """All that a process needs in order to build the model and sample it."""

    prior: Prior
    likelihood: Likelihood
    coordinates: Coordinates


class Whitened(Transform):
    """The change of variables that `coordinates.py` describes."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, coordinates: Coordinates) -> None:
        self._information = pm.Data("whitening_information", coordinates.information)
        self._pull = pm.Data("whitening_pull", coordinates.pull)
        self._floats = pm.Data("whitening_triangles", coordinates.triangle.floats)
        self._integers = {
            mode: _integer_data(f"whitening_layout_{mode}", coordinates.triangle.integers(mode))
            for mode in (compiled.PLAIN, compiled.TRANSPOSED, compiled.INVERSE)
        }

    def _product(self, vector: Any, mode: int) -> Any:
        transposed = self._integers[compiled.TRANSPOSED]
        return TriangularProduct()(vector, self._floats, self._integers[mode], transposed)

    def _precision(self, sd: Any) -> Any:
        return self._information + 1 / pt.sqr(sd)

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, precision = inputs[-2], self._precision(inputs[-1])
        independent = self._pull / precision + value / pt.sqrt(precision)
        return centre + self._product(independent, compiled.PLAIN)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, precision = inputs[-2], self._precision(inputs[-1])
        independent = self._product(value - centre, compiled.INVERSE)
        return (independent - self._pull / precision) * pt.sqrt(precision)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -0.5 * pt.log(self._precision(inputs[-1])).sum(axis=-1)


def _integer_data(name: str, values: np.ndarray) -> Any:
    """As `pm.Data`, which would narrow the integers to 32 bits."""
    variable = pytensor.shared(values.astype(np.int64), name=name)
    pm.modelcontext(None).register_data_var(variable)
    return variable


def build_model(target: Target) -> Any:
    prior, likelihood = target.prior, target.likelihood
    coords = {"scale": list(prior.scale_names), "coefficient": np.arange(prior.size)}
    with pm.Model(coords=coords) as model:
        log_scale = pm.Normal(
            "log_scale",
            pm.Data("log_scale_median", np.log(prior.scale_median), dims="scale"),
            pm.Data("log_scale_spread", prior.scale_spread, dims="scale"),
            dims="scale",
        )
        # Slot 0 serves the coefficients whose SD is fixed.
        scales = pt.exp(pt.concatenate([pt.zeros(1), log_scale]))
        sd = pm.Data("base_sd", prior.base_sd, dims="coefficient")
        coefficients = pm.Normal(
            "coefficients",
            pm.Data("centre", prior.centre, dims="coefficient"),
            sd * scales[pm.Data("scale_of", prior.group, dims="coefficient")],
            dims="coefficient",
            default_transform=Whitened(target.coordinates),
        )
        value, _ = LogLikelihood()(
            coefficients,
            pm.Data("sufficient_statistics", likelihood.floats),
            _integer_data("statistics_layout", likelihood.integers),
        )
        pm.Potential("readings", value + pm.Data("constant", likelihood.constant))
    return model
