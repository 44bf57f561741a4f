"""The Gaussian random walks behind the means and the Cholesky fields."""

from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np
from scipy import linalg

from .priors import FIXED, Prior
from .shapes import free_shapes, knee, shift_shape, taper
from .splines import SplineBasis
from .structure import FEW_VARIABLES, Structure, kronecker_sum
from .terms import Terms

_DIRECTION_SD = 0.7  # of a column's smooth shapes, relative to its pivot
_FIRST_AMPLITUDE = (np.log(0.5), 1.0)  # mean and SD of the log, on the standardised scale
_DRIFT = (-0.45, 0.25)  # of log amplitude from one column to the next
# The remainder's prior is generous on purpose: bands should carry whatever variance the data
# cannot rule out, and a weak column, whose direction is unknown, is shrunk too far to do that.
_REMAINDER = (0.0, 0.75)  # mean and SD of the log of its amplitude over the noise SD
_LEADING_COUPLING = 3.0  # its SD, as a multiple of the setting
_N_LEADING = 2
_LEADING_CHANGE = 0.2  # the scale of their smooth shapes' walks, as a multiple of the setting
_GROWTH_SD = 0.4  # of all amplitudes' common slope along the scaled length
_STATIONARY_SD = 0.5  # of a term's log amplitudes and other entries, around the pilot's
_SEEN_COUPLING = 3.0  # standard errors that come off each of the pilot's couplings
_SEEN_COUPLING_SD = 0.5  # as a multiple of what is left
# Prior medians of scales along the length, as multiples of their settings. Those of amplitudes are
# small: a Gaussian likelihood would take each unstable subject for a bump at its own length.
_SMOOTH_FIELD, _SMOOTH_VARIABLE = 0.1, 0.05
_SHARP_MEAN, _SHARP_SHARED, _SHARP_VARIABLE = 0.2, 0.03, 0.01
_SHORT_RANGE_SPREAD = 0.4  # of the logs of the short-range terms' scales
_SHORT_RANGE_SCALES, _FARTHEST = "short-range terms along length", 4.0  # in those spreads
_SHARP_SPREAD = 0.5  # of the logs of the sharp walks' scales
# Short-range terms run in real time, so they change the components' shapes along the length
# themselves. A column that was as free to bend as without them would chase single subjects.
_BESIDE_SHORT_RANGE = 0.2
_SMALL_BLOCK = 1500  # parameters


def build_prior(
    structure: Structure,
    n_smooth: int,
    lengths: np.ndarray,
    n_subjects: int,
    n_groups: int,
    settings: Mapping[str, float],
) -> Prior:
    """`n_smooth` is how many splines along the length the pilot needed, and `lengths` are spread
    like the cohort's."""
    walks = _Walks(structure, settings, n_smooth, lengths, n_subjects, n_groups)
    for j, variable in enumerate(structure.variables):
        walks.mean(j)
        for covariate in range(len(structure.surface_labels)):
            walks.effect(j, covariate)
        walks.amplitudes(j)
        walks.stationary(j)
        for k in range(variable.rank):
            walks.direction(j, k)
            walks.coupling(j, k)
    walks.common_amplitudes()
    if structure.n_variables > FEW_VARIABLES:
        walks.common_couplings()
    return walks.prior()


def highest_log_scales(prior: Prior) -> np.ndarray:
    """Where their priors are cut off. A short-range term that is idle at most lengths would
    otherwise take a steep curve, and a vast variance at the few subjects beyond them."""
    cut = np.char.startswith(prior.scale_names, _SHORT_RANGE_SCALES)
    return np.where(cut, np.log(prior.scale_median) + _FARTHEST * prior.scale_spread, np.inf)


def _around_level(basis: SplineBasis) -> np.ndarray:
    return np.append(1.0, basis.walk_sd[1:])


def _pilot_covariance(structure: Structure, lengths: np.ndarray) -> np.ndarray:
    """Of the curves' spline coefficients, averaged over the `lengths`."""
    pilot, roots = structure.pilot, structure.stationary_roots
    owned = pilot.owner == np.arange(structure.n_variables)[:, None, None]
    loadings = pilot.loadings_at(structure.axes, lengths)[:, None] * owned
    root = loadings.reshape(len(lengths), -1, len(pilot.owner)) @ pilot.score_root
    covariance = np.mean(root @ root.mT, axis=0)
    covariance += kronecker_sum(roots @ roots.mT, structure.kernels(lengths).mean(axis=0))
    # The pilot has no remainder. It would be about this large, where it stands in spare columns.
    spare = np.diff(structure.starts) > np.bincount(pilot.owner, minlength=structure.n_variables)
    spare |= structure.n_variables <= FEW_VARIABLES
    beyond = pilot.noise_sd[:, None] ** 2 * (spare[:, None] * structure.remainders + 1e-9)
    return covariance + np.diag(beyond.ravel())


def _seen_mixing(covariance: np.ndarray, sizes: list[int], n_subjects: int) -> np.ndarray:
    """Its Cholesky factor over that factor's diagonal blocks, less what chance could have made."""
    factor, edges = np.linalg.cholesky(covariance), np.cumsum([0, *sizes])
    own = linalg.block_diag(*(factor[a:b, a:b] for a, b in pairwise(edges)))
    between = linalg.solve_triangular(own, factor - own, lower=True)
    shrunk = np.maximum(np.abs(between) - _SEEN_COUPLING / np.sqrt(n_subjects), 0.0)
    return np.eye(len(factor)) + np.sign(between) * shrunk


class _Walks(Terms):
    def __init__(
        self,
        structure: Structure,
        settings: Mapping[str, float],
        n_smooth: int,
        lengths: np.ndarray,
        n_subjects: int,
        n_groups: int,
    ) -> None:
        super().__init__(structure.n_parameters, settings)
        self._structure, self._at, p = structure, structure.places, structure.n_variables
        self._n_smooth = n_smooth + 2  # of the finer splines, which then nearly hold the pilot's
        self._shape_walk = _around_level(structure.shape_length)
        self._amplitude_walk = _around_level(structure.amplitude_length)
        frames = linalg.block_diag(*(variable.frame for variable in structure.variables))
        covariance = _pilot_covariance(structure, lengths)
        ranks = [variable.rank for variable in structure.variables]
        self._mixing = _seen_mixing(frames.T @ covariance @ frames, ranks, n_subjects)
        by_variable = covariance.reshape(p, structure.n_basis, p, -1)
        sources = _seen_mixing(np.einsum("jbkb->jk", by_variable), [1] * p, n_subjects)
        self._sources = sources / np.linalg.norm(sources, axis=1, keepdims=True)
        self._subject_sd = np.sqrt(np.einsum("jbjb->jb", by_variable))
        self.offset[self._at.direction[..., 0]] = np.hstack([v.frame for v in structure.variables])

        # The sampler is whitened within blocks. One block for the whole covariance is best, if a
        # product with it costs little beside the likelihood.
        size = self._at.direction.size + self._at.coupling.size + self._at.log_amplitude.size
        cheap = size**2 <= max(_SMALL_BLOCK**2, n_groups * len(covariance) ** 3 / 25)
        self._many = p > FEW_VARIABLES
        self._whole = cheap or (self._many and self._at.coupling.size > self._at.direction.size)

    def _block(self, column: int) -> Hashable:
        return "covariance" if self._whole else ("column", column)

    def _along_length(self, name: str, factor: float, pool: str | None = None) -> int:
        return self.scale(name, "length", factor, 0.75, self._pool(pool))

    def _short_range_scale(self, part: str) -> int:
        """Many entries share it, so one that the data push far must not set the others loose."""
        name = f"{_SHORT_RANGE_SCALES}, {part}"
        return self.scale(name, "length", _SMOOTH_FIELD, _SHORT_RANGE_SPREAD, FIXED)

    def _pool(self, pool: str | None = None) -> str | None:
        """Short-range terms and columns trade variance along a curved ridge. A scale that wandered
        high would send the sampler down it, so there the approximation's estimate is kept. So it
        is among many variables, whose scales would slow the sampler together."""
        return FIXED if self._structure.n_terms or self._many else pool

    def _surface(
        self, name: str, setting: str, least: float, spread: float
    ) -> tuple[np.ndarray, ...]:
        """A tensor spline has the product of the walks along position and length."""
        axes = self._structure.axes
        sd = np.outer(_around_level(axes.position), _around_level(axes.length))
        sd[1:, self._n_smooth :] = 0.0
        group = np.zeros(sd.shape, dtype=int)
        group[1:, 0] = self.scale(f"{name} along position", setting, least + 0.2, spread, name)
        group[0, 1:] = self.scale(f"{name} along length", setting, least + 0.2, spread, name)
        group[1:, 1:] = self.scale(f"{name} along both", setting, least + 0.05, spread, name)
        return sd, group

    def mean(self, j: int) -> None:
        """Each variable's walks also move the later variables that its curves move with."""
        axes, name = self._structure.axes, f"{self._structure.names[j]} mean"
        surfaces, moves = self._at.mean_surface[..., : axes.length.size], self._sources[:, j, None]
        sd, group = self._surface(name, "mean", 0.0, 1.25)
        sd[0, 0] = 0.0
        self.add("mean", name, surfaces[j, 0, :1], 2.0)
        self.add("mean", name, surfaces, sd, group, matrix=np.kron(moves, np.eye(sd.size)))
        scale = self.scale(f"{name} along time", "mean", 0.2, 1.25, name)
        start, end = axes.split_trend(self._at.mean_trend)
        matrix = np.kron(moves, np.eye(start.shape[1]))
        self.add("mean", name, start, axes.time.walk_sd[1:], scale, matrix=matrix)
        for k, kind in enumerate(self._structure.endings.kinds if self._structure.endings else ()):
            scale = self.scale(f"{name} before {kind}", "mean", 0.2, 1.25, name)
            matrix = np.kron(moves, np.eye(end.shape[2]))
            self.add("mean", name, end[:, k], axes.end.walk_sd[1:], scale, matrix=matrix)
        # Stays of like length can be of one kind, which then differs as one subject might.
        scale = self.scale("means along length, sharp", "mean", _SHARP_MEAN, _SHARP_SPREAD, FIXED)
        for b in range(_N_LEADING):
            matrix = np.kron(moves * self._subject_sd[:, b, None], np.eye(axes.length.size))
            self.add("mean", name, surfaces[:, b], axes.length.sharp_walk_sd, scale, matrix=matrix)

    def effect(self, j: int, covariate: int) -> None:
        structure, size = self._structure, self._structure.axes.length.size
        name = f"{structure.names[j]} effect of {structure.surface_labels[covariate]}"
        sd, group = self._surface(name, "covariate", 0.2, 1.0)
        group[0, 0] = self.scale(f"{name} level", "covariate", pool=FIXED)
        surface = self._at.mean_surface[j, :, (covariate + 1) * size : (covariate + 2) * size]
        # An ending's surface trades off with its walk before the end.
        block = ("effect", covariate) if covariate < len(structure.covariates) else "mean"
        self.add(block, name, surface, sd, group)

    def amplitudes(self, j: int) -> None:
        """Levels walk down the columns with a drift. Along length all share a curve, and each
        adds its own."""
        variable, fields = self._structure.variables[j], self._structure.amplitude_places(j)
        name, rank = f"{variable.name} amplitudes and noise", variable.rank
        steps = self.scale(f"{variable.name} amplitude steps", "shape", 1.2, 0.7, FIXED)
        self.add(
            "covariance",
            name,
            fields[:rank, 0],
            [_FIRST_AMPLITUDE[1], *np.ones(rank - 1), _DRIFT[1] * (rank > 1)],
            [0, *[steps] * (rank - 1), 0],
            matrix=np.column_stack([np.tri(rank), np.arange(rank)]),
            centre=[_FIRST_AMPLITUDE[0], *np.zeros(rank - 1), _DRIFT[0]],
        )
        with_noise = np.append(self._at.log_noise[j], fields[rank:, 0])
        spread, centre = 2 * self.settings["spread"], np.log(self.settings["noise"])
        matrix = np.ones((len(with_noise), 1))
        self.add("covariance", name, with_noise, spread, matrix=matrix, centre=centre)
        self.add("covariance", name, fields[rank:, 0], _REMAINDER[1], centre=_REMAINDER[0])

        pool, walk = f"{variable.name} amplitudes along length", self._amplitude_walk
        self._each_smooth(name, fields, self._along_length(f"{pool}, own", _SMOOTH_FIELD, pool))
        sd = walk[1:].copy()
        group = np.full(len(sd), self._along_length(f"{pool}, common", _SMOOTH_VARIABLE, pool))
        group[:1] = self._along_length("each variable's growth along length", _SMOOTH_FIELD, FIXED)
        self.add("covariance", name, fields[:, 1:], sd, group, matrix=_shared(fields[:, 1:]))
        self._sharp(name, fields, "each variable's amplitudes along length, sharp", _SHARP_VARIABLE)

    def common_amplitudes(self) -> None:
        """Stays of like length can be of one kind, which is calmer or less so in all variables."""
        structure = self._structure
        fields = np.vstack([structure.amplitude_places(j) for j in range(structure.n_variables)])
        self._sharp("all amplitudes", fields, "all amplitudes along length, sharp", _SHARP_SHARED)
        slopes = fields[:, 1:2]
        self.add("covariance", "all amplitudes", slopes, _GROWTH_SD, matrix=_shared(slopes))
        for pivots in structure.pivot_places:
            self._sharp("all amplitudes", pivots, f"{_SHORT_RANGE_SCALES}, sharp", _SHARP_SHARED)
            group = self._short_range_scale("common")
            fields = pivots[:, 1 : self._n_smooth]
            sd = self._amplitude_walk[1 : self._n_smooth]
            self.add("covariance", "all amplitudes", fields, sd, group, matrix=_shared(fields))

    def _each_smooth(self, name: str, fields: np.ndarray, group: int) -> None:
        smooth = fields[..., 1 : self._n_smooth]
        sd = np.broadcast_to(self._amplitude_walk[1 : self._n_smooth], smooth.shape)
        self.add("covariance", name, smooth, sd, group)

    def _sharp(self, name: str, fields: np.ndarray, scale: str, factor: float) -> None:
        group = self.scale(scale, "length", factor, _SHARP_SPREAD, FIXED)
        sd = self._structure.amplitude_length.sharp_walk_sd
        self.add("covariance", name, fields, sd, group, matrix=_shared(fields))

    def stationary(self, j: int) -> None:
        """Row `j` of each term's Cholesky field, around the pilot's."""
        name, first = f"{self._structure.names[j]} short-range terms", j * (j + 1) // 2
        row = self._at.stationary[:, first : first + j + 1]
        self.add("covariance", name, row[..., 0], _STATIONARY_SD * self.settings["spread"])
        self._each_smooth(name, row, self._short_range_scale("own"))

    def direction(self, j: int, k: int) -> None:
        """Shapes no rougher than the pivot are nearly free. Rougher ones follow the random walk
        in position, given the pivot's coefficient. Along length, the column may slide along the
        window with one scale, and change otherwise with another."""
        variable, basis = self._structure.variables[j], self._structure.axes.position
        name, pivots = f"{variable.name} direction {k + 1}", variable.frame[:, : k + 1]
        column = self._at.direction[:, self._structure.starts[j] + k]
        label = f"{variable.name} shapes"
        shapes, roughness = free_shapes(basis, pivots)
        bend = knee(basis, pivots[:, -1])
        rough = roughness > bend
        centre = -((pivots[:, -1] * basis.roughness) @ shapes) * rough / np.maximum(roughness, bend)
        sd = np.where(rough, taper(roughness, bend), _DIRECTION_SD)
        group = rough * self.scale(f"{label} along position", "shape", 1.0, 0.6, FIXED)
        self.add(self._block(k), name, column[:, 0], sd, group, matrix=shapes, centre=centre)

        shift = shift_shape(basis, pivots)
        others, roughness = free_shapes(basis, np.hstack([pivots, shift]))
        sd = np.outer(self._shape_walk[1:], np.append(1.0, taper(roughness, bend)))
        spread, pool = 0.75, self._pool()
        if not variable.remainder.any():
            sd, spread = sd * _BESIDE_SHORT_RANGE, 0.25
        group = np.full(sd.shape, self.scale(f"{label} along length", "length", 0.1, spread, pool))
        group[:, 0] = self.scale(f"{label} sliding along length", "length", 0.6, spread, pool)
        if k < _N_LEADING:  # a scale learned from many idle shapes would crush these few
            smooth = np.append(False, roughness <= bend)
            sd[:, smooth] *= _LEADING_CHANGE * self.settings["length"]
            group[:, smooth] = 0
        matrix = np.kron(np.eye(len(sd)), np.hstack([shift, others]))
        self.add(self._block(k), name, column[:, 1:].T, sd, group, matrix=matrix)

    def coupling(self, j: int, k: int) -> None:
        """Large entries all give a correlation near 1. So the walks start from what the pilot saw
        clearly, and their steps are in proportion to it."""
        structure = self._structure
        name, row = f"{structure.names[j]} coupling {k + 1}", structure.starts[j] + k
        fields = self._at.coupling[structure.coupled[0] == row]
        earlier = structure.owner[: structure.starts[j]]
        place = np.arange(len(earlier)) - structure.starts[earlier]
        sd = np.outer(1 / ((1.0 + place) * (1.0 + k)), self._shape_walk)
        group = self._by_column(earlier, place) if self._many else self._by_pair(j, k, sd)
        sd *= np.linalg.norm(self._mixing[row])
        block = "covariance" if k < _N_LEADING else self._block(k)
        self.add(block, name, fields, sd, group)
        seen = -self._mixing[row, : len(earlier)]
        self.add(block, name, fields[:, 0], _SEEN_COUPLING_SD * np.abs(seen), centre=seen)

    def common_couplings(self) -> None:
        """A common factor may be stronger or weaker than the pilot saw, in all variables at once.
        Many separate priors would rule that out between them."""
        structure, (rows, columns) = self._structure, self._structure.coupled
        own = self._whole | (rows - structure.starts[structure.owner[rows]] < _N_LEADING)
        seen = -self._mixing[rows, columns][own, None]
        by_column = seen * (columns[own, None] == np.arange(structure.rank))
        matrix = np.hstack([seen, by_column[:, by_column.any(axis=0)]])
        sd = _SEEN_COUPLING_SD * matrix.any(axis=0)
        self.add("covariance", "all couplings", self._at.coupling[own, 0], sd, matrix=matrix)

    def _by_pair(self, j: int, k: int, sd: np.ndarray) -> np.ndarray:
        """The scales of one row's couplings. The leading entries of `sd` are widened."""
        structure = self._structure
        earlier = structure.owner[: structure.starts[j]]
        group = np.empty(sd.shape, dtype=int)
        # With several pairs the entries trade off, and only narrower priors keep them in hand.
        narrow, change = (1.0, 0.2) if structure.n_variables == 2 else (0.3, 0.08)
        pool = self._pool() if structure.n_variables == 2 else FIXED
        for other in range(j):
            pair, label = earlier == other, f"{structure.names[other]} with {structure.names[j]}"
            group[pair] = self.scale(f"{label} along length", "coupling", change, 0.75, FIXED)
            group[pair, 0] = self.scale(f"{label} coupling", "coupling", 1.0, 0.6 * narrow, FIXED)
            if k == 0:  # the two leading columns are often coupled far more than any others
                lead = structure.starts[other]
                sd[lead, 0], group[lead, 0] = _LEADING_COUPLING * self.settings["coupling"], 0
                label = f"{label} along length, leading"
                group[lead, 1:] = self.scale(label, "coupling", 2 * change, 0.75, pool)
        return group

    def _by_column(self, earlier: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Among many variables, a few columns act as common factors, and the rest pass little on.
        So all later rows share a column's scales. With a wide prior for each pair, the late rows
        would follow almost wholly from the early ones, and the posterior would have many peaks."""
        group = np.empty((len(earlier), len(self._shape_walk)), dtype=int)
        for own, other, k in zip(group, earlier, place, strict=True):
            label = f"{self._structure.names[other]} column {k + 1}"
            own[:] = self.scale(f"{label} passed on, along length", "coupling", 0.08, 0.75, FIXED)
            own[0] = self.scale(f"{label} passed on", "coupling", 0.4, 0.75, FIXED)
        return group


def _shared(fields: np.ndarray) -> np.ndarray:
    """The matrix that adds one curve to each of the `fields`."""
    return np.tile(np.eye(fields.shape[1]), (len(fields), 1))
