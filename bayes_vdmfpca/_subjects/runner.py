"""Spreading a per-subject job over chunks of a cohort: on threads, on Dask workers, or lazily."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.dask import require_dask, shared
from .._base.labels import groups, require_room
from .._base.parallel import Workers
from .._base.threads import one_blas_thread
from .._components.draws import Draws
from .cohort import Cohort
from .finished_stays import Points

Job = Callable[..., np.ndarray]
_CHUNK_VALUES = 4_000_000  # numbers in one chunk's result
_CHUNK_SUBJECTS = 256


@dataclass(frozen=True)
class Runner:
    draws: Draws
    cores: int
    client: Any = None

    def by_subject(self, job: Job, cohort: Cohort, width: int) -> np.ndarray:
        """`width` is about how many values the job gives for each subject and draw."""
        chunks = self._chunks(np.argsort(cohort.length, kind="stable"), width)
        results = self._run(job, [(cohort.take(chunk),) for chunk in chunks])
        return _assemble(results, chunks, len(cohort))

    def by_point(self, job: Job, cohort: Cohort, points: Points) -> np.ndarray:
        require_room(self.draws.size, len(points.time))
        rows_of = dict(groups(points.subject))
        wanted = np.array(list(rows_of))
        order = wanted[np.argsort(cohort.length[wanted], kind="stable")]
        arguments, places = [], []
        for chunk in self._chunks(order, len(points.time) // len(wanted)):
            rows = np.concatenate([rows_of[subject] for subject in chunk])
            subject = np.repeat(np.arange(len(chunk)), [len(rows_of[i]) for i in chunk])
            own = Points(subject, points.variable[rows], points.time[rows])
            arguments.append((cohort.take(chunk), own))
            places.append(rows)
        return _assemble(self._run(job, arguments), places, len(points.time))

    def lazily(self, job: Job, cohort: Cohort, tail: tuple[int, ...]) -> Any:
        """A Dask array shaped (chain, draw, subject, *tail), chunked along the subjects."""
        dask = require_dask()
        chunks = self._chunks(np.arange(len(cohort)), int(np.prod(tail)))
        task, draws = dask.delayed(partial(_by_chain, job)), shared(self.draws)
        parts = []
        for chunk in chunks:
            values = task(draws, shared(cohort.take(chunk)))
            parts.append(
                dask.array.from_delayed(values, (*self.draws.shape, len(chunk), *tail), float)
            )
        return dask.array.concatenate(parts, axis=2)

    def _chunks(self, subjects: np.ndarray, width: int) -> list[np.ndarray]:
        size = np.clip(_CHUNK_VALUES // (self.draws.size * max(width, 1)), 1, _CHUNK_SUBJECTS)
        count = max(-(-len(subjects) // size), min(4 * self.cores, len(subjects) // 8))
        return np.array_split(subjects, count)

    def _run(self, job: Job, arguments: Sequence[tuple[Any, ...]]) -> Iterator[np.ndarray]:
        if self.client is None:
            self.draws.parameters  # noqa: B018 (computed once here, not by every thread)
        with one_blas_thread():
            yield from Workers(self.cores, self.client).run(job, self.draws, arguments, "Subjects")


def _by_chain(job: Job, draws: Draws, cohort: Cohort) -> np.ndarray:
    return draws.by_chain(job(draws, cohort))


def _assemble(results: Iterator[np.ndarray], places: Sequence[np.ndarray], size: int) -> np.ndarray:
    out = np.empty(0)
    for result, place in zip(results, places, strict=True):
        if not out.size:
            out = np.empty((len(result), size, *result.shape[2:]))
        out[:, place] = result
    return out
