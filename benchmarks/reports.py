"""How long is a report's main text, and how often does pure noise get a headline?

    python benchmarks/reports.py FIT [--spec TOML] [--phenotypes] [--levels] [--noise 100]

FIT is a saved fit, and the specification's [report] says what to compare. Words are all those that
the page shows before anything is unfolded, with captions and cells. With --noise, no page is
written: that many outcomes are drawn at random, each with a rate between 10% and 50%.
"""

import argparse
import html
import re
import tempfile
from pathlib import Path

import numpy as np

import bayes_vdmfpca as vd
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections import comparisons


def main_text(page):
    """Its words, figures and tables."""
    shown = re.sub(r"(?s)</summary>.*?</details>", "", page.partition("</head>")[2])
    words = html.unescape(re.sub(r"<[^>]*>", " ", shown)).split()
    return len(words), shown.count("<figure"), shown.count("<table")


def noise_headlines(fit, count):
    rng, found = np.random.default_rng(0), 0
    for _ in range(count):
        fit.data.subjects["noise"] = rng.random(fit.n_subjects) < rng.uniform(0.1, 0.5)
        (section,) = comparisons.outcomes(Study(fit, ["noise"]))
        (finding,) = section.findings
        found += "no clear association" not in finding
    return found


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("fit")
    parser.add_argument("--spec")
    parser.add_argument("--noise", type=int)
    parser.add_argument("--out", type=Path, help="keep the page")
    for name in ("--phenotypes", "--levels"):
        parser.add_argument(name, action="store_true")
    args = parser.parse_args()
    fit = vd.load(args.fit)
    if args.noise:
        print(f"{noise_headlines(fit, args.noise)} of {args.noise} outcomes got a headline")
        return
    asked = dict(vd.load_spec(args.spec).report) if args.spec else {}
    asked |= {"phenotypes": args.phenotypes, "levels": args.levels}
    with tempfile.TemporaryDirectory() as folder:
        path = vd.report.write_html(fit, args.out or Path(folder, "report.html"), **asked)
        print("{} words, {} figures, {} tables".format(*main_text(path.read_text("utf-8"))))


if __name__ == "__main__":
    main()
