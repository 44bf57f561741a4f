"""The paper's error measure."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.errors import DataError


def armse(
    estimate: ArrayLike, truth: ArrayLike, at: pd.DataFrame, *, up_to_sign: bool = False
) -> pd.Series:
    """The root mean squared error of each subject's curve, averaged over subjects.

    Parameters
    ----------
    estimate, truth : array_like
        One value for each row of `at`. Average a fit's draws first.
    at : pandas.DataFrame
        Its columns subject and variable say whose curve each value belongs to.
    up_to_sign : bool
        For eigenfunctions: give each subject's estimate the sign that brings it closest to the
        truth. One sign serves all of a subject's variables.

    Returns
    -------
    pandas.Series
        The error of each variable.

    Examples
    --------
    >>> sim = vd.simulate.paper(random_seed=1)
    >>> vd.simulate.armse(sim.truth.limit(sim.frame), sim.truth.predict(sim.frame), sim.frame)
    """
    if missing := [name for name in ("subject", "variable") if name not in at.columns]:
        raise DataError(f"`at` needs the columns subject and variable; it lacks {missing}.")
    subject = pd.factorize(at["subject"])[0]
    variable, names = pd.factorize(at["variable"], sort=True)
    if (subject < 0).any() or (variable < 0).any():
        raise DataError("`at` has rows with no subject or no variable.")
    estimated, true = _values("estimate", estimate, len(at)), _values("truth", truth, len(at))
    if up_to_sign:
        estimated = estimated * np.where(np.bincount(subject, estimated * true) < 0, -1, 1)[subject]
    squares = pd.Series((estimated - true) ** 2, name="armse").groupby([variable, subject]).mean()
    return np.sqrt(squares).groupby(level=0).mean().set_axis(pd.Index(names, name="variable"))


def _values(name: str, given: ArrayLike, n_rows: int) -> np.ndarray:
    values = np.asarray(given, dtype=float)
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of `at`, not the shape "
            f"{values.shape}. Average over chain and draw first."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} has {np.sum(~np.isfinite(values))} missing or infinite values. "
            "Leave out those rows, in all three arguments, to score the rest."
        )
    return values
