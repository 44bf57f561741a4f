"""What reaches the first page and the main text, and in which words."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd
from bayes_vdmfpca._reading.exclusions import exclusions_frame
from bayes_vdmfpca._results.tables.contrasts import predicts_stay
from bayes_vdmfpca._results.tables.wording import duration
from bayes_vdmfpca.report._blocks import Figures, Section, Table, Text
from bayes_vdmfpca.report._layout import MOST_FIGURES, MOST_WORDS, lay_out
from bayes_vdmfpca.report._meanings import describe_shape
from bayes_vdmfpca.report._patient import _round_times
from bayes_vdmfpca.report._phrases import because, ratio_cell
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections import cohort, comparisons, course, groups, methods

TEXTS = st.integers(1, 150).map(lambda count: "word " * count)
BLOCKS = st.one_of(
    st.builds(Text, TEXTS),
    st.builds(Figures, st.just("figure"), TEXTS, st.just([])),
    st.builds(Table, st.just("table"), TEXTS, st.just([]), st.just([])),
)
SECTIONS = st.builds(
    Section,
    st.just("Title"),
    st.lists(BLOCKS, max_size=2),
    st.lists(TEXTS, max_size=2),
    main=st.lists(BLOCKS, max_size=3),
)


def with_columns(fit, **columns):
    data = fit.data.select()
    data.subjects = data.subjects.assign(**columns)
    return vd.Fit(replace(fit._state, data=data), 1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(SECTIONS, min_size=8, max_size=25))
def test_the_main_text_keeps_its_limits_and_nothing_is_lost(sections):
    def size(block):
        return len(getattr(block, "caption", None) or block.text) // len("word ")

    layout = lay_out(sections)
    main, rest = (
        [x for one in part for x in one.blocks] for part in (layout.main, layout.supplement)
    )
    first = sum(x.count("word") for own in layout.findings.values() for x in own)
    assert first + sum(map(size, main)) <= MOST_WORDS
    assert sum(block.kind == "figures" for block in main) <= MOST_FIGURES
    offered = [x for one in sections for x in (*one.main, *one.blocks, *map(Text, one.findings))]
    assert first + sum(map(size, main + rest)) == sum(map(size, offered))


def test_an_outcome_that_is_all_but_separated_gets_no_odds_ratio(plain_fit):
    scores = plain_fit.mean_scores().sel(component=1).to_numpy()
    fit = with_columns(plain_fit, high=scores > np.median(scores))
    (section,) = comparisons.outcomes(Study(fit, ["high"]))
    assert "all but separated" in section.findings[0] and "per SD" not in section.findings[0]
    assert section.main[0].rows[0][1].startswith("too uncertain")
    assert ratio_cell(246, 35, 9513) == "too uncertain to use (above 35)"
    assert ratio_cell(2, 1, 4) == "2.00 (1.00\u00a0to\u00a04.00)"


def test_a_headline_allows_for_the_scores_that_it_was_picked_from(fit):
    scores = fit.mean_scores(standardize=True).sel(component=1).to_numpy()
    fit = with_columns(fit, ill=scores + 1.5 * np.random.default_rng(0).normal(size=90) > 0)
    (section,) = comparisons.outcomes(Study(fit, ["ill"], ci_prob=0.9))
    row = vd.report.odds_ratios(fit, "ill", ci_prob=0.95).iloc[0]  # two scores share the 10%
    assert f"is {row.odds_ratio:.2f} ({row.odds_ratio_lower:.2f}" in section.findings[0]
    assert section.main[0].data["odds_ratio_lower"][0] > row.odds_ratio_lower


def test_a_covariate_that_goes_with_the_length_is_no_headline(fit, monkeypatch):
    lengths = pd.Series(fit.data.domain_length, fit.data.subject_ids)
    assert predicts_stay(fit, lengths) and predicts_stay(fit, lengths > lengths.median())
    assert not predicts_stay(fit, lengths.rank(method="first") % 2)
    real = course.covariate_averages
    monkeypatch.setattr(
        course,
        "covariate_averages",
        lambda *x: real(*x).assign(clear=lambda band: band["mean"].notnull()),
    )
    for tied in (False, True):
        monkeypatch.setattr(course, "predicts_stay", lambda *_, tied=tied: tied)
        (section,) = course.covariates(Study(fit))
        assert ["length of stay held fixed" in one for one in section.findings] == [True] * (
            not tied
        )


def test_groups_are_quoted_among_those_still_in(plain_fit):
    scores = plain_fit.mean_scores().sel(component=1).to_numpy()
    fit = with_columns(plain_fit, arm=np.where(scores > 0, "b", "a"))
    (section,) = groups.groups(Study(fit, groups=["arm"]))
    table = next(block.data for block in section.blocks if block.kind == "table")
    means = fit.marginal_means(table["time"], "arm").mean(("chain", "draw")).squeeze()
    assert table["difference"].to_numpy() == pytest.approx(means[1] - means[0], abs=0.05)
    assert section.findings[0].startswith("Among those still in at")
    assert "higher with arm = b than with arm = a" in section.findings[0]
    assert "selection" in section.main[0].caption


def test_those_left_out_are_compared_and_explained(plain_fit):
    fit = with_columns(plain_fit, death=[0, 0, 1] * 10)
    fit.data._left_out = pd.DataFrame({"death": [1] * 6 + [0] * 2})
    lines = [
        ("variables", "column not chosen (71 in all)", "", 53102, 0),
        ("cells", "6,120 marked cells replaced", "sex", 0, 0),
        ("subjects", "no usable readings", "", 0, 7),
        ("window", "end is missing", "", 3, 1),
        ("ranges", "outside 0 to 9", "x1", 2, 0),
    ]
    study = Study(vd.Fit(replace(fit._state, exclusions=exclusions_frame(lines)), 1), ["death"])
    assert "8 other stays" in (text := cohort.who_was_studied(study))
    assert "75% had death = 1, against 33%" in text
    text = methods.paragraphs(study)[0]
    assert "7 stays because they had no usable readings and 1 stay because its end was" in text
    assert "2 readings because they were outside 0 to 9 for x1" in text
    assert "53,102" not in text and "marked" not in text
    assert because("copy of another reading", 1) == "it was a copy of another reading"


def test_times_are_round():
    days = SimpleNamespace(time_unit="days")
    assert [duration(days, x) for x in (0, 0.466, 1, 35.21)] == [
        "0 days",
        "11 h",
        "1 day",
        "35.2 days",
    ]
    assert duration(SimpleNamespace(time_unit="visits"), 0.466) == "0.466 visits"
    assert _round_times(0, 7).tolist() == [2, 4, 7] and _round_times(0, 48).tolist() == [12, 24, 48]


def test_a_pattern_of_many_variables_names_the_largest():
    shape = np.linspace(1, 2, 20)[:, None] * np.ones(9)
    text = describe_shape(shape, shape, [f"v{j}" for j in range(20)], lambda *_: "1")
    assert text.startswith("higher v16 ") and text.endswith("changes in 16 other variables")
