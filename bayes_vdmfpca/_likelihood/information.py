"""The Fisher information on the flat parameters, and each subject's slope in them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._base.parallel import on_threads
from .._model.structure import Parameters, Structure
from .groups import Groups, group_subjects, in_one_piece
from .sensitivity import Sensitivity

N_STRATA = 160  # of lengths; one group stands for each, in the covariance's information
_CHUNK_VALUES = 1_000_000
_FEWEST_TASKS, _TASK_VALUES = 8, 30_000_000


def fisher(
    structure: Structure,
    groups: Groups,
    at: Parameters,
    blocks: Sequence[np.ndarray],
    n_strata: int = N_STRATA,
) -> list[np.ndarray]:
    """A matrix for each block of sorted positions, all in the mean or all in the covariance."""
    layout = _Layout(structure, groups, n_strata)
    of_mean = [bool(layout.field[rows[0]] < 0) for rows in blocks]
    means = _of_means(layout, at, [rows for rows, m in zip(blocks, of_mean, strict=True) if m])
    others = _of_covariance(layout, at, [r for r, m in zip(blocks, of_mean, strict=True) if not m])
    return [next(means if m else others) for m in of_mean]


def subject_slopes(structure: Structure, groups: Groups, at: Parameters) -> np.ndarray:
    """For the members of each group in turn, shaped (subject, flat parameter).

    What lies beyond the splines is left out, and with it the noise.
    """
    groups = in_one_piece(structure, groups)
    layout, edges = _Layout(structure, groups), np.cumsum([0, *map(len, groups.members)])
    surface, trend = structure.places.mean_surface, structure.places.mean_trend
    every = np.zeros((edges[-1], structure.n_parameters))

    def fill(chosen: np.ndarray) -> None:
        near = Sensitivity(structure, groups, chosen, at)
        for i, group in enumerate(chosen):
            (of_mean, of_fields), slopes = near.slopes(i), every[edges[group] : edges[group + 1]]
            for places, fields, splines in layout.kinds[:-1]:
                slopes[:, places] = of_fields[:, fields, None] * splines[group]
            by_row = of_mean[:, : layout.size, None] * layout.features[group]
            slopes[:, surface.reshape(layout.size, -1)] = by_row
            slopes[:, trend.ravel()] = of_mean[:, layout.size :]

    list(on_threads(fill, layout.chunks(len(groups.length), layout.width), "Weighing the tails"))
    return every


class _Layout:
    """Each parameter of the covariance is the coefficient of one spline in one *field*, which is
    numbered as in `Sensitivity`."""

    def __init__(self, structure: Structure, groups: Groups, n_strata: int = N_STRATA) -> None:
        self._n_strata = n_strata
        self.structure, self.groups, self.size = structure, groups, len(groups.ridge)
        at, (for_shapes, for_amplitudes) = structure.places, structure.length_splines(groups.length)
        self.features = structure.axes.features(groups.length, groups.covariates)
        self.field, self.spline = np.full((2, structure.n_parameters), -1)
        self.kinds, start = [], 0
        for arrays, splines in [
            ((at.direction, at.coupling), for_shapes),
            ((at.log_amplitude, at.stationary), for_amplitudes),
            ((at.log_noise,), np.ones((len(groups.length), 1))),
        ]:
            places = np.vstack([array.reshape(-1, splines.shape[1]) for array in arrays])
            fields = start + np.arange(len(places))
            self.field[places], self.spline[places] = fields[:, None], np.arange(places.shape[1])
            self.kinds.append((places, fields, splines))
            start += len(places)

    @property
    def width(self) -> int:
        """About how many values `Sensitivity` holds for a group."""
        structure = self.structure
        n_dense = structure.places.stationary[..., 0].size + 2 * structure.n_variables
        return self.size * (structure.rank * structure.n_basis + n_dense * self.size)

    @staticmethod
    def chunks(count: int, width: int) -> list[np.ndarray]:
        return np.array_split(np.arange(count), min(count * width // _CHUNK_VALUES + 2, count))

    @cached_property
    def strata(self) -> list[np.ndarray]:
        """Groups of like length. Strata are narrow where lengths are common, and nowhere wide."""
        order = np.argsort(self.groups.length, kind="stable")
        if len(order) <= self._n_strata:
            return list(order[:, None])
        scaled = self.structure.axes.scaled_length(self.groups.length[order])
        blend = 0.75 * np.arange(len(order)) / len(order) + 0.25 * scaled
        return np.split(order, 1 + np.flatnonzero(np.diff((blend * self._n_strata).astype(int))))

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """By stratum, the sum over its subjects of the products of two sets of splines."""
        count = self.groups.count
        return np.array([(left[own].T * count[own]) @ right[own] for own in self.strata])


def _of_means(layout: _Layout, at: Parameters, blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    structure, groups, size = layout.structure, layout.groups, layout.size
    surface = structure.places.mean_surface.reshape(size, -1)
    trend = structure.places.mean_trend.ravel()
    wanted = [np.flatnonzero(np.isin(surface, rows).any(axis=0)) for rows in blocks]
    p, n_trend = structure.n_variables, structure.axes.n_trend
    weight = np.exp(-at.log_noise).repeat(n_trend)
    beyond = groups.beyond.reshape(p, n_trend + 1, p, -1)[:, :-1, :, :-1].reshape(len(trend), -1)
    cross, of_trend, *within = _added(groups.by_part(_mean_sums, structure, at, wanted))
    of_trend += beyond * np.outer(weight, weight)
    for rows, total, own in zip(blocks, within, wanted, strict=True):
        total = total.reshape(len(own), len(own), size, size).transpose(0, 2, 1, 3)
        between = cross[own].reshape(len(own) * size, -1)
        matrix = np.block([[total.reshape(len(between), -1), between], [between.T, of_trend]])
        yield _select(matrix, np.append(surface[:, own].T, trend), rows)


def _mean_sums(
    groups: Groups, structure: Structure, at: Parameters, wanted: list[np.ndarray]
) -> list[np.ndarray]:
    """Between surfaces and trends, within trends, and within each `wanted` set of features."""

    def sums(part: np.ndarray) -> list[np.ndarray]:
        near = Sensitivity(structure, groups, part, at)
        features = structure.axes.features(groups.length[part], groups.covariates[part])
        precision = near.precision * groups.count[part, None, None]
        weighted, flat = precision @ near.trend, precision.reshape(len(part), -1)
        products = (features[:, own, None] * features[:, None, own] for own in wanted)
        return [
            np.tensordot(features, weighted, (0, 0)),
            np.tensordot(near.trend, weighted, ((0, 1), (0, 1))),
            *(one.reshape(len(part), -1).T @ flat for one in products),
        ]

    return _added(on_threads(sums, _Layout.chunks(len(groups.length), len(groups.ridge) ** 2)))


def _added(parts: Iterator[list[np.ndarray]]) -> list[np.ndarray]:
    totals = [one.copy() for one in next(parts)]
    for added in parts:
        for total, one in zip(totals, added, strict=True):
            total += one
    return totals


def _of_covariance(
    layout: _Layout, at: Parameters, blocks: list[np.ndarray]
) -> Iterator[np.ndarray]:
    structure, groups, kinds = layout.structure, layout.groups, layout.kinds
    middles = np.array([own[len(own) // 2] for own in layout.strata])
    pairs = list(combinations_with_replacement(range(len(kinds)), 2))
    overlaps = {(a, b): layout.overlaps(kinds[a][2], kinds[b][2]) for a, b in pairs}
    wanted = [np.unique(layout.field[rows]) for rows in blocks]
    spans = [
        [slice(*np.searchsorted(own, [fields[0], fields[-1] + 1])) for _, fields, _ in kinds]
        for own in wanted
    ]
    few = groups
    if groups.parts is not None:
        first = np.array([groups.members[middle][0] for middle in middles])
        few = group_subjects(structure, groups.series.take(first), groups.precision[first])
        middles = few.group_of

    def informations(part: np.ndarray) -> list[np.ndarray]:
        near = Sensitivity(structure, few, middles[part], at)
        return [near.information(own) for own in wanted]

    def of_strata(strata: np.ndarray) -> list[np.ndarray]:
        parts = layout.chunks(len(strata), max(layout.width, n_values))
        by_block = zip(*(informations(strata[part]) for part in parts), strict=True)
        return [
            np.tensordot(overlaps[a, b][strata], local[:, span[a], span[b]], (0, 0))
            for span, local in zip(spans, map(np.concatenate, by_block), strict=True)
            for a, b in pairs
        ]

    n_values, count = sum(len(own) ** 2 for own in wanted), len(middles)
    n_tasks = min(max(count * n_values // _TASK_VALUES, _FEWEST_TASKS), count)
    totals = _added(on_threads(of_strata, np.array_split(np.arange(count), n_tasks)))
    for rows, own, span in zip(blocks, wanted, spans, strict=True):
        pieces = {}
        for a, b in pairs:
            sums = totals.pop(0)
            shape = sums.shape[0] * sums.shape[2], sums.shape[1] * sums.shape[3]
            pieces[a, b] = sums.transpose(2, 0, 3, 1).reshape(shape)
            pieces[b, a] = pieces[a, b].T
        if pieces[2, 2].size:
            pieces[2, 2] = pieces[2, 2] + _noise_beyond_splines(groups, at)
        matrix = np.block([[pieces[a, b] for b in range(3)] for a in range(3)])
        places = [k[0][own[part] - k[1][0]].ravel() for k, part in zip(kinds, span, strict=True)]
        yield _select(matrix, np.concatenate(places), rows)


def _noise_beyond_splines(groups: Groups, at: Parameters) -> np.ndarray:
    p = len(at.log_noise)
    point = np.column_stack([-at.mean_trend, np.ones(p)]) * np.exp(-at.log_noise)[:, None]
    squares = np.einsum(
        "ja,jakb,kb->jk", point, groups.beyond.reshape(p, -1, p, point.shape[1]), point
    )
    return squares + np.diag(np.maximum(squares.sum(axis=1), 0.0))


def _select(matrix: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The rows and columns of `matrix`, which runs over `places`, that are `wanted`."""
    order = np.argsort(places)
    index = order[np.searchsorted(places, wanted, sorter=order)]
    return matrix[np.ix_(index, index)]
