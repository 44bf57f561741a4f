"""Collecting a prior term by term."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .priors import Prior


@dataclass(frozen=True)
class _Term:
    name: str
    mapping: sparse.csc_array  # (flat parameter, its coefficient)
    centre: np.ndarray
    base_sd: np.ndarray
    group: np.ndarray


class Terms:
    def __init__(self, n_parameters: int, settings: Mapping[str, float]) -> None:
        self.settings, self.offset = settings, np.zeros(n_parameters)
        self._scales: dict[str, tuple[float, float, str]] = {}
        self._blocks: dict[Hashable, list[_Term]] = {}

    def scale(
        self,
        name: str,
        setting: str,
        factor: float = 1.0,
        spread: float = 1.0,
        pool: str | None = None,
    ) -> int:
        """The group of a learned scale, whose prior median is `factor` times the `setting`."""
        median, spread = self.settings[setting] * factor, self.settings["spread"] * spread
        self._scales.setdefault(name, (median, spread, name if pool is None else pool))
        return list(self._scales).index(name) + 1

    def add(
        self,
        block: Hashable,
        name: str,
        places: np.ndarray,
        sd: ArrayLike,
        group: ArrayLike = 0,
        *,
        matrix: np.ndarray | None = None,
        centre: ArrayLike = 0.0,
    ) -> None:
        """Add ``matrix @ coefficients`` to the parameters at `places`.

        With no `matrix`, each place gets a coefficient. Those with an SD of 0 are left out. Terms
        that share a parameter must share a `block`.
        """
        places = places.ravel()
        local = sparse.coo_array(sparse.eye_array(len(places)) if matrix is None else matrix)
        shape = len(self.offset), local.shape[1]
        mapping = sparse.csc_array((local.data, (places[local.row], local.col)), shape=shape)
        centre, sd, group = (
            np.broadcast_to(np.ravel(values), shape[1]) for values in (centre, sd, group)
        )
        if (used := np.flatnonzero(sd)).size:
            term = _Term(name, mapping[:, used], centre[used], sd[used], group[used].astype(int))
            self._blocks.setdefault(block, []).append(term)

    def prior(self) -> Prior:
        terms = [term for block in self._blocks.values() for term in block]
        names = tuple(dict.fromkeys(term.name for term in terms))
        group = np.concatenate([term.group for term in terms])
        used = np.unique(np.append(group, 0))
        scales = [list(self._scales)[index - 1] for index in used[1:]]
        median, spread, pool = zip(*(self._scales[name] for name in scales), strict=True)
        return Prior(
            self.offset,
            sparse.csr_array(sparse.hstack([term.mapping for term in terms])),
            np.concatenate([term.centre for term in terms]),
            np.concatenate([term.base_sd for term in terms]),
            np.searchsorted(used, group),
            tuple(scales),
            pool,
            np.array(median),
            np.array(spread),
            names,
            np.concatenate([np.full(len(term.centre), names.index(term.name)) for term in terms]),
            np.cumsum([0, *(sum(len(t.centre) for t in block) for block in self._blocks.values())]),
        )
