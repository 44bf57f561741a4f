"""Changes in the readings' own units."""

from ..._files.privacy import level_counts
from ..fit import Fit


def rare_terms(fit: Fit, fewest: int) -> list[str]:
    """The covariates' terms that rest on fewer subjects, and so show those subjects' curves."""
    rare, by_column = [], level_counts(fit._state)
    for label, term in fit.covariate_terms.iterrows():
        counts = by_column.get(term["column"], {})
        sides = [counts[level] for level in term[["level", "reference"]].dropna()]
        if min(sides or [fit.n_subjects - max(counts.values(), default=0)]) < fewest:
            rare.append(label)
    return rare
