"""A study's tables, in Markdown and as CSV files."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..._base.atomic import write_file
from ..._base.wording import counted
from . import violins
from .plan import BAYESIAN, METHODS, SCENARIOS, SIGN_CHANGING
from .results import METRICS, PUBLISHED, PUBLISHED_AS, Results, allowed_ratio, sound, targets

_RATIOS = (
    "Ratios of mean reconstruction errors, for X1 / X2, on the same replicates. Coverage is of "
    "the true curves at the readings' times. Seconds are for one fit on one core."
)
_ABSENT = "–"
_VARIABLES = ("X1", "X2")


def write(study: Results, folder: Path) -> None:
    images = violins.save(study, folder)
    texts = {
        "runs.csv": study.runs.to_csv(index=False),
        "errors.csv": study.errors.to_csv(index=False),
        "summary.csv": study.summary.to_csv(),
        "report.md": f"# Simulation study\n\n{markdown(study, images)}\n",
    }
    for name, text in texts.items():
        write_file(folder / name, text, private=False)


def _problems(runs: pd.DataFrame) -> dict[str, int]:
    return {"failed": runs["failure"].notna().sum(), "unconverged": (runs["converged"] == 0).sum()}


def outcome(study: Results) -> str:
    fits, (failed, unconverged) = counted(len(study.runs), "fit"), _problems(study.runs).values()
    return f"The study holds {fits}, of which {failed} failed and {unconverged} did not converge."


def markdown(study: Results, images: Mapping[str, str]) -> str:
    """The report's sections. `images` gives the address of each metric's violin plot."""
    sections = {
        "Replicates": _counts(study),
        "Targets for the Bayesian fit": verdicts(study),
        **{f"{METHODS[m]} fit against the limit": _bayesian(study, m) for m in BAYESIAN},
        **{f"{title} error": _errors(study, m, images.get(m)) for m, title in METRICS.items()},
        "Sign-changing design": _sign_changing(study),
        "Our baselines against the published figures": _against_published(study),
    }
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in sections.items() if text)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _number(value: float | None, style: str) -> str:
    return _ABSENT if pd.isna(value) else format(value, style)


def _cell(table: pd.DataFrame, key: tuple[str, ...]) -> str:
    if key not in table.index:
        return _ABSENT
    mean, sd = table.loc[key, "mean"], table.loc[key, "sd"]
    style = ".4f" if mean < 0.01 else ".3f"
    return format(mean, style) + ("" if pd.isna(sd) else f" ({sd:{style}})")


def _counts(study: Results) -> str:
    def describe(runs: pd.DataFrame, method: str) -> str:
        problems = _problems(runs)
        if method.startswith("bin"):
            problems["with merged bins"] = (runs["n_bins"] < int(method.removeprefix("bin"))).sum()
        notes = ", ".join(f"{count} {what}" for what, count in problems.items() if count)
        return f"{len(runs)} ({notes})" if notes else str(len(runs))

    groups = dict(list(study.runs.groupby(["scenario", "method"])))
    rows = [
        [s, *(describe(groups[s, m], m) if (s, m) in groups else 0 for m in study.methods)]
        for s in study.scenarios
    ]
    text = f"{outcome(study)} Unconverged fits count in every mean; failed ones have no errors."
    if rows:
        text += "\n\n" + _table(["Scenario", *(METHODS[m] for m in study.methods)], rows)
    failures = study.runs["failure"].dropna().value_counts()
    listed = [f"- {n} failed with `{' '.join(why.split())}`" for why, n in failures.items()]
    return "\n\n".join([text, "\n".join(listed)]).strip()


def verdicts(study: Results) -> str:
    if "nuts" not in study.methods:
        return "The study has no NUTS replicates, so no target has been checked."
    lines = []
    for target in targets(study):
        met, unchecked = target.n_checked - len(target.misses), target.n_cells - target.n_checked
        line = f"- {target.statement}: **met in {met} of {target.n_cells}**"
        line += f", with {unchecked} not checked." if unchecked else "."
        lines += [line + " Missed in:" * bool(target.misses), *(f"  - {m}" for m in target.misses)]
    return "\n".join(lines)


def _bayesian(study: Results, method: str) -> str:
    if method not in study.methods:
        return ""
    ratios = [study.ratio(method, other) for other in ("limit", "four_step")]
    rows = []
    for name in study.scenarios:
        runs = study.runs[(study.runs["method"] == method) & (study.runs["scenario"] == name)]
        if runs.empty:
            continue
        to_limit, to_four_step = (
            " / ".join(_number(ratio.get((name, v)), ".2f") for v in _VARIABLES) for ratio in ratios
        )
        row = {"Scenario": name, "Times the limit": to_limit}
        if method == "nuts":
            scenario = SCENARIOS[name]
            row["Allowed"] = f"{allowed_ratio(scenario):.2f}" if scenario.lengths else _ABSENT
        row["Times four-step"] = to_four_step
        row["90% bands cover"] = _number(runs["coverage"].mean(), ".1%")
        if method == "nuts":
            row["Converged"] = f"{sound(runs).sum()} of {len(runs)}"
            row["Divergences"] = _number(runs["n_divergences"].sum(min_count=1), ".0f")
            row["Worst R-hat, reported / sampled"] = " / ".join(
                _number(runs[column].max(), ".3f") for column in ("r_hat_reported", "r_hat_sampled")
            )
        row["Median seconds"] = _number(runs["seconds"].median(), ".0f")
        rows.append(row)
    return f"{_RATIOS}\n\n{_table(list(rows[0]), [list(row.values()) for row in rows])}"


def _errors(study: Results, metric: str, image: str | None) -> str:
    if not (scenarios := [name for name in study.scenarios if name != SIGN_CHANGING.name]):
        return ""
    columns = [(METHODS[method], study.summary, method) for method in study.methods]
    if metric == "reconstruction":
        columns.insert(0, ("Limit", study.summary, "limit"))
    if study.published is not None:
        columns += [(f"Published {title}", study.published, m) for m, title in PUBLISHED.items()]
    rows = [
        [name, v, *(_cell(table, (name, metric, v, method)) for _, table, method in columns)]
        for v in _VARIABLES
        for name in scenarios
    ]
    table = _table(["Scenario", "Variable", *(title for title, _, _ in columns)], rows)
    picture = f"![{METRICS[metric]} error by scenario and method]({image})\n\n" if image else ""
    return f"{picture}Mean ARMSE over replicates, with its SD.\n\n{table}"


def _sign_changing(study: Results) -> str:
    name = SIGN_CHANGING.name
    if name not in study.scenarios:
        return ""
    methods = {"limit": "Limit"} | {method: METHODS[method] for method in study.methods}
    rows = [
        [title, v, *(_cell(study.summary, (name, metric, v, method)) for method in methods)]
        for metric, title in METRICS.items()
        for v in _VARIABLES
    ]
    note = "These eigenfunctions are the multivariate ones, with one sign for both variables."
    table = _table(["Error", "Variable", *methods.values()], rows)
    return f"Mean ARMSE over replicates, with its SD. {note}\n\n{table}"


def _against_published(study: Results) -> str:
    rows = []
    for method, theirs in PUBLISHED_AS.items():
        if (cells := study.beside_published(method, theirs)).empty:
            continue
        ratios = (cells["ours"] / cells["published"]).groupby(cells["metric"])
        spans = {metric: f"{r.min():.2f} to {r.max():.2f}" for metric, r in ratios}
        higher = f"{(cells['ours'] >= cells['published']).sum()} of {len(cells)}"
        rows.append([METHODS[method], *(spans.get(m, _ABSENT) for m in METRICS), higher])
    table = _table(["Method", *METRICS.values(), "Cells where ours is higher"], rows)
    text = f"Our mean error as a multiple of the published one, over all cells.\n\n{table}"
    return text if rows else ""
