"""Rewrite the results and violin plots of docs/simulation.md from a study's folder.

python benchmarks/simulation_docs.py STUDY
"""

import argparse
from pathlib import Path

from bayes_vdmfpca._base.atomic import atomic_path
from bayes_vdmfpca._cli.study import report, results, violins
from bayes_vdmfpca._cli.study.command import default_published
from bayes_vdmfpca._cli.study.folder import Folder

DOCS = Path(__file__).resolve().parents[1] / "docs"
START = "<!-- results: written by benchmarks/simulation_docs.py -->"
END = "<!-- end of results -->"


def update(folder: Folder, published: Path) -> None:
    folder.settings()
    study = results.Results.of(folder, results.read_published(published))
    page = DOCS / "simulation.md"
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"{page} lacks the markers {START} and {END}.")
    text = report.markdown(study, violins.save(study, DOCS, "images/simulation_"))
    with atomic_path(page) as scratch:
        scratch.write_text(f"{before}{START}\n\n{text}\n\n{END}{after}", encoding="utf-8")
    print(report.outcome(study), report.verdicts(study), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Folder, help="a folder made by `bayes-vdmfpca study`")
    parser.add_argument("--published", type=Path, default=default_published(), metavar="CSV")
    args = parser.parse_args()
    try:
        update(args.study, args.published)
    except ValueError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
