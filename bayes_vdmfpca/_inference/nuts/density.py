"""The PyMC model's log density and gradient, compiled once for all data sets.

`nutpie.compile_pymc_model` fixes every array's shape, so each new data set would compile for
20 seconds. Here the shapes stay open and the data are arguments, so PyTensor finds the compiled
graph on disk.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from .graph import Target, build_model

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
_LOCK = threading.Lock()
_compiled: list[Any] = []  # the one function, once it exists


def compile_density(target: Target) -> Density:
    """A function of one vector: the log scales, then the whitened coefficients."""
    with _LOCK:
        model = build_model(target)
        data = [*model.data_vars, *model.dim_lengths.values()]
        if not _compiled:
            _compiled.append(_compile(model, data))
        function = _compiled[0]
        arguments = [np.asarray(variable.get_value(borrow=True), order="C") for variable in data]

        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(np.array(point), *arguments)
            return float(value), gradient

        density(target.coordinates.start(np.random.default_rng(0)))  # numba compiles on first use
    return density


@pytensor.config.change_flags(floatX="float64")
def _compile(model: Any, data: list[Any]) -> Any:
    point, inputs = pt.dvector("point"), [variable.type(variable.name) for variable in data]
    replacements = dict(zip(data, inputs, strict=True))
    n_scales = replacements[model.dim_lengths["scale"]]
    replacements |= zip(model.value_vars, (point[:n_scales], point[n_scales:]), strict=True)
    log_density = model.logp()
    gradient = pt.concatenate(pytensor.grad(log_density, model.value_vars))
    outputs = clone_replace([log_density, gradient], replacements)
    function = pytensor.function([point, *inputs], outputs, mode="NUMBA", on_unused_input="ignore")
    dispatcher = function.vm.jit_fn
    dispatcher.targetoptions["nogil"] = True  # so that chains run side by side on threads
    return dispatcher
