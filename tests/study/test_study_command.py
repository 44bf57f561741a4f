import argparse
import json
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._cli.study import command

SMALL = ["--scenarios", "n100-geometric-0.*", "--methods", "bin5", "four_step"]
SCRIPT = """
import argparse
from bayes_vdmfpca._cli.study import command
parser = argparse.ArgumentParser()
command.add_arguments(parser)
raise SystemExit(command.run(parser.parse_args()))
"""


def study(folder, *words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(["--out", str(folder), "--no-progress", *words]))


def saved(folder):
    return sorted(folder.glob("replicates/*/*.json"))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "the study hangs"
        time.sleep(0.01)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def running(tmp_path):
    """A study in another process, just after its first result, and its child processes."""
    words = ["--out", str(tmp_path), *SMALL, "--replicates", "2", "--workers", "1"]
    process = subprocess.Popen([sys.executable, "-c", SCRIPT, *words])
    wait_until(lambda: saved(tmp_path) or process.poll() is not None)
    yield process, psutil.Process(process.pid).children()
    process.kill()
    process.wait()


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert study(folder, *SMALL, "--replicates", "2", "--workers", "2") == 0
    assert len(saved(folder)) == 8
    return folder


def assert_same_tables(first, second):
    for name in ("errors.csv", "summary.csv", "report.md"):
        assert (first / name).read_text(encoding="utf-8") == (second / name).read_text("utf-8")


def test_a_killed_study_resumes_to_the_same_tables(running, straight, tmp_path):
    process, children = running
    process.kill()
    process.wait()
    before = {path: path.read_text() for path in saved(tmp_path)}
    assert 0 < len(before) < 8
    wait_until(lambda: not any(map(alive, children)))
    assert study(tmp_path, *SMALL, "--replicates", "2", "--workers", "1") == 0
    assert_same_tables(tmp_path, straight)
    assert all(path.read_text() == text for path, text in before.items())  # timings would differ


@pytest.mark.long
def test_a_dead_worker_is_recorded_and_can_be_retried(running, straight, tmp_path):
    process, children = running
    wait_until(lambda: len(saved(tmp_path)) >= 2)
    (worker,) = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
    spent = worker.cpu_times().user
    wait_until(lambda: worker.cpu_times().user > spent + 0.05)  # it has taken its next task
    worker.kill()
    assert process.wait(300) == 1
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert len(runs) == 8
    assert runs["failure"].dropna().tolist() == ["RuntimeError: the worker process died"] * 2
    assert "(1 failed)" in (tmp_path / "report.md").read_text(encoding="utf-8")
    assert study(tmp_path, *SMALL, "--replicates", "2", "--retry-failed") == 0
    assert_same_tables(tmp_path, straight)


@pytest.mark.long
def test_dask_and_adding_to_a_folder_give_the_same_tables(straight, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = [*SMALL, "--scheduler", cluster.scheduler_address, "--replicates"]
        assert study(tmp_path, *words, "1", "four_step=0") == 0
        assert len(saved(tmp_path)) == 2
        assert study(tmp_path, *words, "2") == 0
    assert_same_tables(tmp_path, straight)


def test_a_folder_keeps_its_seed(straight):
    with pytest.raises(vd.DataError, match="made with seed 1, not 2"):
        study(straight, "--seed", "2", "--replicates", "0")
    assert json.loads((straight / "study.json").read_text())["seed"] == 1


def test_foreign_and_damaged_folders_are_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(vd.DataError, match="is not a study"):
        study(tmp_path, "--replicates", "0")
    assert study(tmp_path / "new", "--replicates", "0") == 0
    damaged = tmp_path / "new" / "replicates" / "sign-changing" / "bin5-0000.json"
    damaged.parent.mkdir(parents=True)
    damaged.write_text("{")
    with pytest.raises(vd.DataError, match=r"bin5-0000\.json is damaged"):
        study(tmp_path / "new", "--replicates", "0")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--scenarios", "n200-*"], "No scenario matches"),
        (["--replicates", "many"], "a count or METHOD=COUNT"),
        (["--replicates", "laplace=2"], "not among the methods"),
        (["--workers", "0"], "at least 1"),
        (["--workers", "2", "--scheduler", "unused"], "cannot go with"),
        (["--published", "absent.csv"], "Cannot read the published"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(ValueError, match=message):
        study(tmp_path / "study", *words)
    assert not (tmp_path / "study").exists()


def test_the_command_loads_no_numerical_library():
    code = "import sys, bayes_vdmfpca._cli.study.command; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
