"""The docstrings' examples, the manuscript, and a report that shows no single patient."""

import doctest
import importlib
import pkgutil
import re
from contextlib import chdir
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from test_html_pages import figure_words, headings, words

import bayes_vdmfpca as vd
from bayes_vdmfpca import report
from bayes_vdmfpca.report import _study
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections import cohort, comparisons, methods

SINGLE_PATIENTS = re.compile(r"<i>\d|Subject \S+:|Subjects, by length|Scores by")


@pytest.fixture(scope="module")
def examples(fit, tmp_path_factory):
    """The folder in which every example has run, and the counts of those that failed and ran."""
    folder, runner = tmp_path_factory.mktemp("examples"), doctest.DocTestRunner()
    plt.switch_backend("agg")
    with chdir(folder), pytest.warns(vd.DataWarning, match="'death' is missing for 6"):
        for name in ("_posterior", "plot", "report"):
            package = importlib.import_module(f"bayes_vdmfpca.{name}")
            for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
                module = importlib.import_module(found.name)
                for test in doctest.DocTestFinder().find(module, globs={"vd": vd, "fit": fit}):
                    runner.run(test)
    plt.close("all")
    return folder, runner.summarize(verbose=False)


def test_the_examples_run(examples):
    assert examples[1].failed == 0 and examples[1].attempted > 25


def test_a_report_without_ids_keeps_its_outcome_and_shows_no_patient(examples, page):
    private = examples[0] / "report.html"
    assert "Outcome: death" in headings(private) and "length of stay and age" in words(private)
    assert not SINGLE_PATIENTS.search(" ".join([words(private), *figure_words(private)]))
    shown = SINGLE_PATIENTS.findall(" ".join([words(page), *figure_words(page)]))
    assert {one[:8].rstrip("0123456789") for one in shown} == {
        "<i>",
        "Subject ",
        "Subjects",
        "Scores b",
    }


def test_without_ids_small_groups_and_quoted_rows_are_hidden(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", (cohort.doubts, cohort.cohort, comparisons.groups))
    data = fit.data.select(subjects=fit.data.subject_ids)
    data.subjects["room"] = ["secret"] * 2 + ["east", "west"] * 44
    doubt = {"problem": "Some look odd.", "example": "subject <i>07"}
    data.doubts = pd.DataFrame([doubt])
    rows = pd.DataFrame([["rows", "subject is '<i>99'", "", 3, 0]], columns=data.exclusions.columns)
    other = vd.Fit(replace(fit._state, data=data, exclusions=rows), 1).thin(8)
    for show_ids in (True, False):
        path = report.write_html(other, tmp_path / "page.html", groups=["room"], show_ids=show_ids)
        assert "Some look odd." in words(path) and "east" in words(path)
        assert {text in words(path) for text in ("secret", "<i>07", "<i>99")} == {show_ids}
    assert "rare values of room count as missing" in words(path)


def test_a_manuscript_has_each_figure_twice_and_its_tables_numbers(examples, fit):
    folder = examples[0] / "paper"
    listed = pd.read_csv(folder / "captions.csv")["file"]
    assert {*listed, "captions.csv", "methods.txt"} == {path.name for path in folder.iterdir()}
    pictures = list(folder.glob("*.svg"))
    assert len(pictures) > 8
    for path in pictures:
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert not SINGLE_PATIENTS.search(" ".join(ElementTree.parse(path).getroot().itertext()))
    assert not any("<i>" in path.read_text("utf-8") for path in folder.glob("*.csv"))
    expected = report.odds_ratios(fit, "death", adjust=["age"])["odds_ratio"].tolist()
    written = pd.read_csv(folder / "table-odds-ratios-death.csv")["odds_ratio"].tolist()
    assert written == pytest.approx(expected)
    text = (folder / "methods.txt").read_text("utf-8")
    facts = [
        "100 draws from a Laplace",
        "3 for SpO2",
        "depended on sex",
        "stay and age",
        "noise 0.3",
    ]
    assert [fact for fact in [*facts, vd.__version__] if fact not in text] == []


def test_the_methods_follow_the_fit(fit):
    def text(one):
        return " ".join(
            methods.paragraphs(
                Study.checked(one, (), (), None, (), None, (), None, 0.8, True, None)
            )
        )

    data = fit.data.select(subjects=fit.data.subject_ids[7:])
    state = replace(
        fit._state,
        about=replace(fit._state.about, method="nuts", tune=77, target_accept=0.93),
        settings=replace(fit._state.settings, outliers=False, priors={"noise": 0.7}),
        diagnostics=fit.diagnostics().assign(r_hat=1.2),
        problems=("Chains disagree.",),
        exclusions=data.exclusions,
    )
    before, after = text(fit), text(vd.Fit(state).rotate())
    facts = ["after 77 warm-up", "of 0.93", "at most 1.200", "FAILED its checks: Chains disagree."]
    for fact in [*facts, "No reading was set aside", "noise 0.7", "left out 7 stays", "varimax"]:
        assert fact in after and fact not in before
    assert ("Ornstein-Uhlenbeck" in before) == bool(fit.correlation_ranges)


def test_labels_stay_text_and_an_earlier_manuscript_is_cleared(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", (cohort.cohort, comparisons.groups))
    data = fit.data.select(subjects=fit.data.subject_ids)
    data.subjects["../=Ü"] = data.subjects["unit"]
    other, folder = vd.Fit(replace(fit._state, data=data), 1).thin(8), tmp_path / "paper"
    report.write_manuscript(other, folder, groups=["../=Ü"], show_ids=True)
    assert [path.name for path in tmp_path.iterdir()] == ["paper"]
    assert "'=1+1" in set(pd.read_csv(folder / "table-scores-by-u.csv")["group"])
    labels = " ".join(ElementTree.parse(folder / "figure-course-by-u.svg").getroot().itertext())
    assert "<b>x</b>" in labels and "$x_$" in labels and (folder / "figure-records.pdf").exists()
    (folder / "figure-mine.svg").touch()
    report.write_manuscript(other, folder)
    assert [path.name for path in folder.glob("figure*")] == ["figure-mine.svg"]
