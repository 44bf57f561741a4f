"""The published point estimators, to compare with the Bayesian fit.

Their results answer to the same method names as a fit does, without ``chain`` and ``draw``.
"""

from ._binned import binned
from ._estimate import PointEstimate
from ._four_step import four_step

__all__ = ["PointEstimate", "binned", "four_step"]
