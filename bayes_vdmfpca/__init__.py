"""Bayesian variable-domain multivariate functional PCA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._base.errors import ConvergenceWarning, DataError, DataWarning, ModelWarning
from ._base.machine import arrange_caches as _arrange_caches
from ._version import __version__

if TYPE_CHECKING:
    from . import baselines, datasets, plot, report, simulate
    from ._cli.spec import load_spec
    from ._components.bands import bands
    from ._data.container import FunctionalData
    from ._data.files import read_table
    from ._estimator import VDMFPCA
    from ._results.fit import Fit, load
    from ._results.group_components import compare_components
    from ._results.saved_phenotypes import load_phenotypes
    from ._validation.comparison import compare
    from ._validation.sensitivity import sensitivity

__all__ = [
    "VDMFPCA",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "FunctionalData",
    "ModelWarning",
    "__version__",
    "bands",
    "baselines",
    "compare",
    "compare_components",
    "datasets",
    "load",
    "load_phenotypes",
    "load_spec",
    "plot",
    "read_table",
    "report",
    "sensitivity",
    "simulate",
]

_arrange_caches()

# Names load on first use, so that checking a table does not wait for numba or matplotlib.
_HOMES = {
    "FunctionalData": "._data.container",
    "read_table": "._data.files",
    "VDMFPCA": "._estimator",
    "bands": "._components.bands",
    "Fit": "._results.fit",
    "load": "._results.fit",
    "load_spec": "._cli.spec",
    "compare": "._validation.comparison",
    "sensitivity": "._validation.sensitivity",
    "compare_components": "._results.group_components",
    "load_phenotypes": "._results.saved_phenotypes",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
