"""The HTML reports: what they say, and how a browser lays them out."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca import report
from bayes_vdmfpca.report._phrases import describe_shape, other_meanings, verdict

# Lays a page out in frames of two widths, and reports what does not fit or did not load.
HARNESS = """<body><script>
window.onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, width}) => ({
    images: [...page.images].filter(image => image.naturalWidth > 0).length,
    narrowest: Math.min(...[...page.images].map(image => image.width)),
    outside: [...page.querySelectorAll("body *")]
      .filter(one => one.getBoundingClientRect().right > width).length,
    spilling: [...page.querySelectorAll("td, th, p, li, h1, h3")]
      .filter(one => one.scrollWidth > one.clientWidth + 1).length,
  })));
</script><iframe width="1200" srcdoc="PAGE"></iframe><iframe width="360" srcdoc="PAGE"></iframe>"""


def source(path):
    return path.read_text(encoding="utf-8")


def words(path):
    body = source(path).partition("<body")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def headings(path):
    return re.findall(r"<h2>(.*?)</h2>", source(path))


def figure_words(path):
    images = re.findall(r'base64,([^"]+)"', source(path))
    return [" ".join(ElementTree.fromstring(base64.b64decode(one)).itertext()) for one in images]


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return report.write_html(fit, path, ["death"], ["unit", "site"], "age", "Ward <7>", 0.9)


@pytest.fixture(scope="module")
def open_page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("patient") / "patient.html"
    return report.write_patient_html(
        fit, "<i>03", path, data=fit.data.cut(60), open_stay=True, until=100
    )


@pytest.fixture
def chromium(tmp_path):
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        pytest.skip("Chromium is not installed.")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return lambda *arguments: (
        subprocess.run(
            [found, *flags, *arguments], capture_output=True, text=True, timeout=120, check=True
        ).stdout
    )


def test_the_report_opens_with_its_verdict_and_computed_findings(fit, page):
    assert headings(page) == [
        "Findings", "Cautions", "Cohort", "Typical course", "Covariates", "Components",
        "Associations", "Example patients", "Diagnostics", "Methods",
    ]  # fmt: skip
    opening = words(page).partition("Everything here is conditional")[0]
    assert "approximate" in opening and f"90 stays with {fit.data.n_readings:,} readings" in opening
    ratio = report.odds_ratios(fit, "death", ci_prob=0.9).iloc[0]
    assert f"is {ratio['odds_ratio']:.2f} ({ratio['odds_ratio_lower']:.2f} to" in opening
    for text in ("not a bedside prediction", "Random seed 1", "6 have no outcome", vd.__version__):
        assert text in words(page)
    assert "Not compared. The column 'site' has one value" in words(page)


def test_the_report_needs_nothing_else_and_keeps_labels_as_text(page):
    assert set(re.findall(r'(?:src|href)="(.{5})', source(page))) == {"data:", "#part"}
    assert not re.search(r"<script|<link|<b>x|<i>\d|<7>|<%>", source(page))
    assert all(text in words(page) for text in ("Ward <7>", "<b>x</b>", "=1+1", "$x_$"))
    figures = figure_words(page)
    assert any("<b>x</b>" in text and "$x_$" in text for text in figures)
    assert all("Approximate" in text for text in figures if "Readings of" not in text)
    assert not any("95%" in text for text in figures if "within limits" not in text)
    assert [path.name for path in page.parent.iterdir()] == ["report.html"]


def test_one_variable_of_equal_lengths_with_no_subjects_table(plain_fit, tmp_path):
    text = words(report.write_html(plain_fit, tmp_path / "plain.html"))
    assert "Every stay lasted 10." in text and "higher x1" in text
    assert not re.search(r"\bnan\b|Spearman", text)


def test_a_population_model_reports_on_no_subject(plain_fit, tmp_path):
    bare = vd.Fit(replace(plain_fit._state, data=None), 1)
    path = report.write_html(bare, tmp_path / "bare.html")
    assert "Components" in headings(path) and "Example patients" not in headings(path)
    with pytest.raises(vd.DataError, match="population_only"):
        report.write_html(bare, path, outcomes=["death"])
    report.write_patient_html(bare, 4, path, data=plain_fit.data)
    assert "Against the model's distribution" in words(path) and "Forecast" not in headings(path)


def test_the_verdict_follows_the_checks(fit):
    about, table = replace(fit._state.about, method="nuts"), fit.diagnostics().assign(r_hat=1.004)
    sampled = replace(fit._state, about=about, diagnostics=table, problems=())
    passed = verdict(vd.Fit(sampled))
    assert passed.status == "passed" and "1.004" in passed.details[0]
    failed = verdict(vd.Fit(replace(sampled, problems=("3 transitions diverged.",))))
    assert "Do not rely" in failed.headline and failed.details == ["3 transitions diverged."]


def test_the_page_of_an_open_stay_has_its_forecast(fit, open_page):
    assert headings(open_page) == ["Forecast", "Provisional scores"]
    chances = fit.still_in([70, 80, 100], fit.data.cut(60).select(subjects=["<i>03"]))
    shown = re.search(r"still being in (\S+)% (\S+)% (\S+)%", words(open_page)).groups()
    assert np.array(shown, dtype=float) == pytest.approx(100 * chances.to_numpy()[0], abs=0.51)
    assert "Subject <i>03" in words(open_page) and "Still in after 60 h" in words(open_page)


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
    assert not list(tmp_path.iterdir())


def test_shapes_are_put_into_words():
    u = np.linspace(0, 1, 51)
    for curves, expected in [
        ([1 + 0 * u, -1 + 0 * u], "higher A and lower B throughout"),
        ([np.cos(np.pi * u), 0.05 + 0 * u], "higher A early but lower late"),
        ([np.sin(6 * np.pi * u), -2 * u**3], "swings in A; lower B late"),
    ]:
        assert describe_shape(np.array(curves), ["A", "B"]) == expected


def test_a_browser_fits_the_report_on_a_desktop_and_a_phone(page, chromium, tmp_path):
    harness = tmp_path / "harness.html"
    harness.write_text(HARNESS.replace("PAGE", html.escape(source(page))), encoding="utf-8")
    frames = json.loads(re.search(r"\[\{.*\}\]", chromium("--dump-dom", harness.as_uri())).group())
    assert len(frames) == 2
    for frame in frames:
        assert frame["images"] == source(page).count("<img ") and frame["narrowest"] > 280
        assert frame["outside"] == frame["spilling"] == 0


def test_a_patient_prints_on_one_page(open_page, chromium, tmp_path):
    chromium(f"--print-to-pdf={tmp_path / 'page.pdf'}", open_page.as_uri())
    assert len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) == 1


def test_a_component_that_changes_its_pattern_with_length_is_reported(fit):
    data = vd.simulate.sign_changing(150, random_seed=1).data
    turning = vd.VDMFPCA(2).fit(data, "laplace", draws=10, cores=1, random_seed=1)
    assert "instead" in other_meanings(turning)[1]
    assert 1 not in other_meanings(fit)
