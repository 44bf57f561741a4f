"""A study's records as tables, and their comparison with the targets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from ..._base.errors import DataError
from ..._reading.formats.libraries import parsing
from .folder import Folder
from .plan import METHODS, PAPER, SCENARIOS, Key, Scenario

CELL = ["scenario", "metric", "variable"]
METRICS = {
    "reconstruction": "Reconstruction",
    "pc1": "First eigenfunction",
    "pc2": "Second eigenfunction",
}
PUBLISHED_AS = {"four_step": "vd_mfpca", "bin5": "bin5", "bin10": "bin10"}
PUBLISHED = {"vd_mfpca": "VD-MFPCA", "bin5": "BIN 5", "bin10": "BIN 10"}
R_HAT_REPORTED, R_HAT_SAMPLED = 1.01, 1.05

_SAMPLING = ["converged", "n_divergences", "r_hat_reported", "r_hat_sampled"]
_NUMBERS = ["seconds", *_SAMPLING, "coverage", "n_bins", "share_scored"]


def allowed_ratio(scenario: Scenario) -> float:
    """The target for the Bayesian reconstruction error, as a multiple of the limit."""
    if scenario.noise_sd <= 0.01:
        return 1.5
    return 1.25 if scenario.n_subjects <= 100 else 1.10


def read_published(path: Path) -> pd.DataFrame:
    """The paper's mean and SD, indexed by scenario, metric, variable and method."""
    design = ["n_subjects", "domain", "sigma"]
    needed = [*design, "metric", "variable", "method", "armse_mean", "armse_sd"]
    with parsing(f"the published figures in {path}", "CSV", "be missing or damaged"):
        table = pd.read_csv(path)
    if missing := [name for name in needed if name not in table]:
        raise DataError(f"The published figures in {path} lack the columns {missing}.")
    names = {(s.n_subjects, s.lengths, s.noise_sd): s.name for s in PAPER}
    given = list(table[design].itertuples(index=False, name=None))
    if unknown := [row for row in given if row not in names]:
        raise DataError(f"{path} has a scenario that is not one of the paper's: {unknown[0]}.")
    table = table.assign(scenario=[names[row] for row in given]).set_index([*CELL, "method"])
    if table.index.has_duplicates:
        raise DataError(f"{path} gives {table.index[table.index.duplicated()][0]} twice.")
    return table[["armse_mean", "armse_sd"]].set_axis(["mean", "sd"], axis=1).sort_index()


@dataclass(frozen=True)
class Results:
    runs: pd.DataFrame  # a row for each scenario, method and replicate, failed ones too
    errors: pd.DataFrame  # a row for each of their metrics and variables
    published: pd.DataFrame | None

    @classmethod
    def of(cls, folder: Folder, published: pd.DataFrame | None = None) -> "Results":
        records = folder.records()
        runs = pd.DataFrame(list(records.values()), columns=[*Key._fields, *_NUMBERS, "failure"])
        runs["warnings"] = [" | ".join(record.get("warnings", [])) for record in records.values()]
        rows = [
            (*key, metric, name, error, one["limit"][name] if metric == "reconstruction" else None)
            for key, one in records.items()
            for metric, by_variable in one.get("errors", {}).items()
            for name, error in by_variable.items()
        ]
        errors = pd.DataFrame(rows, columns=[*Key._fields, "metric", "variable", "armse", "limit"])
        errors = errors.astype({"armse": float, "limit": float})
        return cls(runs.astype(dict.fromkeys(_NUMBERS, float)), errors, published)

    @property
    def scenarios(self) -> list[str]:
        return [name for name in SCENARIOS if name in set(self.runs["scenario"])]

    @property
    def methods(self) -> list[str]:
        return [name for name in METHODS if name in set(self.runs["method"])]

    @cached_property
    def with_limit(self) -> pd.DataFrame:
        """The errors, with the limit of every simulated data set as one more method."""
        limit = self.errors.dropna(subset="limit").drop_duplicates([*CELL, "replicate"])
        limit = limit.assign(method="limit", armse=limit["limit"])
        return pd.concat([self.errors, limit], ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Mean, SD and count over replicates, indexed by scenario, metric, variable and method."""
        grouped = self.with_limit.groupby([*CELL, "method"])["armse"]
        return grouped.agg(mean="mean", sd="std", replicates="size")

    def ratio(self, method: str, other: str) -> pd.Series:
        """The ratio of mean reconstruction errors over the replicates that both have.

        It is indexed by scenario and variable.
        """
        rows = self.with_limit[self.with_limit["metric"] == "reconstruction"]
        on = ["scenario", "variable", "replicate"]
        paired = rows[rows["method"] == method].merge(rows[rows["method"] == other], on=on)
        sums = paired.groupby(on[:2])[["armse_x", "armse_y"]].sum()
        return sums["armse_x"] / sums["armse_y"]

    def beside_published(self, method: str, theirs: str) -> pd.DataFrame:
        """Our mean and the published one, for each cell that has both."""
        if self.published is None:
            return pd.DataFrame(columns=[*CELL, "ours", "published"])
        ours = self.summary.reset_index().rename(columns={"mean": "ours"})
        published = self.published.reset_index().rename(columns={"mean": "published"})
        ours, published = ours[ours["method"] == method], published[published["method"] == theirs]
        return ours.merge(published, on=CELL)[[*CELL, "ours", "published"]]


@dataclass(frozen=True)
class Target:
    statement: str
    n_checked: int
    n_cells: int
    misses: list[str]


def targets(study: Results) -> Iterator[Target]:
    """How the NUTS replicates stand on the paper's scenarios."""
    paper = {scenario.name: scenario for scenario in PAPER}
    n_curves = 2 * len(paper)

    def ratios(other: str) -> dict[tuple[str, str], float]:
        return {cell: x for cell, x in study.ratio("nuts", other).items() if cell[0] in paper}

    cells = study.beside_published("nuts", "vd_mfpca")
    misses = [
        f"{cell.scenario}, {METRICS[cell.metric].lower()} of {cell.variable}: "
        f"{cell.ours:.3f} against {cell.published:.3f}"
        for cell in cells[~(cells["ours"] < cells["published"])].itertuples()
    ]
    claim = "Each error is below the published VD-MFPCA error"
    yield Target(claim, len(cells), n_curves * len(METRICS), misses)

    found, claim = ratios("four_step"), "Reconstruction error is below four-step's on the same data"
    misses = [f"{s}, {v}: {ratio:.2f} times" for (s, v), ratio in found.items() if ratio >= 1]
    yield Target(claim, len(found), n_curves, misses)

    found = ratios("limit")
    claim = "Reconstruction error is within the allowed multiple of the limit"
    misses = [
        f"{s}, {v}: {ratio:.3f} times, where {allowed_ratio(paper[s]):.2f} is allowed"
        for (s, v), ratio in found.items()
        if ratio > allowed_ratio(paper[s])
    ]
    yield Target(claim, len(found), n_curves, misses)

    runs = study.runs[(study.runs["method"] == "nuts") & study.runs["scenario"].isin(paper)]
    good = sound(runs).groupby(runs["scenario"]).agg(["sum", "size"])
    claim = (
        f"Every replicate has no divergences, and R-hat at most {R_HAT_REPORTED} on reported "
        f"quantities and {R_HAT_SAMPLED} on sampled parameters"
    )
    misses = [f"{s}: {n - met} of {n} replicates" for s, met, n in good.itertuples() if met < n]
    yield Target(claim, len(good), len(paper), misses)


def sound(runs: pd.DataFrame) -> pd.Series:
    """Whether each NUTS run converged. One that failed did not."""
    mixed = (runs["r_hat_reported"] <= R_HAT_REPORTED) & (runs["r_hat_sampled"] <= R_HAT_SAMPLED)
    return mixed & (runs["converged"] == 1) & (runs["n_divergences"] == 0)
