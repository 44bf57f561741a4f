import inspect
import re
from pathlib import Path

import pytest

import bayes_vdmfpca as vd

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *ROOT.glob("docs/*.md"),
    *ROOT.glob("models/*.md"),
]


@pytest.mark.slow
def test_the_readme_example_runs_and_converges(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    exec(example, names)
    plt.close("all")
    assert names["fit"].converged
    assert "death" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_names_every_public_module():
    modules = [name for name in vd.__all__ if inspect.ismodule(getattr(vd, name))]
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"automodule:: bayes_vdmfpca\.(\w+)", page)) == sorted(modules)


def test_the_map_of_the_code_names_files_that_exist_and_every_folder():
    page, package = (ROOT / "docs" / "contributing.md").read_text("utf-8"), ROOT / "bayes_vdmfpca"
    named = set(re.findall(r"`(_?[a-z_/]+(?:\.py|/))`", page))
    assert [n for n in named if not ((package / n).exists() or (ROOT / n).exists())] == []
    assert {f"{path.parent.name}/" for path in package.glob("*/__init__.py")} <= named
