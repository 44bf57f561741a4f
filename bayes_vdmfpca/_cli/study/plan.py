"""What a study runs: its scenarios, its methods and their seeds. Cheap to import."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

from ..._base.errors import DataError

BAYESIAN = ("nuts", "laplace")
METHODS = {
    "nuts": "Bayesian",
    "laplace": "Laplace",
    "four_step": "Four-step",
    "bin5": "BIN 5",
    "bin10": "BIN 10",
}
DEFAULT_METHODS = ("nuts", "four_step", "bin5", "bin10")
DEFAULT_REPLICATES = {method: 5 if method in BAYESIAN else 100 for method in METHODS}


@dataclass(frozen=True)
class Scenario:
    name: str
    n_subjects: int
    noise_sd: float
    lengths: str | None  # the distribution of T in the paper's design; None for sign-changing


SIGN_CHANGING = Scenario("sign-changing", 200, 0.2, None)
_DESIGN = product((100, 500), ("uniform", "geometric"), (0.01, 0.1, 1.0))
PAPER = tuple(Scenario(f"n{n}-{lengths}-{sd:g}", n, sd, lengths) for n, lengths, sd in _DESIGN)
SCENARIOS = {scenario.name: scenario for scenario in (*PAPER, SIGN_CHANGING)}


@dataclass(frozen=True)
class Settings:
    """What results depend on, besides the scenario, the method and the replicate."""

    seed: int = 1
    draws: int | None = None
    tune: int | None = None
    chains: int = 4


class Key(NamedTuple):
    scenario: str
    method: str
    replicate: int


class Task(NamedTuple):
    """One simulated data set, and the methods to run on it."""

    scenario: str
    replicate: int
    methods: tuple[str, ...]


def choose_scenarios(patterns: Sequence[str]) -> list[str]:
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in SCENARIOS):
            known = ", ".join(SCENARIOS)
            raise DataError(f"No scenario matches {pattern!r}. The scenarios are {known}.")
    return [name for name in SCENARIOS if any(fnmatchcase(name, p) for p in patterns)]


def count_replicates(methods: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    """Each method's number of replicates, from words such as ``100`` and ``nuts=5``."""
    counts = {method: DEFAULT_REPLICATES[method] for method in METHODS if method in methods}
    for word in sorted(given, key=lambda word: "=" in word):
        method, _, number = word.rpartition("=")
        if not number.isdecimal():
            raise DataError(f"--replicates takes a count or METHOD=COUNT, not {word!r}.")
        if method and method not in counts:
            raise DataError(
                f"--replicates names {method!r}, which is not among the methods to run: "
                f"{', '.join(counts)}."
            )
        counts.update(dict.fromkeys([method] if method else counts, int(number)))
    return counts


def remaining_tasks(
    scenarios: Sequence[str], counts: Mapping[str, int], done: Container[Key]
) -> list[Task]:
    """What is left to run, replicate by replicate, so that a partial study is balanced.

    The baselines share a task, and so one simulation. Each Bayesian fit is a task of its own.
    """
    tasks = []
    for replicate, scenario in product(range(max(counts.values(), default=0)), scenarios):
        due = (method for method, count in counts.items() if replicate < count)
        wanted = [method for method in due if Key(scenario, method, replicate) not in done]
        batches = [tuple(method for method in wanted if method not in BAYESIAN)]
        batches += [(method,) for method in wanted if method in BAYESIAN]
        tasks += [Task(scenario, replicate, batch) for batch in batches if batch]
    return tasks
