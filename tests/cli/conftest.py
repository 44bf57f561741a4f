import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._cli import main


@pytest.fixture(scope="session")
def exports(tmp_path_factory):
    """A small ward as files. One id is a spreadsheet formula."""
    folder = tmp_path_factory.mktemp("exports")
    ward = vd.simulate.ward(30, random_seed=1)
    for name, table in (("readings", ward.frame), ("people", ward.subjects)):
        ids = table["subject"].map(lambda number: "=1+1" if number == 1 else f"{number:03d}")
        table.assign(subject=ids).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command line in an empty folder; return its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run_command
