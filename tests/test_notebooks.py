"""Every notebook runs at its reduced size, and what is kept of it names no local path."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda p: p.stem)
LOCAL_PATH = re.compile(r"site-packages|ipykernel_\d|(?<![\w.])/(home|root|tmp|Users|work)/")


def outputs(path):
    cells = nbformat.read(path, as_version=4).cells
    return [output for cell in cells for output in cell.get("outputs", [])]


def printed(path):
    texts = []
    for output in outputs(path):
        shown = output.get("data", {})
        texts += [output.get("text", ""), *(shown[kind] for kind in shown if "text/" in kind)]
    return "\n".join(texts)


@pytest.mark.slow
@NOTEBOOKS
def test_a_notebook_runs(path, tmp_path):
    before = path.read_bytes()
    settings = {k: v for k, v in os.environ.items() if k not in ("MPLBACKEND", "SEPSIS2019")}
    run = subprocess.run(
        [sys.executable, FOLDER / "run.py", path, "--out", tmp_path],
        env=settings | {"BAYES_VDMFPCA_QUICK": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert any("image/png" in output.get("data", {}) for output in outputs(tmp_path / path.name))
    assert not LOCAL_PATH.search(printed(tmp_path / path.name))
    assert path.read_bytes() == before


@NOTEBOOKS
def test_a_kept_notebook_is_small_and_names_no_local_path(path):
    assert path.stat().st_size < 800_000
    assert not LOCAL_PATH.search(printed(path))
