"""The HTML reports: what they say."""

import base64
import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca import report
from bayes_vdmfpca._reading.doubts.record import Doubt, doubts_frame
from bayes_vdmfpca.report._meanings import describe_shape, other_meanings
from bayes_vdmfpca.report._phrases import verdict


def source(path):
    return path.read_text(encoding="utf-8")


def words(path):
    body = source(path).partition("<body")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def headings(path):
    return re.findall(
        r"<h2>(.*?)</h2>", source(path).partition("<main>")[2].partition("</main>")[0]
    )


def folded(path):
    return re.findall(r"<summary>(.*?)</summary>", source(path))


def figure_words(path):
    images = re.findall(r'base64,([^"]+)"', source(path))
    return [" ".join(ElementTree.fromstring(base64.b64decode(one)).itertext()) for one in images]


def test_the_report_opens_with_its_verdict_and_computed_findings(fit, page):
    assert headings(page)[:4] == ["Cohort", "Typical course", "How stays differ", "Outcome: death"]
    assert {"Cautions", "Covariates", "Example patients", "Checks", "Methods"} < {*folded(page)}
    opening = words(page).partition("Figure 1.")[0]
    assert "approximate" in opening and f"90 stays, with {fit.n_readings:,} readings" in opening
    assert "No stay was left out" in opening and "mong those still in" in opening
    ratios = report.odds_ratios(fit, "death", adjust=["age"], ci_prob=0.9)
    cells = (f"{r.odds_ratio:.2f} ({r.odds_ratio_lower:.2f} to" for r in ratios.itertuples())
    assert all(cell in words(page) for cell in cells) and "length of stay and age" in opening
    assert "whole curves failed its checks" in opening and "AUC" not in opening
    assert not re.search("R-hat|ESS|NUTS|Laplace|eigen|posterior", opening)
    for text in ("not a bedside prediction", "seed was 1", "6 have no outcome", vd.__version__):
        assert text in words(page)
    assert "Not compared. The column 'site' has one value" in words(page)


def test_the_main_text_is_short_and_numbered(page):
    shown = re.sub(r"(?s)</summary>.*?</details>", "", source(page).partition("<body>")[2])
    assert len(re.sub(r"<[^>]*>", " ", shown).split()) < 1500 and 3 < shown.count("<figure>") <= 8
    for kind, tag in (("Figure", "<figure>"), ("Table", "<table")):
        main, count = shown.count(tag), source(page).count(tag)
        expected = [*map(str, range(1, main + 1)), *(f"S{k + 1}" for k in range(count - main))]
        assert re.findall(rf">{kind} (S?\d+)\.", source(page)) == expected


def test_the_report_gives_sizes_in_the_readings_units(fit, page, regression):
    median = fit.lengths.median
    step = (fit.eigenfunctions(median) * np.sqrt(fit.eigenvalues(median))).sel(component=1)
    late = float(step.sel(variable="Temp").isel(position=slice(34, None)).mean())
    row = words(page).partition("What score 1 means")[2].partition("Temp")[2].partition("Early")[0]
    assert float(re.findall(r"(\S+) \(", row)[-1].replace("−", "-")) == pytest.approx(
        late, rel=0.06
    )
    size, ratio = re.search(r"Temp higher by (\S+) (\S+) \(", words(page)).groups()
    slope = float(regression.coefficient_function(median).sel(variable="Temp").mean())
    assert float(ratio) == pytest.approx(np.exp(float(size) * slope), rel=0.03)


def test_the_report_needs_nothing_else_and_keeps_labels_as_text(page):
    assert set(re.findall(r'(?:src|href)="(.{5})', source(page))) == {"data:"}
    assert not re.search(r"<script|<link|<b>x|<i>\d|<7>|<%>", source(page))
    assert all(text in words(page) for text in ("Ward <7>", "<b>x</b>", "=1+1", "$x_$"))
    figures = figure_words(page)
    assert any("<b>x</b>" in text and "$x_$" in text for text in figures)
    assert all(
        "Approximate" in text for text in figures if not re.search("Readings of|analysed", text)
    )
    assert not any("95%" in text for text in figures if "within limits" not in text)
    assert [path.name for path in page.parent.iterdir()] == ["report.html"]


def test_one_variable_of_equal_lengths_with_no_subjects_table(plain_fit, tmp_path):
    text = words(report.write_html(plain_fit, tmp_path / "plain.html"))
    assert "Every stay lasted 10." in text and "higher x1" in text
    assert not re.search(r"\bnan\b|Spearman", text)


def test_a_population_model_reports_on_no_subject(plain_fit, tmp_path):
    bare = vd.Fit(replace(plain_fit._state, data=None), 1)
    path = report.write_html(bare, tmp_path / "bare.html")
    assert "How stays differ" in headings(path) and "Cohort" in headings(path)
    with pytest.raises(vd.DataError, match="population_only"):
        report.write_html(bare, path, outcomes=["death"])
    report.write_patient_html(bare, 4, path, data=plain_fit.data)
    assert "Against the model's distribution" in words(path) and "Forecast" not in headings(path)


def test_the_verdict_follows_the_checks(fit):
    about, table = replace(fit._state.about, method="nuts"), fit.diagnostics().assign(r_hat=1.004)
    checks = fit.checks().assign(passed=True)
    sampled = replace(fit._state, about=about, diagnostics=table, problems=(), checks=checks)
    passed = verdict(vd.Fit(sampled))
    assert passed.status == "passed" and "R-hat" not in str(passed)
    doubted = verdict(vd.Fit(sampled), ["Few events."])
    assert doubted.status == "approximate" and "Few events." in doubted.details
    poor = verdict(vd.Fit(replace(sampled, data=None, checks=checks.assign(passed=False))))
    assert poor.status == "approximate" and "readings well for" in poor.details[0]
    failed = verdict(vd.Fit(replace(sampled, problems=("3 transitions diverged.",))))
    assert "Do not rely" in failed.headline and failed.status == "failed"


def test_the_page_of_an_open_stay_has_its_forecast(fit, open_page):
    assert headings(open_page) == ["Forecast", "Provisional scores"]
    chances = fit.still_in([70, 80, 100], fit.data.cut(60).select(subjects=["<i>03"]))
    shown = re.search(r"still being in (\S+)% (\S+)% (\S+)%", words(open_page)).groups()
    assert np.array(shown, dtype=float) == pytest.approx(100 * chances.to_numpy()[0], abs=0.51)
    age = fit.data.subjects.loc["<i>03", "age"]
    assert f"age: {age:g}" in words(open_page) and "death:" not in words(open_page)
    assert "Subject <i>03" in words(open_page) and "Still in after 60 h" in words(open_page)


def test_a_patients_page_carries_the_warnings_about_the_fit(plain_fit, tmp_path):
    data = plain_fit.data.select()
    data.subjects["died"], data.subjects["name"] = [0, 1] * 15, [f"Jo {k}" for k in range(30)]
    data.doubts = doubts_frame([Doubt("long_gap", "", 2, "", "", "", "", "nothing")])
    checks = plain_fit.checks().assign(passed=False)
    poor = vd.Fit(replace(plain_fit._state, data=data, checks=checks), 1)
    path = report.write_patient_html(poor, data.subject_ids[1], tmp_path / "page.html")
    assert "readings well for x1" in words(path) and "1 doubt that nobody" in words(path)
    assert "died: 1" in words(path) and "Jo" not in words(path)
    assert 'content: "These results are approximate.' in source(path)  # on each printed sheet


def test_a_cut_stay_gets_an_open_stays_page_unasked(plain_fit, tmp_path):
    cut = plain_fit.data.cut(4)
    text = words(report.write_patient_html(plain_fit, 4, tmp_path / "page.html", data=cut))
    assert "Still in after 4" in text and "finished" not in text
    asked = report.score_percentiles(plain_fit, 4, data=cut, open_stay=True)
    assert report.score_percentiles(plain_fit, 4, data=cut).equals(asked)


def test_a_stay_longer_than_all_fitted_ones_has_a_page(plain_fit, tmp_path):
    time = np.linspace(0, 25, 12)
    long = vd.FunctionalData.from_arrays(np.sin(time / 10)[None], time)
    path = report.write_patient_html(plain_fit, long.subject_ids[0], tmp_path / "p.html", data=long)
    assert "A finished stay of 25" in words(path) and "extrapolated" in words(path)


def test_bad_requests_write_nothing(fit, tmp_path):
    path = tmp_path / "page.html"
    with pytest.raises(vd.DataError, match="Did you mean 'death'"):
        report.write_html(fit, path, outcomes="deaths")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        report.write_html(fit, tmp_path / "absent" / "page.html")
    with pytest.raises(vd.DataError, match="not in the data"):
        report.write_patient_html(fit, "nobody", path)
    with pytest.raises(TypeError, match="open stays"):
        report.write_patient_html(fit, "<i>03", path, open_stay=True)
    with pytest.raises(ValueError, match="open_stay=True"):
        report.write_patient_html(fit, "<i>03", path, until=100)
    with pytest.raises(vd.DataError, match="no outcome to adjust"):
        report.write_html(fit, path, adjust=["age"])
    with pytest.raises(vd.DataError, match="not 'yes'"):
        report.write_html(fit, path, ["death"], events={"death": "yes"})
    with pytest.raises(vd.DataError, match="constant"):
        report.write_html(fit, path, regress=["site"])
    assert not list(tmp_path.iterdir())


def test_shapes_are_put_into_words():
    u = np.linspace(0, 1, 51)
    for curves, expected in [
        ([1 + 0 * u, -1 + 0 * u], "higher A (by 10) and lower B (by 10) throughout"),
        ([np.cos(np.pi * u), 0.05 + 0 * u], "higher A early (by 8) but lower late (by 8)"),
        ([np.sin(6 * np.pi * u), -2 * u**3], "swings in A (of up to 10); lower B late (by 12)"),
    ]:
        shape = np.array(curves)
        assert describe_shape(shape, 10 * shape, ["A", "B"], lambda _, x: f"{x:.0f}") == expected


def test_a_component_that_changes_its_pattern_with_length_is_reported(fit):
    data = vd.simulate.sign_changing(150, random_seed=1).data
    turning = vd.VDMFPCA(2).fit(data, "laplace", draws=10, cores=1, random_seed=1)
    assert "instead" in other_meanings(turning)[1]
    assert 1 not in other_meanings(fit)
