"""Whether groups vary in the same ways."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.frame import draw_field, factor_of
from .._analyses.outcomes.columns import Column
from .._analyses.pooling import pooled
from .._analyses.resampling import Multipliers
from .._base.errors import DataError
from .._base.settings import whole_number
from .._base.threads import one_blas_thread
from .._base.wording import counted, listing, quoted
from .._components.bands import bands
from .._data.container import FunctionalData
from .fit import Fit
from .marginal import Compared
from .parts import Part, reduced
from .tables.choices import require_fit

_FEWEST, _N_DRAWS, _STREAM, _LEVEL = 20, 400, 15, 0.05
_TAIL, _PLACES = 0.05, (0.25, 0.5, 0.75)  # of each group's lengths, and of those that all have


class ComponentComparison:
    """Each group's leading components. `compare_components` returns one.

    Its methods return draws with ``chain`` and ``draw`` first. `domain_length` is by default
    `lengths`.

    Attributes
    ----------
    differ : bool
        Whether the leading subspaces differ by more than chance, at the 5% level. False does not
        show that they are alike: see how large an `angle` the data allow.
    p_value : float
        Of that test. It is never below 0.0025.
    lengths : numpy.ndarray
        The quartiles of the lengths that all groups have, at which they were compared.
    sizes : pandas.Series
        By group, its number of subjects.
    n_left_out : int
        The subjects with no value, or in a group of under 20.
    """

    def __init__(
        self, fit: Fit, by: Column, count: int, seed: int, data: FunctionalData | None
    ) -> None:
        cohorts = fit._cohorts
        data, cohort = cohorts.cohort(data, everyone=True)
        groups = Compared.of(cohorts, data, by, _FEWEST)
        self._fit, self.n_left_out = fit, groups.n_left_out
        self.sizes = pd.Series({k: len(own) for k, own in groups.members.items()}, name=groups.name)
        self.lengths = _shared_lengths(fit, groups, cohort.length)
        frame, subjects = reduced(cohorts, cohort, max(count + 1, 2 * len(fit.variables)))
        if count >= frame.size:
            raise DataError(
                f"These curves vary in only {counted(frame.size, 'way')} that can be compared, and "
                f"n_components must be fewer than that, not {count}."
            )
        rng = np.random.default_rng([seed, _STREAM])
        multipliers = Multipliers(_N_DRAWS, groups.cluster, rng)
        fields = [draw_field(subjects, own, multipliers) for own in groups.members.values()]

        def part(field: np.ndarray) -> Part:
            return Part(cohorts, frame, partial(factor_of, field), count, aligned=True)

        self._parts = list(map(part, pooled(np.stack(fields, axis=1), rng).swapaxes(0, 1)))
        self.p_value = _p_value(list(map(part, fields)), self.lengths, frame.size)
        self.differ = self.p_value < _LEVEL

    def angle(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """The largest angle between the groups' leading subspaces, in degrees.

        It is 0 if they span the same curves, and 90 if one has a pattern that the other lacks.
        With more than two groups it is the largest between any two. Doubt alone keeps every draw
        above 0, so judge it by `differ`.

        Parameters
        ----------
        domain_length : list of float, optional

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, domain_length).
        """
        lengths = self._chosen(domain_length)
        pairs = combinations(_vectors(self._parts, lengths), 2)
        cosine = np.min([np.linalg.svdvals(a.mT @ b)[..., -1] for a, b in pairs], axis=0)
        angle = np.degrees(np.arccos(cosine.clip(max=1.0)))
        return self._parts[0].label("angle", angle, domain_length=lengths)

    def eigenvalues(self, domain_length: ArrayLike | None = None) -> xr.DataArray:
        """Each group's eigenvalues, in the order of the whole cohort's components.

        Parameters
        ----------
        domain_length : list of float, optional

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, group, component, domain_length).
        """
        return self._by_group([one.eigenvalues(self._chosen(domain_length)) for one in self._parts])

    def eigenfunctions(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """Each group's eigenfunctions, with the order and the signs of the whole cohort's.

        Parameters
        ----------
        domain_length : list of float, optional
        position : list of float, optional
            Fractions of the window. By default an even grid.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw, group, component, variable, domain_length, position).
        """
        lengths = self._chosen(domain_length)
        return self._by_group([one.eigenfunctions(lengths, position) for one in self._parts])

    def _chosen(self, domain_length: ArrayLike | None) -> np.ndarray:
        return self._parts[0].chosen_lengths(
            self.lengths if domain_length is None else domain_length
        )

    def _by_group(self, results: list[xr.DataArray]) -> xr.DataArray:
        labels = pd.Index(self.sizes.index, object, name="group")
        # A group's own turn takes it away from the cohort's components, so that flag says nothing.
        joined = xr.concat([one.drop_vars("separated") for one in results], labels)
        return joined.transpose("chain", "draw", ...)

    def verdict(self) -> str:
        """The test's result in a sentence.

        Returns
        -------
        str
        """
        what = "differ by more than chance" if self.differ else "show no clear difference"
        count = self._parts[0].components.count
        return (
            f"At like lengths, the groups {what} in their first {counted(count, 'component')} "
            f"(p = {self.p_value:.2g})."
        ).replace("first 1 ", "first ")

    def __repr__(self) -> str:
        middle = np.median(self.lengths)
        band, sizes = bands(self.angle(middle)).squeeze(), self.sizes.items()
        return (
            f"<ComponentComparison> {self.sizes.name}: "
            + ", ".join(f"{label} (n = {n:,})" for label, n in sizes)
            + f"; {self.n_left_out:,} left out" * bool(self.n_left_out)
            + f"\n{self.verdict()}\nThe largest angle at T = {middle:.3g} is {band['mean']:.0f}° "
            f"(95% interval {band['lower']:.0f}° to {band['upper']:.0f}°)."
        )


def _vectors(parts: list[Part], lengths: np.ndarray) -> list[np.ndarray]:
    """For each group, shaped (draw, length, coefficient, component)."""
    return [np.stack([eigen.vectors for eigen in one.along(lengths)], axis=1) for one in parts]


def _p_value(parts: list[Part], lengths: np.ndarray, size: int) -> float:
    """How often chance alone tilts the groups' subspaces as far apart, in standard errors, between
    any two of the cohort's components. Groups that differ only in variances have no tilt."""
    components, tilts = parts[0].components, []
    common = components.reference_vectors(lengths)[..., :size]
    for vectors in _vectors(parts, lengths):
        turned = common.mT @ vectors
        tilts.append((turned @ turned[..., : components.count, :].mT).reshape(_N_DRAWS, -1))
    gaps = np.hstack([a - b for a, b in combinations(tilts, 2)])
    mean, sd = gaps.mean(axis=0), gaps.std(axis=0)
    chance = np.max(abs(gaps - mean) / sd, axis=1)
    return float(1 + np.sum(chance >= np.max(abs(mean) / sd))) / (1 + _N_DRAWS)


def _shared_lengths(fit: Fit, groups: Compared, length: np.ndarray) -> np.ndarray:
    spans = np.array(
        [np.quantile(length[own], [_TAIL, 1 - _TAIL]) for own in groups.members.values()]
    )
    shared = length[(length >= spans[:, 0].max()) & (length <= spans[:, 1].min())]
    if not shared.size:
        raise DataError(
            f"The groups of {quoted(groups.name)} have hardly any length in common "
            f"({listing(f'{low:.3g} to {high:.3g}' for low, high in spans)}). Components change "
            "with the length, so a difference between them could be that alone."
        )
    return np.unique(np.quantile(shared, _PLACES).clip(fit.lengths.shortest, fit.lengths.longest))


@one_blas_thread()
def compare_components(
    fit: Fit,
    by: Column,
    n_components: int = 2,
    random_seed: int | None = None,
    *,
    data: FunctionalData | None = None,
) -> ComponentComparison:
    """Do groups vary in the same ways?

    Each group gets a mean and a covariance of its own, fitted to its readings as smooth functions
    of T. They are compared at the lengths that all groups have, so a group is not called different
    for its mean, its lengths or the size of its variances. The draws allow for any clusters.

    Parameters
    ----------
    fit : Fit
    by : str or pandas.Series
        A column of the subjects table, or a Series indexed by id. A number with more than 12
        values is cut at its quartiles. A group needs 20 subjects.
    n_components : int
        How many leading components span the subspaces. Choose a number after which the
        eigenvalues drop, since tied components have no direction of their own.
    random_seed : int, optional
        By default the fit's.
    data : FunctionalData, optional
        New subjects. The default is the training cohort.

    Returns
    -------
    ComponentComparison
        With ``differ``, ``angle``, and each group's ``eigenvalues`` and ``eigenfunctions``.

    Raises
    ------
    DataError
        If under two groups are large enough, or they have no lengths in common.

    Examples
    --------
    >>> found = vd.compare_components(fit, "sex", n_components=1)
    >>> found.angle(200).dims
    ('chain', 'draw', 'domain_length')
    """
    require_fit(fit)
    seed = whole_number("random_seed", fit.random_seed if random_seed is None else random_seed, 0)
    return ComponentComparison(fit, by, whole_number("n_components", n_components, 1), seed, data)
