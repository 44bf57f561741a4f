"""Figures of a fit, drawn with matplotlib.

Every function takes a fit or a regression, draws on new axes or on those given as `ax`, and returns
the axes: one `Axes` for a single panel, and otherwise an array. None changes a global setting. A
key under the panels gives the level of the bands, and marks lengths that few subjects have,
components that are not separated, and a fit that is approximate or failed its checks.
"""

from ._checks import checks, predictive_check, residual_check
from ._components import eigenfunction_surface, eigenfunctions, modes_of_variation
from ._endings import calibration, ending_means, risk
from ._flow import cohort_flow
from ._groups import cluster_curves, component_comparison, level_components, level_shares
from ._means import covariate_effects, marginal_means, mean_curves, mean_surface
from ._phenotypes import phenotype_curves, phenotype_membership, phenotype_outcomes
from ._regression import coefficient_curves, coefficient_surface
from ._review import prior_curves, transport
from ._scores import score_densities, scores
from ._subjects import forecast, records, subject
from ._variance import explained_variance, score_covariance, variable_shares

__all__ = [
    "calibration",
    "checks",
    "cluster_curves",
    "coefficient_curves",
    "coefficient_surface",
    "cohort_flow",
    "component_comparison",
    "covariate_effects",
    "eigenfunction_surface",
    "eigenfunctions",
    "ending_means",
    "explained_variance",
    "forecast",
    "level_components",
    "level_shares",
    "marginal_means",
    "mean_curves",
    "mean_surface",
    "modes_of_variation",
    "phenotype_curves",
    "phenotype_membership",
    "phenotype_outcomes",
    "predictive_check",
    "prior_curves",
    "records",
    "residual_check",
    "risk",
    "score_covariance",
    "score_densities",
    "scores",
    "subject",
    "transport",
    "variable_shares",
]
