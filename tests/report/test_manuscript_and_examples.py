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
from bayes_vdmfpca._components.steps import Step
from bayes_vdmfpca._reading.doubts.record import Doubt, doubts_frame
from bayes_vdmfpca.report import _study
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections import appendix, cohort, comparisons, course, groups, methods

SINGLE_PATIENTS = re.compile(r"<i>\d|Subject \S+:|Subjects, by length")


@pytest.fixture(scope="module")
def examples(fit, tmp_path_factory):
    """The folder in which every example has run, and the counts of those that failed and ran."""
    folder, runner = tmp_path_factory.mktemp("examples"), doctest.DocTestRunner()
    plt.switch_backend("agg")
    with chdir(folder), pytest.warns(vd.DataWarning, match="'death' is missing for 6"):
        for name in ("_components", "_results", "_results.tables", "plot", "report"):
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
    }


def test_without_ids_small_groups_and_quoted_rows_are_hidden(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", (cohort.doubts, cohort.cohort, groups.groups))
    data = fit.data.select(subjects=fit.data.subject_ids)
    data.subjects["room"] = ["secret"] * 2 + ["east", "west"] * 44
    data.doubts = doubts_frame([Doubt("missing_mark", "room", 2, "'Jo'", "'Jo'", "'Jo'", "")])
    rows = pd.DataFrame([["rows", "subject is '<i>99'", "", 3, 0]], columns=data.exclusions.columns)
    other = vd.Fit(replace(fit._state, data=data, exclusions=rows), 1).thin(8)
    for show_ids in (True, False):
        path = report.write_html(other, tmp_path / "page.html", groups=["room"], show_ids=show_ids)
        assert "missing value was kept" in words(path) and "east" in words(path)
        assert "Jo" not in words(path)
        assert {text in words(path) for text in ("secret", "<i>99")} == {show_ids}
    assert "rare values of room count as missing" in words(path)


def test_a_manuscript_has_each_figure_twice_and_its_tables_numbers(examples, fit):
    folder = examples[0] / "paper"
    listed = pd.read_csv(folder / "captions.csv")["file"]
    assert {*listed, "captions.csv", "methods.txt"} == {path.name for path in folder.iterdir()}
    captions = pd.read_csv(folder / "captions.csv", index_col="file")
    assert (
        captions.loc["figure-flow.pdf", "number"] == "Figure 1"
        and "figure-scores.pdf" in captions.index
    )
    supplement = words(folder / "supplement.html")
    assert (
        "approximate" in supplement and "Table S1." in supplement and "Table 1." not in supplement
    )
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
        return " ".join(methods.paragraphs(Study(one)))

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
    monkeypatch.setattr(_study, "SECTIONS", (cohort.cohort, groups.groups))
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
    assert [path.name for path in folder.glob("figure*.svg") if "flow" not in path.name] == [
        "figure-mine.svg"
    ]


@pytest.mark.parametrize("name", ["methods.txt", "captions.csv", "supplement.html"])
def test_a_manuscript_leaves_the_users_own_files_alone(name, fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", (cohort.cohort,))
    for is_edit in (False, True):
        (tmp_path / name).write_text("mine")
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(FileExistsError, match="Move it"):
            report.write_manuscript(fit, tmp_path)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        if not is_edit:
            (tmp_path / name).unlink()
            report.write_manuscript(fit, tmp_path)
            report.write_manuscript(fit, tmp_path, title="Again")


def test_the_report_and_the_methods_list_the_recorded_steps(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", ())
    other = vd.Fit(replace(fit._state, steps=(Step("trimming", 17, "We trimmed 17 hedges."),)), 1)
    assert "trimming 17 We trimmed 17" in words(report.write_html(other, tmp_path / "page.html"))
    text = (report.write_manuscript(other, tmp_path) / "methods.txt").read_text("utf-8")
    assert "We trimmed 17 hedges." in text and "sandwich" not in text


def test_wild_readings_are_counted_by_variable_and_outcome(fit):
    frame, people = fit.data.to_frame(), fit.data.subjects
    died = frame["subject"].map(people["death"]) == 1
    own = frame[died & (frame["variable"] == "Temp")]
    frame.loc[own.groupby("subject").nth(5).index, "value"] = 44.0
    data = vd.FunctionalData.from_long(
        frame, start=0, end="domain_length", subjects=people.reset_index()
    )
    other = vd.Fit(replace(fit._state, data=data), 1)
    (block,) = appendix._wild_readings(Study(other, ["death"]))
    table, wild = block.data.set_index(["variable", "group"]), other.outliers()
    counts = wild.groupby(["variable", wild["subject"].map(people["death"])]).size()
    assert table.loc[("Temp", "death: 1"), "set_aside"] == counts["Temp", 1] >= 5
    assert table.loc[("Temp", "death: 1"), "readings"] == len(own)
    assert table.xs("All", level="group")["set_aside"].sum() == len(wild)


def test_a_covariate_that_one_patient_has_is_left_out(plain_fit, quick_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(_study, "SECTIONS", (course.covariates,))
    data = plain_fit.data.select()
    data.subjects["ecmo"], data.subjects["male"] = [1] + [0] * 29, [0, 1] * 15
    fit = quick_fit(data, draws=4, covariates=["ecmo", "male"])
    for show_ids, terms in ((False, {"male"}), (True, {"ecmo", "male"})):
        report.write_manuscript(fit, tmp_path, show_ids=show_ids)
        assert set(pd.read_csv(tmp_path / "table-covariates.csv")["covariate"]) == terms
        said = "do not report the effects of ecmo" in (tmp_path / "methods.txt").read_text("utf-8")
        assert said != show_ids


def test_hiding_a_rare_value_changes_no_odds_ratio(fit):
    data = fit.data.select()
    data.subjects["fate"] = ["moved"] * 2 + ["died", "home"] * 44
    data.subjects["rare"] = [1] * 3 + [0] * 87
    other = vd.Fit(replace(fit._state, data=data), 1).thin(8)
    fate, rare, sex = comparisons.outcomes(
        Study(other, ["fate", "rare", "sex"], events={"fate": "died"})
    )
    assert fate.findings[0].startswith("44 of 90 stays")
    assert "Under 5 stays had" in rare.blocks[0].text
    assert [block.kind for block in sex.blocks] == ["note"] and "depends on" in sex.blocks[0].text
