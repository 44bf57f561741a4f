"""A locked-down container, with no home folder to write to."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(os.name != "posix", reason="Other systems always have a home folder.")
@pytest.mark.parametrize("taken", [False, True])
def test_with_no_home_the_caches_go_to_a_private_folder(taken, tmp_path):
    usual = tmp_path / f"bayes-vdmfpca-{os.getuid()}"
    if taken:
        usual.mkdir()
        usual.chmod(0o777)
    code = "import numba, bayes_vdmfpca, pytensor\n"
    code += "print(numba.config.CACHE_DIR, pytensor.config.compiledir)"
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTENSOR"))}
    settings |= {"HOME": "/dev/null/home", "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=settings, text=True)
    numba, pytensor = map(Path, printed.split())
    assert numba.parent.parent == tmp_path and pytensor.is_relative_to(numba.parent)
    assert (numba.parent != usual) == taken
    assert stat.S_IMODE(numba.parent.stat().st_mode) == 0o700
