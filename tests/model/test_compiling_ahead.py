import subprocess

import pytest

from bayes_vdmfpca._likelihood.fast import ahead, compiled


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(compiled, "is_cached", lambda name: False)


def test_the_cache_is_found_for_this_code_alone(monkeypatch):
    compiled.symbol("block_product")
    assert compiled.is_cached("block_product")

    def upgraded():
        pass

    monkeypatch.setattr(compiled, "_source", lambda name: upgraded)
    assert not compiled.is_cached("block_product")


def test_the_helper_finds_this_package_and_is_waited_for(uncached, monkeypatch, tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ahead.sys, "path", [path for path in ahead.sys.path if path])
    note = "; open('used', 'w').write(kernel.__file__)"
    monkeypatch.setattr(ahead, "_PROGRAM", ahead._PROGRAM + note)
    with ahead.compiling_ahead(True):
        pass
    assert (tmp_path / "used").read_text() == compiled.__file__


def test_an_interrupt_stops_the_helper(uncached, monkeypatch):
    monkeypatch.setattr(ahead, "_PROGRAM", "import time; time.sleep(600)")
    helper = ahead._start()
    monkeypatch.setattr(ahead, "_start", lambda: helper)
    with pytest.raises(KeyboardInterrupt), ahead.compiling_ahead(True):
        raise KeyboardInterrupt
    assert helper.returncode not in (None, 0)


def test_a_fit_does_without_a_helper_that_cannot_start(uncached, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(subprocess, "Popen", refuse)
    assert ahead._start() is None
