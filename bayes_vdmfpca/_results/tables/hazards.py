"""The covariates' effects on the hazard of each ending."""

import numpy as np
import pandas as pd

from ..._base.labels import marked
from ..._base.settings import probability
from ..fit import Fit
from . import pooling
from .choices import require_fit


def hazard_ratios(fit: Fit, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """Each covariate's cause-specific hazard ratio for each ending.

    A ratio is per unit of a number, or against the first level of a category. It is adjusted for
    the other covariates, but not for the readings, and allows for the fit's `entry` and `cluster`.
    It describes the rate among those still in. For chances, see `Fit.cumulative_incidence`.

    Parameters
    ----------
    fit : Fit
        With endings. It may be population-only.
    ci_prob : float

    Returns
    -------
    pandas.DataFrame
        Indexed by (ending, term), with ``hazard_ratio``, ``lower`` and ``upper``. It has no rows if
        the fit has no covariates.
    """
    require_fit(fit)
    probability("ci_prob", ci_prob)
    hazards, structure = fit._cohorts.draws.hazards, fit._cohorts.structure
    if hazards is None or structure.endings is None:
        raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
    effects = hazards.values[..., hazards.splines.shape[1] :] / [c.sd for c in structure.covariates]
    rows = [pooling.of_draws(one, ci_prob) for kind in effects.transpose(1, 2, 0) for one in kind]
    terms = [covariate.label for covariate in structure.covariates]
    index = pd.MultiIndex.from_product([structure.endings.kinds, terms], names=["ending", "term"])
    table = pd.DataFrame(np.exp(rows).reshape(-1, 3), index, ["hazard_ratio", "lower", "upper"])
    return marked(table.assign(ci_prob=ci_prob), fit.noise_sd().attrs)
