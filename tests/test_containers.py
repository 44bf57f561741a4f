"""A locked-down container: a CPU quota, and no home folder to write to."""

import math
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from bayes_vdmfpca._base.machine import cpu_quota

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/a/b\n", {"a/cpu.max": "200000 100000\n", "a/b/cpu.max": "max 100000\n"}, 2),
        ("3:cpu,cpuacct:/x\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n"}, 0.5),
        ("3:cpu,cpuacct:/\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_least_quota_counts(groups, files, expected, tmp_path):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == expected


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
