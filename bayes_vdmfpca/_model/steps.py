"""The prior of `random_walks.py`, restated in the steps of its walks, for the graph in plain PyMC.

There, a walk is a set of independent normals on the orthonormal splines. That is a rotation of its
steps, the second differences of its B-spline coefficients, so both say the same.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from .priors import Prior
from .splines import SplineBasis
from .structure import Structure

# A walk's steps belong to the variable of the first of these fields that it moves.
_VARIABLES = {
    "log_noise": "noise",
    "mean_surface": "mean",
    "mean_trend": "mean",
    "mean_ending": "mean",
    "log_amplitude": "amplitude",
    "direction": "direction",
    "coupling": "coupling",
    "stationary": "short_range",
}


@dataclass(frozen=True)
class Walks:
    """Walks along the same axes, whose steps lie in one variable of the graph."""

    variable: str
    bases: tuple[SplineBasis, ...]
    index: np.ndarray  # (walk, *spline): where its level, its slope and each step lie
    # The same shape. It is 1 for a plain second-order walk. It is 0 for the shapes that a smooth
    # one leaves out, and it rises with roughness for a sharp one, toward a first-order walk.
    gain: np.ndarray
    weights: dict[str, np.ndarray]  # by field, (*its entries, walk): how far each walk moves it


@dataclass(frozen=True)
class Steps:
    prior: Prior  # whose parameters are the steps themselves, with a block for each variable
    variables: dict[str, slice]
    labels: np.ndarray
    walks: list[Walks]
    centre: dict[str, np.ndarray]  # of each field, laid out as in `fields`
    to_coefficients: sparse.csr_array  # those of the stated prior, less their centres


def fields(structure: Structure) -> dict[str, tuple[np.ndarray, tuple[SplineBasis, ...]]]:
    """Each field's places among the flat parameters, and the splines along its last axes.

    A place of -1 is a spline that the field does without.
    """
    at, axes = structure.places, structure.axes
    shape, amplitude = (structure.shape_length,), (structure.amplitude_length,)
    surface = at.mean_surface.reshape(*at.mean_surface.shape[:2], -1, axes.length.size)
    noise = np.full((structure.n_variables, amplitude[0].size), -1)
    noise[:, 0] = at.log_noise
    start, end = axes.split_trend(at.mean_trend)
    ending = {"mean_ending": (np.insert(end, 0, -1, axis=2), (axes.end,))} if end.size else {}
    return {
        "log_noise": (noise, amplitude),
        "mean_surface": (surface.swapaxes(1, 2), (axes.position, axes.length)),
        "mean_trend": (np.insert(start, 0, -1, axis=1), (axes.time,)),
        **ending,
        "log_amplitude": (at.log_amplitude, amplitude),
        "direction": (at.direction, shape),
        "coupling": (at.coupling, shape),
        "stationary": (at.stationary, amplitude),
    }


def as_steps(structure: Structure, prior: Prior) -> Steps:
    layout, found = fields(structure), _find_walks(structure, prior)
    most = sum(coefficients.size for walks in found.values() for coefficients, _ in walks)
    to_coefficients = sparse.lil_array((prior.size, most))
    step_sd: list[float] = []
    source: list[int] = []  # by step, a coefficient with its term and its scale
    labels: list[str] = []
    variables, every = {}, []
    for variable in dict.fromkeys(_VARIABLES.values()):
        start, numbers = len(source), Counter[str]()
        for first in (name for name in found if _VARIABLES[name] == variable):
            bases, shape = layout[first][1], (len(found[first]), *found[first][0][0].shape)
            index, gain = np.zeros(shape, dtype=int), np.zeros(shape)
            response = reduce(np.kron, [basis.from_steps for basis in bases])
            unit_sd = np.linalg.norm(response, axis=0)
            slots = np.indices(shape[1:]).reshape(len(bases), -1)
            kind = np.ravel_multi_index(tuple(np.minimum(slots, 2)), [3] * len(bases))
            for w, (coefficients, _) in enumerate(found[first]):
                own = coefficients.ravel()
                term = prior.term_names[prior.term[own.max()]]
                numbers[term] += 1
                for one in np.unique(kind[own >= 0]):  # the level, the slope, or the steps
                    steps = np.flatnonzero(kind == one)
                    used, places = steps[own[steps] >= 0], len(source) + np.arange(len(steps))
                    sd = prior.base_sd[own[used]] / unit_sd[used]
                    index[w].flat[steps], gain[w].flat[used] = places - start, sd / sd[0]
                    block = (response[np.ix_(steps, used)] * sd / sd[0]).T
                    to_coefficients[np.ix_(own[used], places)] = block
                    step_sd += [sd[0]] * len(steps)
                    source += [own[used[0]]] * len(steps)
                    labels += [f"{term}, walk {numbers[term]}, {_name(k)}" for k in slots.T[steps]]
            profiles = [profile for _, profile in found[first]]
            every.append(Walks(variable, bases, index, gain, _weights(layout, profiles)))
        if len(source) > start:
            variables[variable] = slice(start, len(source))

    size, centre = len(source), np.append(prior.parameters(prior.centre), 0.0)
    restated = Prior(
        np.zeros(size), sparse.eye_array(size, format="csr"), np.zeros(size), np.array(step_sd),
        prior.group[source], prior.scale_names, prior.scale_pool, prior.scale_median,
        prior.scale_spread, prior.term_names, prior.term[source],
        np.array([0, *(own.stop for own in variables.values())]),
    )  # fmt: skip
    return Steps(
        restated,
        variables,
        np.array(labels),
        every,
        {name: centre[places] for name, (places, _) in layout.items()},
        sparse.csr_array(to_coefficients)[:, :size],
    )


_Profile = tuple[tuple[str, int, float], ...]  # the field, the entry and the weight of each move
_Walk = tuple[np.ndarray, _Profile]  # by spline, its coefficient or -1


def _find_walks(structure: Structure, prior: Prior) -> dict[str, list[_Walk]]:
    """By the first field that they move. A walk's coefficients share a term and a scale, and move
    the same entries by the same weights, each along another spline."""
    layout = fields(structure)
    where: dict[int, tuple[Any, ...]] = {}
    for order, (name, (places, bases)) in enumerate(layout.items()):
        by_entry = places.reshape(-1, np.prod([basis.size for basis in bases]))
        where |= {place: (order, name, *slot) for slot, place in np.ndenumerate(by_entry)}
    mapping, taken = sparse.csc_array(prior.mapping), Counter[Any]()
    mapping.eliminate_zeros()
    walks: dict[Any, dict[int, int]] = defaultdict(dict)
    for c in np.flatnonzero(np.diff(mapping.indptr)).tolist():
        own = slice(mapping.indptr[c], mapping.indptr[c + 1])
        moves = zip(mapping.indices[own], mapping.data[own], strict=True)
        _, names, entries, splines, weights = zip(
            *sorted((*where[place], weight) for place, weight in moves), strict=True
        )
        if len(set(splines)) > 1 or len({tuple(map(id, layout[n][1])) for n in names}) > 1:
            raise ValueError(f"The term {prior.term_names[prior.term[c]]!r} is no random walk.")
        key = tuple(zip(names, entries, weights, strict=True)), prior.term[c], prior.group[c]
        walks[*key, taken[key, splines[0]]][splines[0]] = c
        taken[key, splines[0]] += 1

    found = defaultdict(list)
    for (profile, *_), by_spline in walks.items():
        coefficients = np.full([basis.size for basis in layout[profile[0][0]][1]], -1)
        coefficients.flat[list(by_spline)] = list(by_spline.values())
        found[profile[0][0]].append((coefficients, profile))
    return found


def _weights(layout: dict[str, Any], profiles: list[_Profile]) -> dict[str, np.ndarray]:
    weights: dict[str, np.ndarray] = {}
    for w, profile in enumerate(profiles):
        for name, entry, weight in profile:
            if name not in weights:
                places, bases = layout[name]
                weights[name] = np.zeros((*places.shape[: -len(bases)], len(profiles)))
            weights[name].reshape(-1, len(profiles))[entry, w] = weight
    return weights


def _name(splines: np.ndarray) -> str:
    return " by ".join(("level", "slope")[k] if k < 2 else f"step {k - 1}" for k in splines)
