"""Simulated cohorts whose true mean, components and curves are known.

Each design returns a `Simulation`. Its ``data`` go to a fit, and its ``truth`` answers to the
same method names as the fit does, so that the two can be compared directly.
"""

from ._designs import paper, sign_changing, sparse, with_covariates
from ._endings import endings
from ._error import armse
from ._pressures import pressures
from ._simulation import Simulation
from ._truth import Truth
from ._ward import ward

__all__ = [
    "Simulation",
    "Truth",
    "armse",
    "endings",
    "paper",
    "pressures",
    "sign_changing",
    "sparse",
    "ward",
    "with_covariates",
]
