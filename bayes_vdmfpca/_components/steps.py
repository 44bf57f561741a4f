"""The record of how a fit differs from plain draws of the explicit graph on all readings."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._model.structure import Structure

_MEANINGS = {
    "pilot": "A pilot fit to {:,.0f} subjects chose any ranks and numbers of splines that were not "
    "set, and fixed the ranges and correlations of variation that is too fine for the splines.",
    "noise floor": "The noise SD of {floored} was raised to its floor: that of its rounding, or "
    "0.3% of its SD around the mean.",
    "censored readings": "{:,.0f} of the readings lay on a bound or beyond a detection limit. Each "
    "was replaced by one draw from the pilot fit, given the subject's other readings.",
    "wild readings": "We set aside {:,.0f} of the readings as wild ({wild}). Each lay over 4 SDs "
    "from its prediction, and far out for its variable, and no neighbour bore it out.",
    "unstable records": "{:,.0f} of the records had over ten times the average variance, and got "
    "less weight in the population's mean and covariance.",
    "limited subjects": "{:,.0f} of the subjects lay farther out than one Gaussian subject in "
    "10,000. They got less weight in the covariance, and counted in full in its bands.",
    "censored stays": "{:,.0f} of the stays had not ended. Each was given one final length and "
    "ending by stochastic EM, and the draws were moved and widened for the others that it might "
    "have had (Louis's identity).",
    "late entry": "{:,.0f} of the subjects came under observation after time 0, and counted as at "
    "risk of an ending only from then.",
    "clusters": "The subjects lay in {:,.0f} clusters, by the column {cluster!r}. Bands and "
    "intervals allow for them by a cluster-robust sandwich, with a small-sample correction.",
    "fixed smoothing scales": "{:,.0f} of the smoothing scales compete with others, and were held "
    "at their marginal estimates or at fixed ratios to a sampled scale.",
    "pooled likelihood": "Subjects of like length were pooled in the likelihood. Exact gradients "
    "at the draws would move no entry of the mean or the covariance by more than {:.2f} "
    "posterior SDs, beyond Monte Carlo error.",
    "Laplace approximation": "The draws are from a Gaussian approximation. In the worst block of "
    "parameters, the posterior's curvature was {:.2f} times the approximation's.",
    "divergences": "{:,.0f} of the transitions diverged in an earlier stage of sampling, which "
    "was counted as warm-up. The chains went on with smaller steps.",
    "widening": "A sandwich correction for {causes} widened the draws. It "
    "multiplied the posterior SDs of the variables' leading amplitudes by {:.2f}.",
}


class Step(NamedTuple):
    step: str
    size: float  # NaN if an older file does not say
    meaning: str  # a sentence for a paper, which holds no value of a single subject


def record_steps(
    sizes: Mapping[str, float],
    structure: Structure,
    n_readings: np.ndarray,
    cluster: str | None = None,
) -> tuple[Step, ...]:
    """Those that changed something, in order. `n_readings` is by variable, and `cluster` is the
    column in force."""
    pilot, names = structure.pilot, np.array(structure.names)
    counts = np.rint(pilot.screening.wild_rate * n_readings).astype(int)
    wild = ", ".join(f"{n:,} of {name}" for n, name in zip(counts, names, strict=True) if n)
    white = np.sqrt(pilot.process.variances[-1]) * pilot.noise_sd
    floored = names[white < np.maximum(1.1 * pilot.rounding, 2 * pilot.added_noise)]
    sizes = {**sizes, "noise floor": len(floored)}
    causes = "clusters, and for " * bool(cluster) + "subjects with heavy tails"
    phrases = {"wild": wild, "floored": " and ".join(floored), "cluster": cluster, "causes": causes}
    return tuple(
        Step(name, float(size), meaning.format(size, **phrases))
        for name, meaning in _MEANINGS.items()
        if (size := sizes.get(name)) and not (name == "widening" and size < 1.005)
    )


def steps_table(steps: Iterable[Step]) -> pd.DataFrame:
    return pd.DataFrame(list(steps), columns=Step._fields).astype({"size": float})
