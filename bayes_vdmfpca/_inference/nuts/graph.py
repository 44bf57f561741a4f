"""The PyMC model. All numbers enter as data, so its compiled pieces are reused from disk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..._likelihood.fast import compiled
from ..._likelihood.fast.packing import Likelihood
from ..._model.priors import Prior
from .coordinates import Coordinates
from .ops import LogLikelihood, TriangularProduct


@dataclass(frozen=True)
class Target:
    """All that a process needs in order to build the model and sample it."""

    prior: Prior
    likelihood: Likelihood
    coordinates: Coordinates


class Whitened(Transform):
    """The change of variables that `coordinates.py` describes.

    A transform sees only its variable's inputs, so the normal below carries its arrays along.
    """

    name = "whitened"
    ndim_supp = 1

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, sd, information, weighted_mean, triangles, plain, transposed, _ = inputs[-8:]
        variance = 1 / (information + 1 / pt.sqr(sd))
        independent = weighted_mean * variance + value * pt.sqrt(variance)
        return centre + TriangularProduct()(independent, triangles, plain, transposed)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, sd, information, weighted_mean, triangles, _, transposed, inverse = inputs[-8:]
        variance = 1 / (information + 1 / pt.sqr(sd))
        independent = TriangularProduct()(value - centre, triangles, inverse, transposed)
        return (independent - weighted_mean * variance) / pt.sqrt(variance)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, sd, information, *_ = inputs[-8:]
        return -0.5 * pt.log(information + 1 / pt.sqr(sd)).sum(axis=-1)


def _whitened_normal(name: str, centre: Any, sd: Any, coordinates: Coordinates, dims: str) -> Any:
    modes = {
        "plain": compiled.PLAIN,
        "transposed": compiled.TRANSPOSED,
        "inverse": compiled.INVERSE,
    }
    return pm.CustomDist(
        name,
        centre,
        sd,
        pm.Data("whitening_information", coordinates.information, dims=dims),
        pm.Data("whitening_weighted_mean", coordinates.weighted_mean, dims=dims),
        _exact_data("whitening_triangles", coordinates.triangle.floats),
        *(
            _exact_data(f"whitening_{k}", coordinates.triangle.integers(v))
            for k, v in modes.items()
        ),
        logp=_normal_logp,
        random=_normal_random,
        support_point=lambda rv, size, centre, *_: centre,
        signature="(n),(n),(n),(n),(m),(k),(k),(k)->(n)",
        class_name="WhitenedNormal",
        default_transform=Whitened(),
        dims=dims,
    )


def _normal_logp(value: Any, centre: Any, sd: Any, *_: Any) -> Any:
    return pm.logp(pm.Normal.dist(centre, sd), value).sum(axis=-1)


def _normal_random(centre: np.ndarray, sd: np.ndarray, *_: Any, rng: Any, size: Any) -> np.ndarray:
    return rng.normal(centre, sd, (*(size or ()), centre.shape[-1]))


def _exact_data(name: str, values: np.ndarray) -> Any:
    """As `pm.Data`, which would change the array's type."""
    variable = pytensor.shared(values, name=name)
    pm.modelcontext(None).register_data_var(variable)
    return variable


@pytensor.config.change_flags(floatX="float64")
def build_model(target: Target) -> Any:
    prior, likelihood = target.prior, target.likelihood
    coords = {"scale": list(prior.scale_names), "coefficient": np.arange(prior.size)}
    with pm.Model(coords=coords, check_bounds=False) as model:
        log_scale = pm.Normal(
            "log_scale",
            pm.Data("log_scale_median", np.log(prior.scale_median), dims="scale"),
            pm.Data("log_scale_spread", prior.scale_spread, dims="scale"),
            dims="scale",
        )
        # Slot 0 serves the coefficients whose SD is fixed.
        scales = pt.exp(pt.zeros(log_scale.shape[0] + 1)[1:].set(log_scale))
        sd = pm.Data("base_sd", prior.base_sd, dims="coefficient")
        coefficients = _whitened_normal(
            "coefficients",
            pm.Data("centre", prior.centre, dims="coefficient"),
            sd * scales[pm.Data("scale_of", prior.group, dims="coefficient")],
            target.coordinates,
            dims="coefficient",
        )
        value, _ = LogLikelihood()(
            coefficients,
            pm.Data("sufficient_statistics", likelihood.floats),
            _exact_data("statistics_layout", likelihood.integers),
        )
        pm.Potential("readings", value + pm.Data("constant", likelihood.constant))
    return model
