"""The answers, as a report lays them out."""

from dataclasses import replace

import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections import review


def test_a_cohort_that_differs_is_a_doubt(flat_fit, cohort):
    found = vd.report.validate(flat_fit, cohort(30, 1, shift=-15))
    (section,) = review.transport(Study(flat_fit), found)
    assert section.doubts and "does not transport" in section.findings[0]
    (row,) = section.blocks[2].rows
    assert row[:2] == ["y (mmHg)", "30"] and row[2].startswith(
        f"−{-found.shifts['shift']['y']:.0f}"
    )


@pytest.mark.parametrize(("shift", "kind"), [(-0.4, "assurances"), (-1.6, "doubts")])
def test_a_result_that_moves_by_an_sd_is_a_doubt(flat_fit, shift, kind):
    rows = [("mean prior × 3", "mean of y", 0.2), ("wild readings kept", "mean of y", shift)]
    table = pd.DataFrame(rows, columns=["change", "quantity", "shift"])
    (section,) = review.sensitivity(Study(flat_fit), table)
    assert f"by {-shift} posterior SDs (wild readings kept)" in getattr(section, kind)[0]


@pytest.mark.parametrize(
    ("loss", "words"), [(-7, "not clearly better than 'b'"), (9, "clearly so")]
)
def test_a_comparison_says_whether_it_is_clear(flat_fit, loss, words):
    table = pd.DataFrame({"elpd_diff": [0, loss], "dse": [0, 4], "weight": [1, 0]}, ["a", "b"])
    table.attrs = {"folds": 5, "clustered": True}
    (section,) = review.comparison(Study(flat_fit), table)
    assert words in section.blocks[0].text and "5-fold" in section.methods[0]


def test_the_sentence_on_timing_gives_the_ratio(flat_fit, cohort):
    watched = vd.Fit(replace(flat_fit._state, data=cohort(30, 4, alarm=0.5)))
    (section,) = review.reading_times(Study(watched))
    ratio = vd.report.reading_times(watched)["gap_ratio"]["y"]
    assert f"by a factor of {ratio:.2f}" in section.blocks[0].text
