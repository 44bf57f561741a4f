"""The largest models that are fitted. Beyond them, a fit would take days or run out of memory."""

from .._base.settings import Settings

MOST_VARIABLES = 40
MOST_ROWS = 400  # variables times splines along the window: the size of a subject's matrices
MOST_PARAMETERS = 30_000
MOST_VALUES = 500_000_000  # in the draws of all parameters: 4 GB
_LEAST_BASIS, _LEAST_LENGTH_BASIS = 4, 2


def least_parameters(names: tuple[str, ...], settings: Settings) -> int:
    """How many the settings ask for before a pilot has chosen anything. Raise if too many."""
    p, ranks = len(names), [settings.rank_of(name) or 1 for name in names]
    if p > MOST_VARIABLES:
        raise ValueError(
            f"The model has {p} variables, and at most {MOST_VARIABLES} can be fitted together. "
            "Choose some, with data.select(variables=[...]), or fit them in sets."
        )
    n_basis = settings.n_basis or max(_LEAST_BASIS, max(ranks) + 2)
    n_couplings = (sum(ranks) ** 2 - sum(rank**2 for rank in ranks)) // 2
    n_fields = (n_basis * sum(ranks) + n_couplings) * settings.covariance_varies + p * n_basis
    count = n_fields * (settings.n_length_basis or _LEAST_LENGTH_BASIS)
    require_fittable(p, n_basis, count)
    return count


def require_fittable(n_variables: int, n_basis: int, n_parameters: int) -> None:
    if n_variables * n_basis > MOST_ROWS:
        raise ValueError(
            f"{n_variables} variables with {n_basis} splines each make a model too large to fit: "
            f"their product may be at most {MOST_ROWS}. Set n_basis={MOST_ROWS // n_variables} or "
            "less, or fit fewer variables together."
        )
    if n_parameters > MOST_PARAMETERS:
        raise ValueError(
            f"The model would have at least {n_parameters:,} parameters, and at most "
            f"{MOST_PARAMETERS:,} can be fitted. Set a smaller rank, n_basis or n_length_basis, or "
            "fit fewer variables together."
        )


def require_storable(n_draws: int, n_parameters: int) -> None:
    if n_draws * n_parameters > MOST_VALUES:
        raise ValueError(
            f"{n_draws:,} draws of at least {n_parameters:,} parameters are too many to hold: at "
            f"most {MOST_VALUES:,} values can be. Ask for fewer draws or chains, or leave them out."
        )
