"""Writing over a file keeps who may read it, and where a link leads."""

import os
import stat

import pandas as pd
import pytest

from bayes_vdmfpca._base.atomic import atomic_path, write_file
from bayes_vdmfpca._base.csv import write_csv

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")

TABLE = pd.DataFrame({"score": [1]})


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o664], ids=oct)
def test_permissions_are_kept_and_never_wider_on_the_way(permissions, tmp_path):
    path = tmp_path / "scores.csv"
    path.write_text("old")
    path.chmod(permissions)
    os.utime(path, (0, 0))
    with atomic_path(path) as scratch:
        scratch.write_text("new")
        assert mode(scratch) == 0o600
    assert (path.read_text(), mode(path)) == ("new", permissions)
    assert path.stat().st_mtime > 0


def test_a_new_file_is_private_unless_it_is_for_sharing(tmp_path):
    (tmp_path / "plain").touch()
    assert mode(write_csv(TABLE, tmp_path / "scores.csv")) == 0o600
    assert mode(write_file(tmp_path / "shared", "", private=False)) == mode(tmp_path / "plain")


def test_a_write_protected_file_is_not_touched(tmp_path):
    path = write_file(tmp_path / "scores.csv", "old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        write_csv(TABLE, path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_followed(exists, tmp_path):
    (tmp_path / "vault").mkdir()
    real, link = tmp_path / "vault/real.csv", tmp_path / "link.csv"
    if exists:
        real.touch()
    link.symlink_to("vault/real.csv")
    write_csv(TABLE, link)
    assert link.is_symlink()
    assert real.read_text().split() == ["score", "1"]
    assert list(real.parent.iterdir()) == [real]


def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "a").symlink_to("b")
    (tmp_path / "b").symlink_to("a")
    with pytest.raises(OSError, match="loop"):
        write_csv(TABLE, tmp_path / "a")


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with atomic_path(tmp_path / "pipe") as scratch:
        assert scratch == tmp_path / "pipe"
    assert (tmp_path / "pipe").is_fifo()
