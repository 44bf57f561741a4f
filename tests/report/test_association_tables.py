"""The tables of associations, against SciPy and against outcomes with a known cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca import report
from bayes_vdmfpca._analyses.outcomes.logistic import firth_logistic
from bayes_vdmfpca._results.tables import pooling


def mean_scores(fit, component=1, column="standardized"):
    return fit.score_table().query("component == @component").set_index("subject")[column]


def test_rank_tests_and_correlation_agree_with_scipy(fit):
    scores, people = mean_scores(fit), fit.data.subjects
    expected = stats.mannwhitneyu(scores[people["death"] == 1], scores[people["death"] == 0])
    table = report.group_differences(fit, "death")
    assert table["test"][0] == "Wilcoxon rank-sum"
    assert table.loc[0, ["statistic", "p_value"]].tolist() == pytest.approx(list(expected))

    raw = mean_scores(fit, 2, "mean")
    expected = stats.kruskal(*(own for _, own in raw.groupby(people["unit"])))
    row = report.group_differences(fit, "unit", 2, standardize=False).iloc[0]
    assert row["test"] == "Kruskal-Wallis"
    assert [row["statistic"], row["p_value"]] == pytest.approx(list(expected))

    row = report.length_correlation(fit).iloc[0]
    expected = stats.spearmanr(scores, fit.data.domain_length)
    assert [row["statistic"], row["p_value"]] == pytest.approx(list(expected))
    assert row["correlation"] == pytest.approx(expected.statistic, abs=0.05)


def test_exact_scores_give_the_textbook_intervals():
    rng = np.random.default_rng(0)
    a, b = rng.normal(1, 2, (1, 7)), rng.normal(0, 1, (1, 15))
    welch = stats.ttest_ind(a[0], b[0], equal_var=False).confidence_interval(0.9)
    both, first = np.hstack([a, b]), np.arange(22) < 7
    assert pooling.difference(both, first, ~first, 0.9)[1:] == pytest.approx(tuple(welch))
    student = stats.ttest_1samp(a[0], 0).confidence_interval(0.9)
    assert pooling.mean(both, first, 0.9)[1:] == pytest.approx(tuple(student))
    assert pooling.rate(3, 20, 0.9) == pytest.approx((0.15, *stats.beta.interval(0.9, 3.5, 17.5)))
    assert pooling.rate(0, 20, 0.9).lower == 0


def test_uncertain_scores_add_their_variance_to_an_interval():
    estimates = 0.4 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert pooling.pooled(estimates, 0.3, 0.95).upper == pytest.approx(1.96 * 0.5, rel=0.005)


@pytest.mark.parametrize("separated", [False, True])
def test_the_regression_maximises_firths_penalised_likelihood(separated):
    rng = np.random.default_rng(1)
    design = np.vstack([rng.normal(size=30), np.ones(30), rng.normal(size=30)])
    events = (design[0] + (0 if separated else rng.logistic(size=30)) > 0).astype(int)

    def loss(coefficients):
        odds = coefficients @ design
        information = design * special.expit(odds) * special.expit(-odds) @ design.T
        return np.sum(np.logaddexp(0, odds) - events * odds) - np.linalg.slogdet(information)[1] / 2

    found = firth_logistic(design[None], events, np.zeros(3))[0][0]
    assert found == pytest.approx(optimize.minimize(loss, np.zeros(3)).x, abs=2e-3)


def test_an_outcome_built_from_the_true_score_is_found(fit, ward):
    truth = ward.truth.scores(fit.weights, standardize=True).sel(component=1).to_numpy()
    truth = truth * np.sign(np.corrcoef(truth, mean_scores(fit))[0, 1])
    chance = special.expit(2 * truth)
    outcome = pd.Series(np.random.default_rng(0).random(90) < chance, fit.data.subject_ids)
    row = report.odds_ratios(fit, outcome).iloc[0]
    assert 1.5 < row["odds_ratio_lower"] < np.exp(2) < row["odds_ratio_upper"]
    opposite = report.odds_ratios(fit, outcome, event=False).iloc[0]
    assert opposite["odds_ratio"] == pytest.approx(1 / row["odds_ratio"], rel=0.03)
    low, _, high = report.tercile_rates(fit, outcome).itertuples()
    assert low.rate_upper < high.rate_lower
    assert report.group_differences(fit, outcome)["difference_lower"][1] > 0


@pytest.mark.long
def test_an_unrelated_outcomes_interval_holds_the_null_at_its_level(fit):
    rng, few, rows = np.random.default_rng(0), fit.thin(20), []
    for _ in range(200):
        outcome = pd.Series(rng.random(90) < 0.4, fit.data.subject_ids)
        row = report.odds_ratios(few, outcome, 1, ci_prob=0.9).iloc[0]
        rows.append(np.log(row[["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]].tolist()))
    estimate, lower, upper = np.transpose(rows)
    assert 0.86 <= np.mean((lower < 0) & (upper > 0)) <= 0.96
    assert np.std(2 * 1.645 * estimate / (upper - lower)) == pytest.approx(1, abs=0.15)


def test_the_odds_ratio_is_adjusted_for_length():
    rng = np.random.default_rng(0)
    length = rng.normal(size=(2000, 1))
    scores = length.T + rng.normal(size=(1, 2000))
    events = (rng.random(2000) < special.expit(length[:, 0])).astype(int)
    assert pooling.odds_ratio(scores, events, length[:, :0], 0.95)["odds_ratio_lower"] > 1.3
    adjusted = pooling.odds_ratio(scores, events, length, 0.95)
    assert adjusted["odds_ratio_lower"] < 1 < adjusted["odds_ratio_upper"]


def test_missing_values_are_counted(fit):
    deaths = fit.data.subjects["death"].sum()
    rates = report.tercile_rates(fit, "death")
    assert rates["n"].tolist() == [28] * 3 and set(rates["n_missing"]) == {6}
    assert rates["events"].sum() == pytest.approx(deaths) and set(rates["event"]) == {"death = 1"}
    groups = report.group_differences(fit, "unit")
    assert groups["n"].tolist() == [18, 18, 36] and set(groups["n_missing"]) == {18}
    ages = report.age_table(fit, "age", "death", edges=[5, 60, 75])
    assert ages["group"].tolist() == ["5 to under 60", "60 to under 75", "75 and over"]
    assert ages["n"][0] == (fit.data.subjects["age"] < 60).sum()
    assert ages["outcome_missing"].sum() == 6 and ages["events"].sum() == deaths
    assert set(ages["inference"]) == {"laplace (approximate)"}


def test_the_cohort_table_counts_and_summarises(fit):
    table, people = report.cohort_table(fit, "death"), fit.data.subjects
    assert list(table) == ["All", "death: 0", "death: 1", "death missing"]
    assert table.loc["Subjects"].astype(int).tolist()[::3] == [90, 6]
    assert table.loc["unit: =1+1", "All"] == "36 (50%)" and table.loc["unit missing", "All"] == "18"
    median = people.query("death == 1")["age"].median()
    assert table.loc["age", "death: 1"].startswith(f"{median:g} (")
    assert table.loc["age, mean (SD)", "All"] == "{:.3g} ({:.3g})".format(
        *people["age"].agg(["mean", "std"])
    )


def test_the_table_of_what_was_observed():
    frame = pd.DataFrame(
        [(1, "A", 2), (1, "A", 3), (1, "A", 9), (2, "A", 1), (2, "B", 5), (3, "A", 8)],
        columns=["subject", "variable", "time"],
    )
    people = pd.DataFrame({"subject": [1, 2, 3], "arm": ["x", "y", "y"]})
    data = vd.FunctionalData.from_long(frame.assign(value=1.0), start=0, end=10, subjects=people)
    table = report.observed_table(data, "arm").set_index(["variable", "group"])
    assert table.loc["A", "arm: x"].tolist() == pytest.approx([1, 1, 3, 0.6])
    assert table.loc["A", "arm: y"].tolist() == pytest.approx([2, 2, 1, 0.85])
    assert table.loc["B", "n_read"].tolist() == [1, 0, 1]


def test_new_subjects_and_groups_of_one(fit):
    some = fit.data.select(subjects=fit.data.subject_ids[:9])
    table = report.group_differences(fit, pd.Series([0] * 8 + [1], some.subject_ids), data=some)
    assert table["n"].tolist() == [8, 1] and table["score_lower"].isna().tolist() == [False, True]
    assert table["score"][1] == pytest.approx(mean_scores(fit).iloc[8], abs=0.1)


def test_percentiles_rank_a_subject_among_its_peers(fit):
    scores, bare = mean_scores(fit), vd.Fit(replace(fit._state, data=None), 1)
    top = report.score_percentiles(fit, scores.idxmax()).iloc[0]
    assert top["percentile_lower"] > 75 and top["n_peers"] == 30
    assert np.log(top["peers_longest"] / top["peers_shortest"]) < np.ptp(
        np.log(fit.data.domain_length)
    )
    assert top["score"] == pytest.approx(scores.max())
    bottom = report.score_percentiles(bare, scores.idxmin(), data=fit.data).iloc[0]
    assert bottom["percentile_upper"] < 20 and bottom["n_peers"] == 0


def test_labels_stay_text_in_csv_files(fit, tmp_path):
    path = report.write_csv(report.group_differences(fit, "unit"), tmp_path / "groups.csv")
    assert pd.read_csv(path)["group"].tolist() == ["$x_$", "<b>x</b>", "'=1+1"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: report.odds_ratios(fit, "deaths"), "Did you mean 'death'"),
        (lambda fit: report.odds_ratios(fit, "unit"), "3 values.*event="),
        (lambda fit: report.odds_ratios(fit, "death", event="yes"), "not 'yes'"),
        (lambda fit: report.tercile_rates(fit, "site"), "1 value"),
        (lambda fit: report.group_differences(fit, "site"), "one value"),
        (lambda fit: report.group_differences(fit, pd.Series([0, 1] * 45)), "indexed by subject"),
        (lambda fit: report.age_table(fit, "unit", edges=[50]), "must be numeric"),
        (lambda fit: report.age_table(fit, edges=[70, 50]), "increasing"),
    ],
)
def test_bad_columns_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_equal_lengths_have_no_correlation_but_have_odds_ratios(plain_fit):
    with pytest.raises(vd.DataError, match="not all equal"):
        report.length_correlation(plain_fit)
    outcome = mean_scores(plain_fit) > 0
    assert report.odds_ratios(plain_fit, outcome)["odds_ratio_lower"][0] > 1


@pytest.mark.parametrize(
    "call",
    [report.odds_ratios, report.tercile_rates, report.group_differences, report.age_table,
     vd.plot.score_densities],
)  # fmt: skip
def test_a_covariate_or_an_ending_is_no_outcome_or_group_of_scores(call, fit, ending_fit):
    for one, column in ((fit, "sex"), (ending_fit, "status")):
        with pytest.raises(vd.DataError, match="scores are free of it"):
            call(one, column)
