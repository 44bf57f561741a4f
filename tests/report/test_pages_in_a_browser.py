"""How a browser lays the pages out: on a desktop, on a phone and in print."""

import html
import json
import os
import re
import subprocess

import pytest

from bayes_vdmfpca import report
from bayes_vdmfpca.report._pdf import SETTING, as_pdf, browser_command

# Reports, for the page in each frame, what does not fit, did not load, or was fetched.
HARNESS = """<body><script>
function clippedLabels(image) {
  const holder = document.body.appendChild(document.createElement("div"));
  holder.innerHTML = atob(image.src.split(",")[1]).replace(/[\\x80-\\xff]+/g, "x");
  const edge = holder.querySelector("svg").getBoundingClientRect();
  return [...holder.querySelectorAll("text")].filter(text => {
    const box = text.getBoundingClientRect();
    return Math.max(edge.left - box.left, box.right - edge.right,
                    edge.top - box.top, box.bottom - edge.bottom) > 3;
  }).map(text => text.textContent);
}
window.onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow, width}) => ({
    images: [...page.images].filter(image => image.naturalWidth > 0).length,
    narrowest: Math.min(...[...page.images].map(image => image.width)),
    outside: [...page.querySelectorAll("body *")]
      .filter(one => one.getBoundingClientRect().right > width).length,
    spilling: [...page.querySelectorAll("td, th, p, li, h1, h3")]
      .filter(one => one.scrollWidth > one.clientWidth + 1).length,
    clipped: width < 1000 ? [] :
      [...page.images].filter(one => one.naturalWidth).flatMap(clippedLabels),
    fetched: contentWindow.performance.getEntriesByType("resource").length,
    summary: page.querySelector(".summary")?.getBoundingClientRect().bottom,
  })));
</script>"""
DESKTOP, PHONE, PAPER = 1200, 360, 688  # pixels; the last is A4 within its margins


@pytest.fixture
def browser(tmp_path):
    try:
        return browser_command(tmp_path / "profile")
    except FileNotFoundError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture
def lay_out(browser, tmp_path):
    """What `HARNESS` finds in each (page, width), and the lines that the console shows."""

    def run(frames):
        tags = (f'<iframe width="{w}" srcdoc="{html.escape(page)}"></iframe>' for page, w in frames)
        harness = tmp_path / "harness.html"
        harness.write_text(f'<meta charset="utf-8">{HARNESS}{"".join(tags)}', encoding="utf-8")
        command = [*browser, "--enable-logging=stderr", "--dump-dom", harness.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
        found = json.loads(re.search(r"\[\{.*\}\]", done.stdout).group())
        return found, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]

    return run


def in_print(page):
    return page.replace("@media screen", "@media speech").replace("@media print", "@media all")


def sheets(pdf):
    return len(re.findall(rb"/Type\s*/Page\b", pdf))


def test_nothing_fails_is_fetched_or_is_cut_off(page, lay_out):
    text = page.read_text("utf-8").replace("<details>", "<details open>")
    frames, errors = lay_out([(text, DESKTOP), (text, PHONE), (in_print(text), PAPER)])
    assert errors == [] and len(frames) == 3
    for frame, least in zip(frames, (280, 280, 200), strict=True):
        assert frame["images"] == text.count("<img ") and frame["narrowest"] > least
        assert (frame["outside"], frame["spilling"], frame["fetched"]) == (0, 0, 0)
        assert frame["clipped"] == []
    assert frames[0]["summary"] < 900


def test_those_checks_notice_a_broken_page(open_page, lay_out):
    extra = f'<img src="absent.png"><p style="white-space:nowrap;width:500px">{"word " * 99}</p>'
    (frame,), errors = lay_out([(open_page.read_text("utf-8").replace("</main>", extra), PHONE)])
    assert frame["outside"] and frame["spilling"] and "absent.png" in errors[0]


@pytest.mark.usefixtures("browser")
def test_the_report_prints_on_few_sheets_and_a_patient_on_one(page, fit, tmp_path):
    assert 2 < sheets(as_pdf(page.read_text("utf-8"))) < 8
    running = {"data": fit.data.cut(60), "open_stay": True, "until": 100}
    pdf = report.write_patient_html(fit, "<i>03", tmp_path / "one.PDF", **running).read_bytes()
    assert pdf.startswith(b"%PDF") and sheets(pdf) == 1


def test_without_a_browser_a_pdf_is_refused(fit, tmp_path, monkeypatch):
    monkeypatch.setenv(SETTING, "no-such-browser")
    with pytest.raises(FileNotFoundError, match=r"A PDF needs.*no-such-browser.*\.html"):
        report.write_html(fit, tmp_path / "report.pdf")
    monkeypatch.setenv(SETTING, "false")  # a program that prints nothing
    with pytest.raises(OSError, match=r"made no PDF|no program"):
        report.write_patient_html(fit, "<i>03", tmp_path / "patient.pdf")
    assert not list(tmp_path.iterdir())
